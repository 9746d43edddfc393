"""The grid-forming tests' verdicts as text, and as a page with a plot for each rig."""

from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from droopline.results.files import drafted
from droopline.results.report import plotting
from droopline.studies.forming.criteria import BAND, Criterion, Traces

REPORT = "report.html"
_PANELS = {"p_pu": "P (pu)", "q_pu": "Q (pu)", "v_pu": "V (pu)", "frequency_hz": "f (Hz)"}
_LEAST_SPAN = 0.1  # of an axis, so that ripple does not fill it
_CLOSE_UP = -0.01, 0.06  # s around a phase jump
_UNSTEADY = "The unit was not steady before the disturbance, so its response is not judged."
_WHY_UNSTEADY = (
    "A unit that was not steady may need a longer --hold, or be unstable beside the source;"
    " for a built-in law, droopline stability on the rig's scenario tells which."
)


def measured(criterion: Criterion) -> str:
    value = criterion["measured"]
    return "not measured" if value is None else f"{round(value, 4):.3g} {criterion['unit']}".strip()


def limit(criterion: Criterion) -> str:
    side = "at_most" if "at_most" in criterion else "at_least"
    return f"{side.replace('_', ' ')} {criterion[side]:g} {criterion['unit']}".strip()


def lines(document: Mapping[str, Any]) -> Iterator[str]:
    """A line for each rig, with those of its criteria that failed."""
    yield f"{document['law']}, as a unit of {document['rating_va'] / 1e3:.4g} kVA"
    for test in document["tests"]:
        yield f"{'pass' if test['passed'] else 'FAIL'}  {test['title']}"
        if test["trip"]:
            yield f"        {test['trip']}"
        if test["unsteady"]:
            yield f"        {_UNSTEADY}"
        for each in test["criteria"]:
            if not each["passed"] and not (test["trip"] and each["measured"] is None):
                yield f"        {each['stage']}: {each['name']}: {measured(each)} ({limit(each)})"
    if any(test["unsteady"] for test in document["tests"]):
        yield _WHY_UNSTEADY
    yield from (f"Departure: {text}" for text in document["departures"])
    yield document["notice"]


def write_report(folder: Path, document: Mapping[str, Any], traces: Mapping[str, Traces]) -> None:
    with plotting.house_style():
        for test in document["tests"]:
            own = traces[test["name"]]
            plotting.save(_overview(test, own), folder / f"{test['name']}.png")
            if test["test"] == "phase_jump":
                plotting.save(_close_ups(test, own), folder / "phase_jump_close.png")
    source = resources.files(__package__).joinpath("templates", REPORT).read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    with drafted(folder / REPORT) as draft:
        unsteady = f"{_UNSTEADY} {_WHY_UNSTEADY}"
        text = page.render(**document, measured=measured, limit=limit, unsteady=unsteady)
        draft.write_text(text, "utf-8", errors="replace")


def _overview(test: Mapping[str, Any], traces: Traces) -> Any:
    figure, axes = plotting.panels(len(_PANELS), 0.85, gap=0.15, titled=False, sharex=True)
    failed = {each["stage"] for each in test["criteria"] if not each["passed"]}
    for panel, (key, label) in zip(axes[:, 0], _PANELS.items(), strict=True):
        panel.plot(traces["time_s"], traces[key], color=plotting.COLOURS[0])
        panel.set(ylabel=label, xlim=(0, test["stages"][-1]["end_s"]))
        if key == "v_pu" and test["test"] == "source_loss":
            for edge in BAND:
                panel.axhline(edge, color=plotting.COLOURS[1], linestyle="--")
        low, high = panel.get_ylim()
        spare = max(0, _LEAST_SPAN - (high - low)) / 2
        panel.set_ylim(low - spare, high + spare)
        for stage in test["stages"]:
            panel.axvline(stage["start_s"], color="#777777", linestyle=":")
            if stage["name"] in failed:
                panel.axvspan(stage["start_s"], stage["end_s"], color="#fcece5", zorder=0)
    top = axes[0, 0]
    for stage in test["stages"]:
        middle = (stage["start_s"] + stage["end_s"]) / 2
        top.text(middle, 1.06, stage["name"], ha="center", transform=top.get_xaxis_transform())
    axes[-1, 0].set_xlabel("Time (s)")
    return figure


def _close_ups(test: Mapping[str, Any], traces: Traces) -> Any:
    jumps = test["stages"][1:]
    figure, axes = plotting.panels(1, 1.5, [1] * len(jumps), titled=False, sharey=True)
    for panel, stage in zip(axes[0], jumps, strict=True):
        since = traces["time_s"] - stage["start_s"]
        shown = np.flatnonzero((since >= _CLOSE_UP[0]) & (since <= _CLOSE_UP[1]))
        panel.plot(1e3 * since[shown], traces["p_fast_pu"][shown], color=plotting.COLOURS[0])
        panel.axvline(15, color=plotting.COLOURS[1], linestyle="--")
        panel.set(title=stage["name"], xlabel="Since the jump (ms)")
    axes[0, 0].set_ylabel("P (pu)")
    return figure
