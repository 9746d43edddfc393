"""All that `droopline stability` finds, as one document (docs/stability.md)."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from droopline.results.metrics.waveforms import Signals
from droopline.results.run import Run
from droopline.scenario.control import PARTS, loops_of
from droopline.scenario.loops.registry import is_planned
from droopline.scenario.model import Scenario
from droopline.scenario.nonlinear import has_dc_link
from droopline.studies.stability import switching
from droopline.studies.stability.modes import caveats, find_modes, verdict
from droopline.studies.stability.theorem import Demand, Theorem, apply_theorem
from droopline.studies.stability.tracking import Envelope, measure_tracking
from droopline.studies.steady.conditions import (
    Condition,
    Island,
    conditions,
    islands,
    planned_spans,
)
from droopline.studies.steady.phasors import NoPrediction
from droopline.studies.steady.prediction import bus_voltages, ibr_figures, operating_point

FORMAT = 1
MOST_TRACKED = 4  # IBRs; each takes a pass through the run in Python

_WORST_FIRST = ("unstable", "fast-unstable", "unknown", "marginal", "stable")


@dataclass
class Stability:
    document: dict[str, Any]
    envelopes: dict[str, Envelope] = field(default_factory=dict)


def study(scenario: Scenario, run: Run | None = None, checked: bool = False) -> Stability:
    """With a run, over the intervals that it had; without, over those that the scenario plans.

    Unless it is `checked` by switching runs, it simulates nothing.
    """
    signals = Signals(run) if run is not None else None
    spans = planned_spans(scenario)
    journal = signals.recording.journal if signals else None
    if signals and signals.intervals():
        spans = [(signals.seconds(s.start), signals.seconds(s.stop)) for s in signals.intervals()]

    demands: dict[str, Demand] = {}
    found: dict[Condition, list[dict[str, Any]]] = {}
    examined: list[tuple[Island, dict[str, Any]]] = []
    intervals = []
    for (start, end), condition in zip(spans, conditions(scenario, spans, journal), strict=True):
        if condition not in found:
            pairs = [
                (one, _examine(one, demands)) for one in islands(scenario, condition) if one.driving
            ]
            found[condition] = [entry for _, entry in pairs]
            examined += pairs
        span = {"start_s": start, "end_s": end if math.isfinite(end) else None}
        intervals.append(span | {"islands": found[condition]})

    for _, each in examined:
        each |= {"linear_verdict": each["verdict"], "switching": None}
    if checked:
        _check(examined)

    def worst(key: str) -> str:
        # A fault is passed through: it has no steady state, and does not make the whole unknown.
        lasting = [each[key] for _, each in examined if not each["faulted"]]
        return str(min(lasting or ["unknown"], key=_WORST_FIRST.index))

    result = Stability(
        {
            "format": FORMAT,
            "title": scenario.title,
            "verdict": worst("verdict"),
            "linear_verdict": worst("linear_verdict"),
            "intervals": intervals,
            "ibrs": {},
        }
    )
    theorems: dict[str, Theorem] = {}
    for ibr in scenario.ibrs:
        entry: dict[str, Any] = {"theorem": None, "tracking": None, "notes": []}
        result.document["ibrs"][ibr.name] = entry
        if loops_of(ibr)[1] != "mpc":
            why = (
                "inner_loop is not mpc"
                if ibr.controller == PARTS
                else "controller is not droop_mpc"
            )
            entry["notes"].append(f"Theorem 1 is not applied: its {why}")
        elif ibr.dead_time or has_dc_link(ibr):
            entry["notes"].append(
                "Theorem 1 and the tracking error do not apply: they need a stiff DC link, and a"
                " bridge without dead time"
            )
        elif is_planned(ibr.control_period, scenario.run.sample_time):
            entry["notes"].append(
                "Theorem 1 and the tracking error do not apply: they need a measurement at every"
                " sample, and its control_period is longer"
            )
        else:
            theorems[ibr.name] = apply_theorem(ibr, scenario.run, demands.get(ibr.name))
            entry["theorem"] = asdict(theorems[ibr.name])
    if signals:
        _track(signals, theorems, result)
    return result


def _examine(island: Island, demands: dict[str, Demand]) -> dict[str, Any]:
    """Also raises `demands` to what this island asks."""
    entry: dict[str, Any] = {
        "verdict": "unknown",
        "faulted": bool(island.scenario.faults),
        "ibrs": dict.fromkeys(ibr.name for ibr in island.driving),
        "buses": dict.fromkeys(island.scenario.buses),
        "modes": [],
        "notes": [],
    }
    try:
        solution = operating_point(island)
        entry["ibrs"] = ibr_figures(island, solution)
        entry["buses"] = {bus: {"v_peak": v} for bus, v in bus_voltages(solution).items()}
        for ibr, u, i in zip(island.driving, abs(solution.u), abs(solution.i), strict=True):
            old = demands.get(ibr.name, Demand(0, 0))
            demands[ibr.name] = Demand(
                max(old.bridge_voltage, float(u)), max(old.current, float(i))
            )
        modes = find_modes(island)
    except NoPrediction as why:
        return entry | {"notes": [str(why)]}
    return entry | {
        "verdict": verdict(modes, island.scenario.run.sample_time),
        "modes": [asdict(mode) for mode in modes],
        "notes": caveats(island, solution),
    }


def _check(examined: list[tuple[Island, dict[str, Any]]]) -> None:
    """Settle the verdicts that the modes leave open, the most doubtful first, within a budget."""
    budget = switching.MOST_WORK
    for island, entry in sorted(examined, key=lambda pair: _WORST_FIRST.index(pair[1]["verdict"])):
        if entry["verdict"] in ("unstable", "unknown"):
            continue
        if len(island.driving) < len(island.scenario.ibrs):
            entry["notes"].append("no switching check is made with a blocked bridge")
        elif switching.work_of(island) > budget:
            entry["notes"].append("no switching check is made, as it would take too long")
        else:
            budget -= switching.work_of(island)
            entry["switching"] = switching.check(island)
            if entry["switching"]["trouble"]:
                entry["verdict"] = "unstable"
            elif entry["verdict"] == "fast-unstable":
                entry["verdict"] = "stable"
                entry["notes"].append("a fast mode grows, but the bridge bounds it as ripple")


def _track(signals: Signals, theorems: dict[str, Theorem], result: Stability) -> None:
    def spare(name: str) -> float:
        return round((theorems[name].headroom_v or 0) - theorems[name].headroom_needed_v, 6)

    chosen = sorted(theorems, key=spare)[:MOST_TRACKED]
    for ibr in (ibr for ibr in signals.scenario.ibrs if ibr.name in theorems):
        entry = result.document["ibrs"][ibr.name]
        try:
            if ibr.name not in chosen:
                raise NoPrediction(f"only the {MOST_TRACKED} IBRs with the least headroom are")
            tracking, result.envelopes[ibr.name] = measure_tracking(
                signals, ibr, theorems[ibr.name]
            )
            entry["tracking"] = asdict(tracking)
        except NoPrediction as why:
            entry["notes"].append(f"The tracking error is not measured: {why}")
