"""What is measured in each grid-forming test, and the limits that it is held to."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from droopline.results.run import Run
from droopline.scenario.control import is_users
from droopline.studies.forming.rigs import Bench, Rig, Stage

Traces = dict[str, Any]  # arrays, a value to each RESOLUTION
Criterion = dict[str, Any]

RESOLUTION = 5e-4  # s
BAND = 0.8, 1.1  # per unit of voltage
TOLERANCE = 0.05  # per unit of power
_SETTLED = 0.25  # the last share of a hold
_FIRST_RESPONSE = 0.05  # s after a phase jump


def traces_of(run: Run, bench: Bench) -> Traces:
    """The unit's channels in per unit. `p_fast_pu` is the mean over the last quarter of a cycle."""
    name, ts = bench.ibr.name, bench.scenario.run.sample_time
    kept = slice(None, None, max(1, round(RESOLUTION / ts)))
    bases = {"p": bench.rating, "q": bench.rating, "v_peak": bench.voltage, "frequency": 1}
    p, q, v, hertz = (run[f"{name}.{key}"][kept] / base for key, base in bases.items())
    power = sum(run[f"{name}.v_{k}"].astype(float) * run[f"{name}.io_{k}"] for k in "abc")
    window = max(1, round(0.25 / bench.scenario.grid.frequency / ts))
    energy = np.concatenate([np.zeros(window), np.cumsum(power)])
    fast = (energy[window:] - energy[:-window])[kept] / (window * bench.rating)
    own = {"p_pu": p, "q_pu": q, "v_pu": v, "frequency_hz": hertz, "p_fast_pu": fast}
    return {"time_s": run.time[kept]} | own


class _Judge:
    """Of one stage. What a run did not reach is NaN, which passes nothing."""

    def __init__(self, bench: Bench, rig: Rig, stage: Stage, traces: Traces) -> None:
        self.bench, self.rig, self.stage, self.traces = bench, rig, stage, traces
        time = traces["time_s"]
        self.step = max(RESOLUTION, bench.scenario.run.sample_time) * 2
        self.reached = time[-1] if len(time) else -math.inf
        # The channels are means over a cycle, which must not reach into the next stage.
        self.last = stage.end - 2 / bench.scenario.grid.frequency

    def between(self, key: str, start: float, end: float) -> Any:
        time = self.traces["time_s"]
        values = self.traces[key][(time >= start) & (time < end)]
        return values if len(values) and self.reached >= end - self.step else np.array([math.nan])

    def settled(self, key: str) -> Any:
        return self.between(key, self.last - _SETTLED * self.bench.hold, self.last)

    def held(self, name: str, value: float, unit: str, **limit: float) -> Criterion:
        """`limit` is `at_most` or `at_least`."""
        passed = limit.get("at_least", -math.inf) <= value <= limit.get("at_most", math.inf)
        measured = float(value) if math.isfinite(value) else None
        verdict = {"measured": measured, "unit": unit, **limit, "passed": bool(passed)}
        return {"stage": self.stage.name, "name": name} | verdict

    def at_setpoint(self) -> Criterion:
        error = self.settled("p_pu").mean() - self.rig.power
        return self.held("P off its set-point", abs(error), "pu", at_most=TOLERANCE)

    def damped(self) -> Criterion:
        return self.held("Swing of P", np.ptp(self.settled("p_pu")), "pu", at_most=TOLERANCE)

    def on_droop(self) -> Criterion:
        bench = self.bench
        fall = math.tau * (bench.scenario.grid.frequency - self.settled("frequency_hz").mean())
        wanted = self.rig.power + fall / (bench.ibr.p_droop * bench.rating)
        error = self.settled("p_pu").mean() - wanted
        return self.held("P off its droop", abs(error), "pu", at_most=TOLERANCE)

    def source_loss(self) -> Iterator[Criterion]:
        bench, ibr = self.bench, self.bench.ibr
        p, q, v = (self.settled(key).mean() for key in ("p_pu", "q_pu", "v_pu"))
        virtual = ibr.virtual_resistance + 1j * bench.scenario.grid.omega * ibr.virtual_inductance
        wanted = 1 - ibr.q_droop * q * bench.rating / bench.voltage
        off = abs(abs(v + virtual / bench.impedance * (p - 1j * q) / v) - wanted)
        if is_users(ibr.controller):  # which need not apply the virtual impedance it is told
            off = min(off, abs(v - wanted))
        throughout = self.between("v_pu", self.stage.start, self.last)
        inside = np.flatnonzero(np.r_[True, (throughout >= BAND[0]) & (throughout <= BAND[1]), 1])
        longest = (np.diff(inside).max() - 1) / len(throughout) * (self.last - self.stage.start)
        longest = longest if self.reached >= self.last else math.nan
        yield self.on_droop()
        yield self.held("V off its droop", off, "pu", at_most=0.02)
        yield self.damped()
        yield self.held("Swing of V", np.ptp(self.settled("v_pu")), "pu", at_most=0.02)
        yield self.held("Swing of f", np.ptp(self.settled("frequency_hz")), "Hz", at_most=0.1)
        yield self.held("Time with V outside 0.8 to 1.1 pu", longest, "s", at_most=0.1)

    def rocof(self) -> Iterator[Criterion]:
        yield self.on_droop()
        yield self.damped()

    def phase_jump(self) -> Iterator[Criterion]:
        start, jump = self.stage.start, self.stage.jump
        if abs(jump) == 10:
            before = self.between("p_fast_pu", start - _FIRST_RESPONSE, start).mean()
            after = self.between("p_fast_pu", start, start + _FIRST_RESPONSE)
            opposing = -np.sign(jump) * (after - before)
            peak = opposing.max()
            rise = (np.argmax(opposing >= 0.9 * peak) + 1) / len(after) * _FIRST_RESPONSE
            yield self.held("Opposing change of P", peak, "pu", at_least=0.2)
            yield self.held(
                "Time to 90 % of it", rise if peak > 0 else math.nan, "s", at_most=0.015
            )
        yield self.at_setpoint()
        yield self.damped()

    def scr(self) -> Iterator[Criterion]:
        least = self.between("p_pu", self.stage.start, self.last).min()
        yield self.held("Least P, which a slipped pole reverses", least, "pu", at_least=-0.5)
        yield self.at_setpoint()
        yield self.damped()


def judge(
    test: str, bench: Bench, rig: Rig, traces: Traces, trips: int
) -> tuple[list[Criterion], bool]:
    """The criteria, and whether P was swinging before the disturbance, which voids the later ones.

    Each has a stage, name, measured value, unit, `at_most` or `at_least`, and `passed`.
    """
    first, *others = (_Judge(bench, rig, stage, traces) for stage in rig.stages)
    of_stage: Callable[[_Judge], Iterator[Criterion]] = getattr(_Judge, test)
    with np.errstate(all="ignore"):
        swing = first.damped()
        unsteady = swing["measured"] is not None and not swing["passed"]
        return [
            first.held("Trips", trips, "", at_most=0) | {"stage": "throughout"},
            first.at_setpoint(),
            swing,
            *(criterion for each in others if not unsteady for criterion in of_stage(each)),
        ], unsteady
