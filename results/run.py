"""A run folder, opened for reading."""

import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from droopline.results import selection, switching
from droopline.results.channels import TIME, Channel, channels_of, times
from droopline.results.folder import store
from droopline.results.folder.recording import Recording, read_json
from droopline.scenario.model import Scenario
from droopline.scenario.problems import listed

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Run:
    """The results of one run. Waveforms stay on disk until they are asked for.

    >>> run = droopline.load("runs/first")
    >>> run.metrics
    >>> run.plot("ibr1.v_*", "*.p", start="950 ms", end=1.1)
    >>> run.time, run["ibr1.frequency"]

    In a notebook it displays its status, its warnings and each interval's settled values.

    Attributes:
        folder: where the run is kept.
        summary: the content of summary.json; its "status" says whether the run completed.
        channels: the names that `run[name]` takes, which iteration and `in` also go through.
            It also takes `IBR.duty_a` to `_c`, which are listed only if a bridge switched inside
            a sample.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._recording = Recording(Path(folder).expanduser().absolute())
        self.folder: Path = self._recording.folder
        self._channels = channels_of(self._recording)
        self.channels: list[str] = [name for name, each in self._channels.items() if each.listed]
        self.summary: dict[str, Any] = {"format": store.FORMAT, "status": "incomplete"}
        if (self.folder / store.SUMMARY).is_file():
            # Not at the top: a plant imports this module, and would load pydantic before it steps.
            from droopline.results.folder.summary_shape import check_summary

            self.summary |= read_json(self.folder / store.SUMMARY, store.FORMAT_WITH_EDGES)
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
        return times(steps, self.scenario.run.sample_time)

    @property
    def metrics(self) -> "pandas.DataFrame":
        """The settled values as a pandas table, with a row for each interval and IBR.

        The columns are `start_s` and `end_s` (s), `ibr`, and the summary's keys: `p_w` (W),
        `q_var` (var), `v_peak` (V), `frequency_hz` (Hz), `thd_percent` and `thd50_percent` (%),
        `switching_hz` (Hz) and `i_peak_a` (A). What could not be measured is NaN. A run that
        was killed is measured now. Raises ImportError without pandas.
        """
        from droopline.results.metrics.summary import IBR_KEYS, measured_summary

        pandas = _import_pandas("Run.metrics", 'run.summary["intervals"] has the same figures')
        rows = [
            {"start_s": interval["start_s"], "end_s": interval["end_s"], "ibr": ibr} | figures
            for interval in measured_summary(self)["intervals"]
            for ibr, figures in interval["ibrs"].items()
        ]
        table = pandas.DataFrame(rows, columns=["start_s", "end_s", "ibr", *IBR_KEYS])
        return table.astype({key: float for key in table if key != "ibr"})

    def __getitem__(self, channel: str) -> NDArray[Any]:
        """One value per sample, in SI units, or a leg's position (1, 0, or -1 if blocked).

        A derived or recorded channel is NaN where it has no value. Raises ValueError for a name
        that is not in `channels`.
        """
        if not isinstance(channel, str) or channel not in self._channels:
            raise selection.unknown_channel(channel, self._channels, self._recording.partial)
        steps = range(self._recording.first_step, self._recording.end_step)
        return selection.Selection(self, [channel], steps).arrays()[channel]

    def edges(
        self, ibr: str, start: float | str | None = None, end: float | str | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
        """Every change of an IBR's switching state, whether on a sample or inside one.

        Args:
            ibr: its name.
            start: the first sample's time, in seconds or as text such as "950 ms". The default is
                the start of the run.
            end: the first sample to leave out, in seconds or as text. The default is the end
                of the run.

        Returns:
            Times (s), and the state from each time on: legs a to c in bits 0 to 2, or 8 if
            blocked. The first is the state at the start.

        Raises:
            ValueError: for an unknown IBR, if no sample lies between the times, or if the
                folder's edges are missing or damaged.
        """
        recording, sample_time = self._recording, self.scenario.run.sample_time
        if ibr not in recording.ibrs:
            raise ValueError(f"the run has no IBR {ibr!r:.80}; it has {listed(recording.ibrs)}")
        steps = selection.step_range(recording, sample_time, start, end)
        return switching.changes(recording, recording.ibrs.index(ibr), steps, sample_time)

    def __iter__(self) -> Iterator[str]:
        return iter(self.channels)

    def __contains__(self, channel: object) -> bool:
        return channel in self.channels

    def __repr__(self) -> str:
        return f"<Run {str(self.folder)!r}: {self.summary['status']}>"

    def _repr_html_(self) -> str:
        from droopline.results.report.notebook import as_html

        return as_html(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        from droopline.results.report.notebook import as_text

        inside_another_object = len(printer.stack) > 1
        printer.text(repr(self) if inside_another_object else as_text(self))

    def plot(
        self, *channels: str, start: float | str | None = None, end: float | str | None = None
    ) -> "Figure":
        """Draw channels against time, with a panel for each unit and each event marked and named.

        Long curves are reduced to the extremes of each stretch, so no peak is lost. A controller's
        signals have no known unit, and get a panel for each name.

        Args:
            channels: names or patterns, such as "ibr1.v_*" or "*.p". The default is P (W), Q (var),
                frequency (Hz) and voltage (V peak) of every IBR, on axes scaled as in the report.
            start: the first time to show, in seconds or as text such as "950 ms". The default is
                the start of the run.
            end: the first time to leave out, in seconds or as text. The default is the end
                of the run.

        Returns:
            A matplotlib Figure, which a notebook shows and `savefig` saves. Neither pyplot nor
            matplotlib's settings are changed.

        Raises:
            ValueError: if a name matches no channel, or no sample lies between the times.
        """
        from droopline.results.report.channel_plot import plot_channels

        return plot_channels(self, channels, start, end)

    def to_dataframe(
        self,
        channels: str | Iterable[str] | None = None,
        start: float | str | None = None,
        end: float | str | None = None,
    ) -> "pandas.DataFrame":
        """Channels as a pandas table, with a row for each sample, indexed by `time_s` (s).

        Args:
            channels: a name or a pattern such as "ibr1.v_*", or several. The default is all.
            start: the first time to include, in seconds or as text such as "950 ms". The default
                is the start of the run.
            end: the first time to leave out, in seconds or as text. The default is the end
                of the run.

        Raises:
            ImportError: without pandas.
            ValueError: if a name matches no channel, or no sample lies between the times.
        """
        pandas = _import_pandas("to_dataframe", "run[name] gives a channel as a NumPy array")
        columns = select(self, channels, start, end).arrays()
        index = pandas.Index(columns.pop(TIME), name=TIME)
        return pandas.DataFrame(columns, index=index, copy=False)


def load(folder: str | os.PathLike[str]) -> Run:
    """Open a run folder, complete or not. No code named in it is run.

    Args:
        folder: Its path.
    """
    return Run(folder)


def recording_of(run: Run) -> Recording:
    return run._recording


def channels_by_name(run: Run) -> dict[str, Channel]:
    return run._channels


def select(
    run: Run,
    channels: str | Iterable[str] | None = None,
    start: float | str | None = None,
    end: float | str | None = None,
) -> selection.Selection:
    """The time, then the chosen channels."""
    names = run.channels
    if channels is not None:
        names = selection.match_channels(run._channels, channels, run._recording.partial)
    sample_time = run.scenario.run.sample_time
    steps = selection.step_range(run._recording, sample_time, start, end)
    names = list(dict.fromkeys([TIME, *names]))
    return selection.Selection(run, names, steps)


def _import_pandas(user: str, alternative: str) -> ModuleType:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            f"{user} needs pandas: pip install pandas. Without it, {alternative}"
        ) from error
    return pandas
