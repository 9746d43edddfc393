"""The current loop's tracking error in a recorded run.

The references are the law's own signals: those that the run recorded, or else those that the law
gives when it is fed the run again. The share of recorded decisions that they explain checks them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from droopline.controllers.cascade_averaged import delays_of
from droopline.controllers.factory import make_law
from droopline.controllers.space_vectors import BLOCKED, VECTORS
from droopline.results.metrics.waveforms import Signals, settled, space_vectors
from droopline.scenario.control import is_users, loops_of
from droopline.scenario.model import Ibr
from droopline.scenario.parameters import node_parameters
from droopline.studies.stability.theorem import Theorem
from droopline.studies.steady.conditions import conditions
from droopline.studies.steady.phasors import NoPrediction

_BLOCK = 1 << 15  # samples worked on at once
_BINS = 800
_LEAST_AGREEMENT = 0.9
_ROUNDING = 1e-3  # of the DC voltage; waveforms are recorded in 32 bits
_SIGNALS = "i_ref_alpha", "i_ref_beta", "u_ref_alpha", "u_ref_beta", "carry_d", "carry_q"
_ENTRY = np.dtype([("step", "i8"), ("signal", "i4"), ("value", "f4")])  # of a tape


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
    law, intervals = _Follower(signals, ibr, theorem), signals.intervals()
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


class _Follower:
    """Goes through one IBR's part of a run, from its first step on."""

    def __init__(self, signals: Signals, ibr: Ibr, theorem: Theorem) -> None:
        self.signals, self.ibr = signals, ibr
        self.delay, self.lead = delays_of(ibr, signals.sample_time)
        self.vectors = ibr.dc_voltage * np.array([*VECTORS, np.nan])  # by state
        self.slack = 3 * ibr.switching_penalty / theorem.lipschitz_a_per_v**2  # V²
        self.channels = [f"{ibr.name}.{name}" for name in _SIGNALS]
        self.law: Any = None
        if not set(self.channels) <= set(signals.recording.recorded):
            if is_users(loops_of(ibr)[0]):
                raise NoPrediction(
                    "its outer loop is not a built-in one, and record_signals was off"
                )
            self.law = make_law(node_parameters(signals.scenario, ibr) | {"record_signals": True})

    def follow(self, steps: NDArray[np.intp], online: NDArray[np.bool_]) -> Sequence[Any]:
        """For each step's decision: |d| that it leaves, |c|, ū, and whether the law explains it."""
        signals, first, count = self.signals, int(steps[0]), len(steps)
        n, recording = signals.ibrs.index(self.ibr.name), signals.recording
        columns = np.concatenate([kind[:, n] for kind in (signals.v, signals.i, signals.io)])
        chunks = recording.chunks(first, first + count + self.delay + 1)
        parts = [(waveforms[:, columns], legs[:, n]) for _, waveforms, legs in chunks]
        measured, states = (np.concatenate(each) for each in zip(*parts, strict=True))
        decided = np.minimum(states[self.delay :][:count] & 15, BLOCKED)
        if self.law:
            values = np.column_stack([measured[:count], online * self.ibr.dc_voltage])
            found = self._feed(first, values, decided)
        else:
            found = np.array(
                [recording.signal(c, range(first, first + count)) for c in self.channels], float
            )
        found[:, ~online | (decided == BLOCKED)] = np.nan  # it does not regulate
        aim, ideal, carry = found[0::2] + 1j * found[1::2]
        (outcome,) = space_vectors(measured[self.lead + 1 :][:count], np.c_[3:6])
        nearest = abs(ideal - self.vectors[:7, None]).min(axis=0) + _ROUNDING * self.ibr.dc_voltage
        explained = abs(self.vectors[decided] - ideal) ** 2 <= nearest**2 + self.slack
        return abs(outcome - aim), abs(carry), ideal, explained

    def _feed(self, first: int, values: Any, decided: Any) -> Any:
        """The law's `_SIGNALS`, a row each, had it measured and decided this."""
        for step, (row, state) in enumerate(
            zip(values.tolist(), decided.tolist(), strict=True), first
        ):
            self.law.decide(step, row)
            self.law.overrule(state)
        names, data = self.law.tape.drain()
        entries, found = np.frombuffer(data, _ENTRY), np.full((len(names), len(values)), np.nan)
        found[entries["signal"], entries["step"] - first] = entries["value"]
        return found[[names.index(name) for name in _SIGNALS]]
