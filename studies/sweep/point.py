"""One point of a sweep: an in-process run, reduced to a row."""

import re
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from droopline.controllers.factory import UserLaw
from droopline.controllers.hosts.compiled.library import CompiledLaw
from droopline.plant.model.network import Network
from droopline.plant.model.outputs import lay_out, recorded_channels
from droopline.results.metrics.summary import HIGH_THD, LONG_INTERVAL
from droopline.results.metrics.transients import NORMAL_BAND
from droopline.results.run import Run
from droopline.scenario.model import Scenario
from droopline.studies.in_process import LocalRun
from droopline.studies.steady.conditions import conditions
from droopline.studies.steady.initial_state import first_steady_states
from droopline.studies.sweep.folder import Row

# Warnings about the grid. The others, such as that `run.record` hid a bus, are about the study.
_ILL = re.compile(r"from \S+ to \S+ s |the breaker of ")


def run_point(scenario: Scenario, scratch: str | None = None) -> Row:
    """Its waveforms are deleted once they are measured. A failure is a row too."""
    try:
        with tempfile.TemporaryDirectory(prefix="droopline-", dir=scratch) as folder:
            local = LocalRun(scenario, Path(folder), unattended=True)
            row = _row(scenario, local.step_through().conclude())
    except (ValueError, OSError, RuntimeError, ArithmeticError, MemoryError) as error:
        outcome = "invalid" if isinstance(error, ValueError) and _is_refused(scenario) else "failed"
        return {"outcome": outcome, "reason": str(error) or repr(error)}
    sources = [law.code.sources for law in local.laws.values() if isinstance(law, UserLaw)]
    sources += [law.sources for law in local.laws.values() if isinstance(law, CompiledLaw)]
    return row | {"code": {file: hash_ for each in sources for file, hash_ in each.items()}}


def _is_refused(scenario: Scenario) -> bool:
    """Whether the scenario itself cannot start, so that trying again is of no use."""
    try:
        network = Network(scenario)
        recorded_channels(network, lay_out(network))
        if scenario.run.start == "steady":
            first_steady_states(scenario)
    except ValueError:
        return True
    return False


def _row(scenario: Scenario, run: Run) -> Row:
    summary, intervals = run.summary, run.summary["intervals"]
    row = {"simulated_s": round(summary["steps"] * scenario.run.sample_time, 12)}
    row["digest"] = summary["digest"]
    if summary["status"] != "completed":
        outcome = "tripped" if summary["status"] == "tripped" else "failed"
        return row | {"outcome": outcome, "reason": summary["reason"]}

    spans = [(interval["start_s"], interval["end_s"]) for interval in intervals]
    connected = {s[0]: c.connected for s, c in zip(spans, conditions(scenario, spans), strict=True)}

    def of_connected(entry: dict[str, Any], time_s: float) -> list[dict[str, Any]]:
        return [figures for name, figures in entry["ibrs"].items() if name in connected[time_s]]

    long = [each for each in intervals[:-1] if each["end_s"] - each["start_s"] >= LONG_INTERVAL]
    online = [f for each in (*long, intervals[-1]) for f in of_connected(each, each["start_s"])]
    events = [f for event in summary["events"] for f in of_connected(event, event["time_s"])]
    row |= {
        "thd_percent": _extreme(max, online, "thd_percent"),
        "thd50_percent": _extreme(max, online, "thd50_percent"),
        "i_peak_a": _extreme(max, online, "i_peak_a"),
        "v_min_peak": _extreme(min, online, "v_peak"),
        "v_max_peak": _extreme(max, online, "v_peak"),
        "frequency_min_hz": _extreme(min, online, "frequency_hz"),
        "frequency_max_hz": _extreme(max, online, "frequency_hz"),
        "switching_hz": _extreme(max, online, "switching_hz"),
        "dip_v": _extreme(max, events, "dip_v"),
        "recovery_s": _extreme(max, events, "recovery_s"),
        "intervals": intervals,
    }
    if any(figures["recovery_s"] is None for figures in events):
        row["recovery_s"] = None  # the longest is the one that never came
    if row["v_min_peak"] is None:
        return row | {"outcome": "invalid", "reason": "no interval has a settled cycle to measure"}
    warnings = [warning for warning in summary["warnings"] if warning not in scenario.warnings]
    ills = [warning for warning in warnings if _ILL.match(warning)]
    levels = [
        peak / scenario.grid_at(ibr.bus).voltage_peak
        for each in (*long, intervals[-1])
        for ibr in scenario.ibrs
        if ibr.name in connected[each["start_s"]]
        and (peak := each["ibrs"][ibr.name]["v_peak"]) is not None
    ]
    worst = max(levels, key=lambda level: abs(level - 1))
    if abs(worst - 1) > NORMAL_BAND or (row["thd_percent"] or 0) > HIGH_THD:
        # A summary does not warn of the voltage of a bridge that stays blocked.
        reason = "; ".join(ills) or f"the voltage is {100 * worst:.0f} % of its rating"
        return row | {"outcome": "diverged", "reason": reason}
    return row | {"outcome": "unsettled" if ills else "ok", "reason": "; ".join(warnings)}


def _extreme(choose: Callable[..., Any], figures: Iterable[dict[str, Any]], key: str) -> Any:
    return choose((each[key] for each in figures if each[key] is not None), default=None)
