"""Writes report.html and its figures into a run folder. The page needs no other file or script."""

import base64
import functools
import gc
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from droopline.results.files import drafted
from droopline.results.metrics.summary import measured_summary
from droopline.results.metrics.waveforms import Signals
from droopline.results.report import figures, plotting, sharing, tabulation, timing_figures
from droopline.results.report.tabulation import MOST_NAMES, Predicted, counted
from droopline.results.run import Run
from droopline.scenario.control import law_name

REPORT = "report.html"

_Saved = dict[str, list[tuple[str, str]]]  # for each section, file names and captions


def write_report(run: Run, predicted: Predicted | None = None, fork: bool = False) -> Path:
    """`predicted` has, for each interval, None or {IBR: {p_w, q_var, v_peak, frequency_hz}}.

    With `fork`, a second process draws half of the figures.
    """
    signals, summary = Signals(run), measured_summary(run)
    plates, stand_ins = _draw(run, summary, predicted, ["png"], "paper", fork)

    def tables(most: int) -> dict[str, tabulation.Table]:
        return {
            "steady": tabulation.steady_table(summary, most, predicted),
            "events": tabulation.event_table(summary, most),
            "latency": tabulation.latency_table(summary, most),
        }

    source = resources.files(__package__).joinpath("templates", REPORT).read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True).render(
        title=run.scenario.title or run.folder.name,
        summary=summary,
        facts=_facts(signals, summary),
        tables=tables(MOST_NAMES),
        full_tables=tables(len(signals.ibrs)) if len(signals.ibrs) > MOST_NAMES else {},
        buses=tabulation.bus_table(summary),
        has_prediction=any(predicted or ()),
        plates=plates,
        stand_ins=stand_ins,
        embedded=lambda file: base64.b64encode((run.folder / file).read_bytes()).decode(),
        control=list(tabulation.describe_control(run.scenario, summary)),
        lag=tabulation.describe_lag(summary),
        shadows=list(tabulation.describe_shadows(summary)),
        journal=[
            (
                signals.seconds(e["step"]),
                tabulation.name_action(e["action"], e.get("target") or ""),
                e,
            )
            for e in signals.recording.journal
        ],
    )
    with drafted(run.folder / REPORT) as draft:
        draft.write_text(page, "utf-8", errors="replace")
    return run.folder / REPORT


def write_figures(
    run: Run, predicted: Predicted | None, formats: Sequence[str], size: str, fork: bool = False
) -> list[str]:
    """The report's figures in other formats or at another size. Returns their files' names."""
    plates, _ = _draw(run, measured_summary(run), predicted, formats, size, fork)
    return [file for saved in plates.values() for file, _ in saved]


def _draw(
    run: Run,
    summary: Mapping[str, Any],
    predicted: Predicted | None,
    formats: Sequence[str],
    size: str,
    fork: bool,
) -> tuple[_Saved, str]:
    """Returns what was saved, and a sentence on the names that could not be drawn."""
    signals, intervals = Signals(run), summary["intervals"]
    endings = [f"{'' if size == 'paper' else f'-{size}'}.{kind}" for kind in formats]

    def save(**sections: Iterable[plotting.Plate]) -> tuple[_Saved, dict[str, str]]:
        saved: _Saved = {section: [] for section in sections}
        for section, plates in sections.items():
            for plate in plates if intervals else ():
                for file in (plate.name + ending for ending in endings):
                    plotting.save(plate.figure, run.folder / file, few_colours=True)
                    saved[section].append((file, plate.caption))
                gc.collect()  # figures are full of cycles, and each holds megabytes of pixels
        return saved, plotting.stand_ins

    # Halves that take about as long in a usual run.
    own = functools.partial(
        save,
        trends=figures.trend_plates(signals, intervals, predicted, size),
        events=figures.event_plates(signals, summary["events"], size),
        misses=timing_figures.miss_plates(signals, size),
    )
    other = functools.partial(
        save,
        waveforms=figures.waveform_plates(signals, size),
        spectrum=figures.spectrum_plates(signals, intervals, size),
        latency=timing_figures.latency_plates(signals, summary, size),
    )
    with plotting.house_style():
        (first, _), (second, stand_ins) = sharing.both(own, other) if fork else (own(), other())
        plotting.stand_ins.update(stand_ins)
        return first | second, plotting.describe_stand_ins()


def _facts(signals: Signals, summary: Mapping[str, Any]) -> dict[str, str]:
    scenario, steps, settings = signals.scenario, signals.steps, summary.get("settings", {})
    sample_time = tabulation.duration(signals.sample_time)
    unset = (None, "none", 1)
    facts = {
        "Grid": f"{counted(len(scenario.ibrs), 'IBR')}, {counted(len(scenario.buses), 'bus')},"
        f" {scenario.grid.phase_voltage_rms:g} V, {scenario.grid.frequency:g} Hz",
        "Recorded": f"{signals.seconds(steps.start):g} to {signals.seconds(steps.stop):g} s,"
        f" {counted(len(steps), 'step')} of {sample_time}",
        "Controllers": ", ".join(dict.fromkeys(map(law_name, scenario.ibrs))),
        "Settings": ", ".join(
            f"{key} {value}" for key, value in settings.items() if value not in unset
        ),
        "Digest": summary.get("digest", ""),
    }
    if rate := summary.get("steps_per_second"):
        facts["Speed"] = f"{rate:,.0f} steps/s, {rate * signals.sample_time:.3g} × real time"
    return {name: fact for name, fact in facts.items() if fact}
