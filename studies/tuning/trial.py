"""A switching run of a tuning, through the scenario's own events, reduced to a few figures."""

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from droopline.results.metrics.steady import measure_steady
from droopline.results.metrics.summary import LONG_INTERVAL
from droopline.results.metrics.transients import NORMAL_BAND
from droopline.results.metrics.waveforms import Signals, settled
from droopline.results.run import Run
from droopline.scenario.model import Load, Scenario
from droopline.studies.in_process import LocalRun
from droopline.studies.stability.switching import trouble_in
from droopline.studies.steady.conditions import conditions
from droopline.studies.timeless import timeless

MOST_SECONDS = 12.0  # of events, once the waits between them are shortened


@dataclass(frozen=True)
class Trial:
    """Each figure is that of the worst IBR and interval; None if the run did not give it."""

    trouble: str | None = None
    thd_percent: float | None = None
    power_swing_w: float | None = None  # from cycle to cycle, at the end of the run
    voltage_error_percent: float | None = None  # from the rating
    dip_percent: float | None = None
    switching_hz: float | None = None
    cost: float = 1e6


def shortened(scenario: Scenario, wait: float, last: float) -> Scenario:
    """With at most `wait` s between events, `last` s after them, and profiles held at their peak.

    Events beyond MOST_SECONDS, or beyond the run, are left out.
    """
    events, before, now, busy = [], 0.0, 0.0, 0.0
    for event in scenario.events:
        at = now + min(event.at - before, max(0, busy - now) + wait)
        if event.at >= scenario.run.duration or at > MOST_SECONDS:
            break
        before, now, busy = event.at, at, max(busy, at + event.ramp)
        events.append(replace(event, at=at))
    run = replace(scenario.run, duration=min(busy, MOST_SECONDS) + last)
    ibrs, loads = tuple(map(timeless, scenario.ibrs)), tuple(map(_held, scenario.loads))
    return replace(scenario, run=run, events=tuple(events), ibrs=ibrs, loads=loads)


def _held(load: Load) -> Load:
    if not load.profile:
        return load
    _, p, q = max(load.profile, key=lambda row: math.hypot(*row[1:]))
    return replace(load, p=p, q=q, profile=())


def run_trial(scenario: Scenario) -> Trial:
    """Raises RuntimeError if the run fails for another cause than a trip."""
    with tempfile.TemporaryDirectory(prefix="droopline-") as folder:
        run = LocalRun(scenario, Path(folder), unattended=True).step_through().conclude()
        if run.summary["status"] == "tripped":
            return Trial(trouble_in(run.summary))
        if run.summary["status"] != "completed":
            raise RuntimeError(f"a switching run failed: {run.summary['reason']}")
        return _measure(scenario, run)


def _measure(scenario: Scenario, run: Run) -> Trial:
    summary, signals = run.summary, Signals(run)
    rated = {ibr.name: scenario.grid_at(ibr.bus).voltage_peak for ibr in scenario.ibrs}
    spans = [(each["start_s"], each["end_s"]) for each in summary["intervals"]]
    faults = {fault.name for fault in scenario.faults}
    online = {
        start: sorted(now.connected & rated.keys())
        for (start, end), now in zip(spans, conditions(scenario, spans), strict=True)
        if end - start >= LONG_INTERVAL and not now.connected & faults
    }
    steady = [
        (name, each["ibrs"][name])
        for each in summary["intervals"]
        for name in online.get(each["start_s"], ())
    ]
    if not steady:
        return Trial("no IBR is connected for long enough, without a fault, to be measured")
    thd, hertz = (max(f[key] or 0 for _, f in steady) for key in ("thd_percent", "switching_hz"))
    error = max(abs((f["v_peak"] or 0) / rated[name] - 1) for name, f in steady)
    dips = [
        (event["ibrs"][name]["dip_v"] or 0) / rated[name]
        for event in summary["events"]
        for name in online.get(event["time_s"], ())
        if event["target"] not in faults
    ]
    with np.errstate(all="ignore"):
        end = measure_steady(signals, settled(signals.intervals()[-1]))
    # The capacitor's power gives a scale that does not vanish at no load.
    idle = [
        1.5 * scenario.grid.omega * e.filter_capacitance * rated[e.name] ** 2 for e in scenario.ibrs
    ]
    swing = float((end.power_swing / (np.hypot(end.p_w, end.q_var) + idle)).max())
    trouble = trouble_in(summary)
    if not trouble and error > NORMAL_BAND:
        trouble = f"a voltage is {100 * error:.0f} % from its rating"
    dip = max(dips, default=0)
    cost = thd + swing / 0.05 + error / 0.03 + dip / 0.15
    watts = float(end.power_swing.max())
    return Trial(trouble, thd, watts, 100 * error, 100 * dip if dips else None, hertz, cost)
