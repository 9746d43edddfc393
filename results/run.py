"""A run folder, opened for reading."""

import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from droopline.results import selection
from droopline.results.folder import store
from droopline.results.folder.recording import Recording, read_json
from droopline.scenario.model import Scenario

if TYPE_CHECKING:
    import pandas


class Run:
    """The results of one run. Waveforms stay on disk until they are asked for.

    >>> run = droopline.load("runs/first")
    >>> run.summary["intervals"][0]["ibrs"]["ibr1"]["p_w"]
    >>> plot(run.time, run["ibr1.v_a"])

    Attributes:
        folder: where the run is kept.
        summary: the content of summary.json; its "status" says whether the run completed.
        channels: the names that `run[name]` takes, which iteration and `in` also go through.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._recording = Recording(Path(folder).expanduser().absolute())
        self.folder: Path = self._recording.folder
        self.channels: list[str] = selection.channel_names(self._recording)
        self.summary: dict[str, Any] = {"format": store.FORMAT, "status": "incomplete"}
        if (self.folder / store.SUMMARY).is_file():
            # Not at the top: a plant imports this module, and would load pydantic before it steps.
            from droopline.results.folder.summary_shape import check_summary

            self.summary |= read_json(self.folder / store.SUMMARY)
            check_summary(self.summary, self.folder / store.SUMMARY)
        else:
            self.summary["reason"] = f"it has no {store.SUMMARY}"
        steps, found = self.summary.get("steps", 0), self._recording.end_step
        if self.summary["status"] == "completed" and found < steps:
            reason = f"its files hold {found:,} of the {steps:,} steps that were run"
            self.summary |= {"status": "incomplete", "reason": reason}
        self._recording.require_same_run()

    @cached_property
    def scenario(self) -> Scenario:
        """What was run, in SI numbers with every default filled in."""
        from droopline.scenario import load_scenario

        try:
            if not (path := self.folder / store.SCENARIO).is_file():
                raise ValueError(f"{self.folder} is damaged: it has no {store.SCENARIO}")
            return load_scenario(path)
        finally:
            self._recording.require_same_run()

    @property
    def time(self) -> NDArray[np.float64]:
        """The time of each sample, in seconds."""
        steps = range(self._recording.first_step, self._recording.end_step)
        return selection.times(steps, self.scenario.run.sample_time)

    def __getitem__(self, channel: str) -> NDArray[Any]:
        """One value per sample: volts, amperes, or a leg's position (1, 0, or -1 if blocked)."""
        if channel not in self.channels:
            raise selection.unknown_channel(channel, self.channels)
        if channel == selection.TIME:
            return self.time
        steps = range(self._recording.first_step, self._recording.end_step)
        # Only the time channel needs the sample time, and with it the scenario's parser.
        return selection.Selection(self._recording, 0.0, [channel], steps).arrays()[channel]

    def __iter__(self) -> Iterator[str]:
        return iter(self.channels)

    def __contains__(self, channel: object) -> bool:
        return channel in self.channels

    def __repr__(self) -> str:
        return f"<Run {str(self.folder)!r}: {self.summary['status']}>"

    def to_dataframe(
        self,
        channels: str | Iterable[str] | None = None,
        start: float | str | None = None,
        end: float | str | None = None,
    ) -> "pandas.DataFrame":
        """A pandas table indexed by `time_s`.

        `channels` are names or patterns such as "ibr1.v_*"; all by default. Rows have
        start <= time < end, given in seconds or as text such as "950 ms".
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from None
        columns = select(self, channels, start, end).arrays()
        index = pandas.Index(columns.pop(selection.TIME), name=selection.TIME)
        return pandas.DataFrame(columns, index=index, copy=False)


def load(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, complete or not. No code named in it is run."""
    return Run(folder)


def recording_of(run: Run) -> Recording:
    return run._recording


def select(
    run: Run,
    channels: str | Iterable[str] | None = None,
    start: float | str | None = None,
    end: float | str | None = None,
) -> selection.Selection:
    """The time, then the chosen channels."""
    names = run.channels if channels is None else selection.match_channels(run.channels, channels)
    sample_time = run.scenario.run.sample_time
    steps = selection.step_range(run._recording, sample_time, start, end)
    names = list(dict.fromkeys([selection.TIME, *names]))
    return selection.Selection(run._recording, sample_time, names, steps)
