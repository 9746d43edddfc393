"""Writes report.html and its figures into a run folder. The page needs no network or script."""

import gc
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from droopline.results.files import drafted
from droopline.results.metrics.summary import measured_summary
from droopline.results.metrics.waveforms import Signals
from droopline.results.report import figures, plotting, tabulation, timing_figures
from droopline.results.report.tabulation import MOST_NAMES, Predicted, counted
from droopline.results.run import Run
from droopline.scenario.control import law_name

REPORT = "report.html"


def write_report(run: Run, predicted: Predicted | None = None) -> Path:
    """`predicted` has, for each interval, None or {IBR: {p_w, q_var, v_peak, frequency_hz}}."""
    signals, summary = Signals(run), measured_summary(run)
    intervals = summary["intervals"]
    sections = {
        "trends": figures.trend_plates(signals, intervals, predicted),
        "waveforms": figures.waveform_plates(signals),
        "events": figures.event_plates(signals, summary["events"]),
        "spectrum": figures.spectrum_plates(signals, intervals),
        "latency": timing_figures.latency_plates(signals, summary),
        "misses": timing_figures.miss_plates(signals),
    }
    with plotting.house_style():
        plates = {name: _save(run, made if intervals else ()) for name, made in sections.items()}
        stand_ins = plotting.describe_stand_ins()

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


def _save(run: Run, plates: Iterable[plotting.Plate]) -> list[tuple[str, str]]:
    """Returns file names and captions."""
    saved = []
    for plate in plates:
        plotting.save(plate.figure, run.folder / f"{plate.name}.png")
        saved.append((f"{plate.name}.png", plate.caption))
        gc.collect()  # figures are full of cycles, and each holds megabytes of pixels
    return saved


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
