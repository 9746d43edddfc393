"""What each IBR and bus does over the settled part of an interval (docs/results.md)."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from droopline.results.folder.store import BLOCKED
from droopline.results.metrics.fundamental import MIN_SAMPLES_PER_CYCLE, fit_fundamental, mean_omega
from droopline.results.metrics.waveforms import DEAD_VOLTAGE, Signals, space_vectors, squared
from droopline.results.switching import Switched

HIGHEST_ORDER = 50

_BLOCK_CYCLES = 10  # fitted one by one, so that a slow drift does not count as distortion
_LEGS_SET = np.array([state.bit_count() for state in range(8)], np.uint8)


@dataclass(frozen=True)
class Steady:
    """An element per IBR, but for `bus_v_peak`; NaN where there is nothing to measure."""

    p_w: NDArray[np.float64]
    q_var: NDArray[np.float64]
    v_peak: NDArray[np.float64]
    frequency_hz: NDArray[np.float64]
    thd_percent: NDArray[np.float64]
    thd50_percent: NDArray[np.float64]
    switching_hz: NDArray[np.float64]
    i_peak_a: NDArray[np.float64]
    bus_v_peak: NDArray[np.float64]
    output_current: NDArray[np.float64]  # as the peak of a balanced set of the same rms
    power_swing: NDArray[np.float64]  # W, between the highest and the lowest cycle
    driven: NDArray[np.bool_]  # the bridge was not blocked throughout


class _Totals:
    """Running sums over a window, at the full sample rate."""

    def __init__(self, signals: Signals, window: range) -> None:
        self._signals, self._window = signals, window
        count = len(signals.ibrs)
        self.power, self.weight = np.zeros(count, complex), 0.0
        self.current_squared, self.peak, self.transitions = np.zeros((3, count))
        self.lowest, self.highest = np.full(count, np.inf), np.full(count, -np.inf)
        self.driven = np.zeros(count, bool)
        self._cycle_power, self._states = np.zeros(count), np.empty((0, count), np.uint8)

    def add(
        self,
        step: int,
        v: NDArray[np.complex128],
        waveforms: NDArray[np.float32],
        switching: NDArray[np.uint8],
    ) -> None:
        output = space_vectors(waveforms, self._signals.io)
        power = 1.5 * v * output.conj()
        index = np.arange(len(waveforms)) + step - self._window.start
        weights = self._weights(index)
        self.power += (power * weights).sum(axis=1)
        self.weight += weights.sum()
        self.current_squared += squared(output).sum(axis=1)
        self.peak = np.maximum(self.peak, np.abs(waveforms.T[self._signals.i]).max(axis=(0, 2)))
        self._add_cycles(power.real, index)

        chunk = Switched(self._signals.recording, step, switching)
        before = np.concatenate([self._states, chunk.ends[:-1]])
        after = chunk.starts[1 - len(self._states) :]
        driven = (before | after) & BLOCKED == 0
        self.transitions += (_LEGS_SET[(before ^ after) & 7] * driven).sum(axis=0)
        within = step + chunk.rows < self._window.stop - 1  # it ends as its last sample starts
        legs = _LEGS_SET[chunk.before ^ chunk.after] * within
        self.transitions += np.bincount(chunk.ibrs, legs, len(self.transitions))
        self.driven |= driven.any(axis=0)
        self._states = chunk.ends[-1:]

    def _weights(self, index: NDArray[np.intp]) -> NDArray[np.intp]:
        """Those of a mean of one-cycle means, which the ripple of an unbalance does not bias."""
        length, cycle = len(self._window), self._signals.cycle
        ramp = max(1, min(cycle, length - cycle + 1))
        return np.minimum(np.minimum(index + 1, length - index), ramp)

    def _add_cycles(self, power: NDArray[np.float64], index: NDArray[np.intp]) -> None:
        cycle = self._signals.cycle
        running = self._cycle_power[:, None] + np.cumsum(power, axis=1) / cycle
        ends = running[:, index % cycle == cycle - 1]
        self._cycle_power = running[:, -1]
        if ends.size:
            means = np.diff(ends, axis=1, prepend=0)
            self.lowest = np.minimum(self.lowest, means.min(axis=1))
            self.highest = np.maximum(self.highest, means.max(axis=1))
            self._cycle_power = self._cycle_power - ends[:, -1]


def measure_steady(signals: Signals, window: range) -> Steady:
    count, length = len(signals.ibrs), len(window)
    columns = np.concatenate([signals.v, signals.bus_columns()], axis=1)
    fittable = length >= signals.cycle >= MIN_SAMPLES_PER_CYCLE
    totals, fits = _Totals(signals, window), []
    residual, harmonic = np.zeros((2, count))
    for block in _blocks(window, _BLOCK_CYCLES * signals.cycle):
        if fittable:
            fits.append(fit_fundamental(signals, columns, block))
        rest = np.empty((count, len(block)), np.complex64)  # all but the fundamental
        for step, waveforms, switching in signals.recording.chunks(block.start, block.stop):
            v = space_vectors(waveforms, signals.v)
            totals.add(step, v, waveforms, switching)
            if fittable:
                left = v - fits[-1].at(range(step, step + len(waveforms)), count)
                residual += squared(left).sum(axis=1)
                rest[:, step - block.start :][:, : len(waveforms)] = left
        if fittable:
            harmonic += list(map(_harmonic_energy, rest, fits[-1].omega))

    v_peak = np.full(columns.shape[1], np.nan)
    frequency = thd = thd50 = np.full(count, np.nan)
    if fittable:
        v_peak = np.mean([np.abs(fit.positive) for fit in fits], axis=0)
        both = np.mean([squared(f.positive) + squared(f.negative) for f in fits], axis=0)[:count]
        live = v_peak[:count] > DEAD_VOLTAGE * signals.nominal
        thd = np.where(live, 100 * np.sqrt(residual / length / both), np.nan)
        if length >= 2 * signals.cycle:  # in less, neighbouring orders blur together
            thd50 = np.minimum(thd, 100 * np.sqrt(harmonic / length / both))
        hertz = mean_omega(fits)[:count] / (2 * np.pi * signals.sample_time)
        frequency = np.where(thd < 100, hertz, np.nan)
    power = totals.power / totals.weight
    return Steady(
        p_w=power.real,
        q_var=power.imag,
        v_peak=v_peak[:count],
        frequency_hz=frequency,
        thd_percent=thd,
        thd50_percent=thd50,
        # Three legs, and two transitions to a cycle.
        switching_hz=totals.transitions / (6 * (length - 1) * signals.sample_time),
        i_peak_a=totals.peak,
        bus_v_peak=v_peak[count:],
        output_current=np.sqrt(totals.current_squared / length),
        power_swing=np.maximum(totals.highest - totals.lowest, 0),
        driven=totals.driven,
    )


def _harmonic_energy(rest: NDArray[np.complex64], omega: float) -> float:
    """The part of the sum of squares that lies nearest to orders 2 to 50, in either sequence."""
    window = _hann(len(rest))
    unit = 1 << max(0, len(rest).bit_length() - 4)
    size = math.ceil(len(rest) / unit) * unit  # padded to a length with small factors, for speed
    lines = np.fft.fft(rest * window, size)
    orders = np.abs(np.fft.fftfreq(size, omega / (2 * np.pi)))
    within = lines[(orders >= 1.5) & (orders < HIGHEST_ORDER + 0.5)]
    return float(squared(within).sum() / size)


@functools.lru_cache(2)
def _hann(length: int) -> NDArray[np.float64]:
    """With a mean square of one, so that it keeps a steady signal's energy."""
    window = np.hanning(length)
    return window / np.sqrt(np.mean(window**2))


def _blocks(window: range, longest: int) -> list[range]:
    count = math.ceil(len(window) / longest)
    edges = (window.start + len(window) * n // count for n in range(count + 1))
    return [range(*pair) for pair in itertools.pairwise(edges)]
