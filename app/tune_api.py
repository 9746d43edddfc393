"""Tuning, for `droopline.tune` and for the command (docs/tuning.md)."""

import contextlib
import logging
import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from droopline.results.files import drafted, refuse_to_overwrite
from droopline.results.report.terminal import printed
from droopline.scenario import ScenarioError, missing_controller_files
from droopline.scenario.class_reference import classes_of
from droopline.scenario.model import Scenario
from droopline.scenario.problems import suggestion
from droopline.scenario.reading.loading import read_document
from droopline.settings import PathLike, ScenarioSource, load_overridden, with_duration
from droopline.studies.sweep import cluster
from droopline.studies.tuning import scenario_file
from droopline.studies.tuning.gains import FREEABLE, TUNED
from droopline.studies.tuning.text import print_tuning
from droopline.studies.tuning.trial import Trial, run_trial
from droopline.studies.tuning.tuner import RunAll, Tuner


class Tuning(dict[str, Any]):
    """What `droopline tune --json` prints, as a dict that displays as the command's tables."""

    @property
    def outcome(self) -> str:
        """One of "tuned", "kept" (the given gains pass, and stay) and "failed"."""
        return str(self["outcome"])

    @property
    def overrides(self) -> dict[str, Any]:
        """The new gains, to add to the `overrides` of `run`, `stability` or `sweep`."""
        return dict(self["overrides"])

    def __repr__(self) -> str:
        return printed(lambda console: print_tuning(self, console))


def tune(
    scenario: ScenarioSource = None,
    *,
    out: PathLike | None = None,
    force: bool = False,
    duration: float | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    free: Sequence[str] = (),
    keep: Sequence[str] = (),
    effort: float = 1.0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Tuning:
    """Find inner gains and a virtual impedance that hold with the filter 20 % off.

    Raises ValueError or OSError on bad input, RuntimeError if a controller's code fails, and
    nothing for any outcome. The same input gives the same gains.

    Args:
        scenario: A file, a bundled case's name or a mapping. Default: the three-IBR case.
        out: Write the tuned scenario to this file, unless the outcome is "failed". Default: none.
        force: Replace that file if it exists. Default: False.
        duration: Simulated time, in s; later events are not tried. Default: the scenario's.
        overrides: Dotted keys and their values, which are written too. Default: none.
        free: Which of "p_droop", "q_droop" and "power_filter" may change. Default: none.
        keep: Keys that must not change, such as "virtual_resistance". Default: none.
        effort: A factor, with no unit, on the work of the search. Default: 1.
        workers: Make the switching runs in this many Dask processes. Default: in this process.
        scheduler: Make them on the Dask cluster at this address. Default: none.
    """
    free, keep = _keys("free", free, FREEABLE), _keys("keep", keep, (*TUNED, "current_limit"))
    if not 0 <= effort < math.inf:
        raise ValueError(f"effort must be finite and at least 0, not {effort}")
    if workers is not None and (scheduler or workers < 1):
        raise ValueError("give workers from 1 up, or a scheduler, and not both")
    given = load_overridden(scenario, overrides, duration)
    if missing := missing_controller_files(given):
        raise ScenarioError("\n".join(missing))
    if any(map(classes_of, given.ibrs)) and (out is not None or workers or scheduler):
        raise ValueError("for a file or for Dask, name your class as 'file.py:Class'")
    document, folder, _ = read_document(scenario)
    document = scenario_file.anchored(document, folder)
    document = scenario_file.changed(document, with_duration(overrides, duration))
    path = None if out is None else Path(out)
    if path:
        if path.is_dir() or not path.parent.is_dir():
            raise OSError(f"cannot write {path}: it must name a file in a folder that exists")
        if not force:
            refuse_to_overwrite(path)
        scenario_file.text_for(document, path)  # fail now, and not after the search
    for warning in given.warnings:
        logging.getLogger("droopline").warning("warning: %s", warning)

    with _runner(workers, scheduler) as run_all:
        found, tuned = Tuner(document, free, keep, run_all).tune(effort)
    result = Tuning(found)
    if path and tuned:
        comment = "".join(f"# {line}".rstrip() + "\n" for line in repr(result).splitlines())
        if not force:
            refuse_to_overwrite(path)
        with drafted(path) as draft:
            draft.write_text(comment + "\n" + scenario_file.text_for(tuned, path), "utf-8")
    return result


def _keys(argument: str, given: Sequence[str], allowed: Sequence[str]) -> list[str]:
    keys = [given] if isinstance(given, str) else list(given)
    for key in keys:
        if key not in allowed:
            hint = suggestion(key, allowed) or f"; it takes {', '.join(allowed)}"
            raise ValueError(f"{argument} cannot take {key!r}{hint}")
    return keys


@contextlib.contextmanager
def _runner(workers: int | None, scheduler: str | None) -> Iterator[RunAll]:
    if not (workers or scheduler):
        yield lambda scenarios: list(map(run_trial, scenarios))
        return
    with (
        tempfile.TemporaryDirectory(prefix="droopline-") as scratch,
        cluster.connect(scheduler, workers or 1, Path(scratch)) as client,
    ):

        def run_all(scenarios: list[Scenario]) -> list[Trial]:
            rows = dict(cluster.run_points(client, enumerate(scenarios), _trial_row))
            for row in rows.values():
                if "error" in row:
                    raise row["error"]
                if "trial" not in row:
                    raise RuntimeError(f"a switching run failed: {row['reason']}")
            return [rows[n]["trial"] for n in range(len(scenarios))]

        yield run_all


def _trial_row(scenario: Scenario) -> dict[str, Any]:
    """An error comes back whole, to be raised as it would be without Dask."""
    try:
        return {"trial": run_trial(scenario)}
    except (OSError, RuntimeError, ValueError) as error:
        return {"error": error}
