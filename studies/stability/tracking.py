"""The current loop's tracking error in a recorded run.

References never leave a controller, so they are worked out again from what it measured and
decided. The share of recorded decisions that they explain shows whether that has succeeded.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from droopline.controllers.inner.mpc import MOST_CARRIED
from droopline.controllers.parameters import from_message
from droopline.controllers.space_vectors import BLOCKED, VECTORS
from droopline.results.metrics.waveforms import Signals, settled, space_vectors
from droopline.scenario.model import Ibr
from droopline.scenario.parameters import node_parameters
from droopline.studies.stability.inner_loop import InnerLoop, link_samples
from droopline.studies.stability.theorem import Theorem
from droopline.studies.steady.conditions import conditions
from droopline.studies.steady.phasors import NoPrediction

_BLOCK = 1 << 15  # samples worked on at once
_BINS = 800
_LEAST_AGREEMENT = 0.9
_ROUNDING = 1e-3  # of the DC voltage; waveforms are recorded in 32 bits


@dataclass(frozen=True)
class Tracking:
    """Over the settled part of each interval, while the IBR regulates."""

    error_peak_a: float  # |d|
    error_rms_a: float
    state_peak_a: float  # |x|
    within_reach: float  # share of samples whose ideal voltage meets the theorem's premise
    error_peak_within_reach_a: float  # |d| after those
    agreement: float  # share of recorded decisions that the law explains


@dataclass(frozen=True)
class Envelope:
    """The highest values in each stretch of the whole run; NaN where there are none."""

    time: NDArray[np.float64]
    error_within_reach: NDArray[np.float64]
    state: NDArray[np.float64]


def measure_tracking(signals: Signals, ibr: Ibr, theorem: Theorem) -> tuple[Tracking, Envelope]:
    if signals.steps.start:
        raise NoPrediction("the run's beginning was not kept")
    law, intervals = _Retraced(signals, ibr), signals.intervals()
    spans = [(signals.seconds(steps.start), signals.seconds(steps.stop)) for steps in intervals]
    states = conditions(signals.scenario, spans, signals.recording.journal)
    online = [ibr.name in c.connected and ibr.name not in c.blocked for c in states]
    starts, settling = np.array([[s.start, settled(s).start] for s in intervals]).reshape(-1, 2).T
    last, width = signals.steps.stop - law.delay - 1, math.ceil(signals.steps.stop / _BINS)
    envelope, peaks, sums = np.full((2, _BINS), np.nan), np.zeros(3), np.zeros(4)
    for first in range(0, last, _BLOCK):
        steps = np.arange(first, min(first + _BLOCK, last))
        interval = np.searchsorted(starts, steps, "right") - 1
        error, carry, ideal, explained = law.follow(steps, np.array(online)[interval])
        reached = abs(ideal) <= theorem.reach_v
        sizes = np.array([error, np.where(reached, error, np.nan), np.hypot(error, carry)])
        for row, values in zip(envelope, sizes[1:], strict=True):
            np.fmax.at(row, steps // width, values)
        counted = (steps >= settling[interval]) & ~np.isnan(error)
        peaks = np.fmax.reduce(np.column_stack([peaks, sizes[:, counted]]), axis=1)
        sums += [each[counted].sum() for each in (counted, error**2, reached, explained)]
    if not sums[0]:
        raise NoPrediction("it does not regulate in the settled part of any interval")
    squared, within, agreement = (sums[1:] / sums[0]).tolist()
    if agreement < _LEAST_AGREEMENT:
        raise NoPrediction(
            f"the built-in law explains only {agreement:.0%} of its recorded decisions, as happens"
            " with sensor noise, jitter, lost decisions or another node"
        )
    peak, peak_within, state = peaks.tolist()
    time = np.arange(0.5, _BINS, dtype=np.float64) * width * signals.sample_time
    tracking = Tracking(peak, squared**0.5, state, within, peak_within, agreement)
    return tracking, Envelope(time, *envelope)


class _Retraced:
    """controllers/reference.py, with its decisions read from the recording."""

    def __init__(self, signals: Signals, ibr: Ibr) -> None:
        run, self.signals, self.ibr = signals.scenario.run, signals, ibr
        self.droop = Droop(from_message(node_parameters(signals.scenario, ibr)))
        self.inner, self.ts = InnerLoop([ibr], run.sample_time), run.sample_time
        self.lead = run.delay_samples if ibr.delay_compensation else 0
        self.delay = run.delay_samples + link_samples(ibr, self.ts)
        self.integral = self.carry = self.target = self.smoothed = 0j
        self.vectors = ibr.dc_voltage * np.array([*VECTORS, np.nan])  # by state

    def follow(self, steps: NDArray[np.intp], online: NDArray[np.bool_]) -> Sequence[Any]:
        """For each step's decision: |d| that it leaves, |c|, ū, and whether the law explains it."""
        count, ibr = len(steps), self.ibr
        (v, i, i_out), decided = self._read(int(steps[0]), count)
        outcome = i[self.lead + 1 :][:count]
        v, i, i_out = v[:count], i[:count], i_out[:count]
        reference, angle, omega, active = self._droop(steps, online, v, i_out)
        frame, turn = np.exp(1j * angle), np.exp(1j * omega * self.ts)
        integrand = ibr.voltage_ki * self.ts * (reference - v / frame)
        for age in range(self.lead):
            u = decided[age : age + count]
            (i,), (v,) = self.inner.coast(i, v, np.where(np.isnan(u), v, u), i_out)
            frame, i_out = frame * turn, i_out * turn
        wanted = i_out + 1j * omega * ibr.model_capacitance * v
        wanted += ibr.voltage_kp * (reference * frame - v)
        aim, carry = self._integrate(wanted, i, frame, turn, integrand, active)
        applied = decided[self.lead :][:count]
        (ideal,) = self.inner.ideal(i, v, i_out, aim, reference * frame * turn)
        nearest = abs(ideal - self.vectors[:7, None]).min(axis=0) + _ROUNDING * ibr.dc_voltage
        allowed = nearest**2 + 3 * ibr.switching_penalty / self.inner.gain.item() ** 2
        return abs(outcome - aim), abs(carry), ideal, abs(applied - ideal) ** 2 <= allowed

    def _read(self, first: int, count: int) -> tuple[Any, Any]:
        """v, i and i_out from `first` on, and the voltages decided from `lead` steps before it."""
        signals, n = self.signals, self.signals.ibrs.index(self.ibr.name)
        columns = np.column_stack([kind[:, n] for kind in (signals.v, signals.i, signals.io)])
        vectors, states = [], []
        for _, waveforms, legs in signals.recording.chunks(first, first + count + self.delay + 1):
            vectors.append(space_vectors(waveforms, columns))
            states.append(np.minimum(legs[:, n] & 15, BLOCKED))
        decided = self.vectors[np.concatenate(states)[self.delay - self.lead :]]
        decided[: max(0, self.lead - first)] = 0
        return np.concatenate(vectors, axis=1), decided

    def _droop(self, steps: Any, online: Any, v: Any, i_out: Any) -> Sequence[Any]:
        droop, rows = self.droop, []
        for step, on, *sample in zip(*(a.tolist() for a in (steps, online, v, i_out)), strict=True):
            if on:
                droop.update(step, *sample, False)  # type: ignore[call-arg]
            else:
                droop.stop()
            rows.append((droop.reference, droop.angle, droop.omega, on and not droop.following))
        return [np.array(column) for column in zip(*rows, strict=True)]

    def _integrate(self, *columns: Any) -> Any:
        """The aim, which is NaN while the IBR does not regulate, and the carry."""
        ibr, rows = self.ibr, []
        i_step = 2 / 3 * ibr.dc_voltage * self.ts / ibr.model_inductance
        limit, most = ibr.current_limit, MOST_CARRIED * i_step
        kept = math.exp(-ibr.reference_filter * self.ts)
        integral, carry, target, smoothed = self.integral, self.carry, self.target, self.smoothed
        samples = zip(*(column.tolist() for column in columns), strict=True)
        for wanted, i, frame, turn, integrand, active in samples:
            if not active:
                integral = carry = smoothed = 0j
                rows.append((math.nan + 0j, carry))
                continue
            i_ref = wanted + integral * frame
            if abs(i_ref) > limit:
                i_ref *= limit / abs(i_ref)
            elif abs(i_ref - i) < SATURATED * i_step:
                integral += integrand
            smoothed = kept * smoothed + (1 - kept) * i_ref / frame
            carry += ibr.error_feedback * (target - i) / frame
            if abs(carry) > most:
                carry *= most / abs(carry)
            target = smoothed * frame * turn
            rows.append((target + carry * frame * turn, carry))
        self.integral, self.carry, self.target, self.smoothed = integral, carry, target, smoothed
        return np.array(rows).T
