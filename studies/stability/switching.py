"""A short switching run of one island, for what averaging cannot see: saturation and ripple."""

import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from droopline.scenario.model import Scenario
from droopline.scenario.phase_shifts import opposed_at_black_start
from droopline.studies.in_process import LocalRun
from droopline.studies.steady.conditions import Island
from droopline.studies.timeless import timeless

SHORT, LONG = 1.0, 4.0  # s; the second is for an oscillation that may yet die away
MOST_WORK = 8e6  # samples times elements, in the short runs of one study

_OSCILLATIONS = "is distorted", "a current circulates", "has not settled"  # of a run's warnings


def work_of(island: Island) -> float:
    return SHORT / island.scenario.run.sample_time * len(island.scenario.elements)


def check(island: Island) -> dict[str, Any]:
    """Start the island with its loads held. Its controllers must be built-in ones."""
    loads = tuple(replace(load, profile=()) for load in island.scenario.loads)
    ibrs = tuple(map(timeless, island.scenario.ibrs))
    start = "steady" if opposed_at_black_start(island.scenario) else island.scenario.run.start
    for duration in SHORT, LONG:
        # `record` may name channels outside the island, and only the IBRs' own are judged.
        run = replace(island.scenario.run, duration=duration, start=start, record=[])
        summary = summary_of_run(replace(island.scenario, run=run, ibrs=ibrs, loads=loads))
        trouble = trouble_in(summary)
        if not trouble or summary["status"] == "tripped":
            break
    return {"duration_s": duration, "trouble": trouble}


def summary_of_run(scenario: Scenario) -> Mapping[str, Any]:
    with tempfile.TemporaryDirectory(prefix="droopline-") as folder:
        summary = LocalRun(scenario, Path(folder)).step_through().conclude().summary
    if summary["status"] not in ("completed", "tripped"):
        raise RuntimeError(f"the switching check failed: {summary['reason']}")
    return summary


def trouble_in(summary: Mapping[str, Any]) -> str | None:
    """How a run tripped or oscillated, if it did. A low voltage is no instability."""
    if summary["status"] == "tripped":
        return str(summary["reason"]).split(". ")[0]
    found = (w for w in summary["warnings"] if any(words in w for words in _OSCILLATIONS))
    return next((re.sub(r"^from \S+ to \S+ s ", "", warning) for warning in found), None)
