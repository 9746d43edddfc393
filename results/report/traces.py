"""The curves that figures show, reduced to a bounded number of points without losing a peak."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from droopline.results.folder.store import MISSED
from droopline.results.metrics.fundamental import fit_fundamental
from droopline.results.metrics.transients import envelope, envelope_frame
from droopline.results.metrics.waveforms import DEAD_VOLTAGE, Signals, space_vectors, squared

TRENDS = ("p_w", "q_var", "v_peak", "frequency_hz")

_POINTS = 2000
_HOPS_PER_CYCLE = 8


class Trace:
    """The lowest and highest value in each bin of `width` points, for several signals."""

    def __init__(self, signals: int, points: int, start: float, period: float, width: int = 0):
        self.width = width or max(1, math.ceil(points / _POINTS))
        firsts = np.arange(0, points, self.width)
        self.edges = start + period * np.append(firsts, points)
        self.time = (self.edges[:-1] + self.edges[1:] - period) / 2
        self.low, self.high = np.full((2, signals, len(firsts)), np.nan, np.float32)
        self._added = 0

    def add(self, values: NDArray[Any]) -> None:
        """The next points, a row per signal."""
        first, offset = divmod(self._added, self.width)
        starts = np.arange(-offset, values.shape[1], self.width).clip(0)
        for extreme, kept in ((np.fmin, self.low), (np.fmax, self.high)):
            bins = kept[:, first : first + len(starts)]
            bins[:] = extreme(bins, extreme.reduceat(values, starts, axis=1))
        self._added += values.shape[1]

    def lines(self) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
        """Times, and a row per signal that passes through both extremes of every bin."""
        if self.width == 1:
            return self.time, self.low
        falling = np.diff(self.low + self.high, append=0) < 0
        pairs = np.where(falling, self.high, self.low), np.where(falling, self.low, self.high)
        return np.repeat(self.time, 2), np.stack(pairs, axis=2).reshape(len(self.low), -1)


def waveform_trace(
    signals: Signals, columns: NDArray[np.intp], steps: range, width: int = 0
) -> Trace:
    trace = Trace(
        len(columns), len(steps), signals.seconds(steps.start), signals.sample_time, width
    )
    for _, waveforms, _ in signals.recording.chunks(steps.start, steps.stop):
        trace.add(waveforms.T[columns])
    return trace


def envelope_trace(signals: Signals, steps: range) -> Trace:
    frame = envelope_frame(signals)
    start = signals.seconds(steps.start) + signals.seconds(frame) / 2
    trace = Trace(len(signals.ibrs), len(steps) // frame, start, signals.seconds(frame))
    for levels in envelope(signals, steps):
        trace.add(np.where(levels > 0, levels, np.nan))
    return trace


def trend_traces(signals: Signals, steps: range) -> dict[str, Trace]:
    """P, Q and V over the cycle before each point; frequency from the turn since the one before."""
    hop = max(1, round(signals.cycle / _HOPS_PER_CYCLE))
    hops, count = max(1, round(signals.cycle / hop)), len(signals.ibrs)
    points, period = max(0, len(steps) // hop - 2 * hops + 1), hop * signals.sample_time
    start = signals.seconds(steps.start + 2 * hops * hop)
    traces = {key: Trace(count, points, start, period) for key in TRENDS}
    grid = signals.scenario.grid

    def power_and_phasor(step: int, waveforms: NDArray[np.float32]) -> NDArray[np.complex128]:
        v, output = space_vectors(waveforms, signals.v), space_vectors(waveforms, signals.io)
        angle = grid.omega * signals.sample_time * np.arange(step, step + len(waveforms))
        return np.concatenate([1.5 * v * output.conj(), v * np.exp(-1j * angle)])

    frames = np.empty((2 * count, 0), complex)
    for new in signals.frame_means(steps, hop, power_and_phasor):
        frames = np.concatenate([frames[:, 1 - 2 * hops :], new], axis=1)
        if (ready := frames.shape[1] - 2 * hops + 1) < 1:
            continue
        cycles = sliding_window_view(frames, hops, axis=1).mean(axis=2)
        earlier, (power, later) = cycles[count:, :ready], np.split(cycles[:, hops:], 2)
        live = np.minimum(abs(earlier), abs(later)) > DEAD_VOLTAGE * signals.nominal
        slip = np.angle(later * earlier.conj()) / (2 * np.pi * hops * period)
        traces["p_w"].add(power.real)
        traces["q_var"].add(power.imag)
        traces["v_peak"].add(np.where(live, abs(later), np.nan))
        traces["frequency_hz"].add(np.where(live, grid.frequency + slip, np.nan))
    return traces


def peak_currents(signals: Signals) -> NDArray[np.float32]:
    """Each IBR's highest inductor current in the whole run."""
    whole = waveform_trace(signals, signals.i.ravel(), signals.steps, len(signals.steps))
    return np.fmax(whole.high, -whole.low).reshape(3, -1).max(axis=0)


def miss_counts(signals: Signals, bins: int) -> NDArray[np.int64]:
    """Missed deadlines, a row per IBR, in equal stretches of the run."""
    counts = np.zeros((len(signals.ibrs), bins), np.int64)
    for step, _, switching in signals.recording.chunks():
        rows, ibrs = np.nonzero(switching & MISSED)
        np.add.at(
            counts, (ibrs, (rows + step - signals.steps.start) * bins // len(signals.steps)), 1
        )
    return counts


@dataclass(frozen=True)
class Spectrum:
    """Of what is left of a voltage without its fundamental, in percent of that."""

    frequency: NDArray[np.float64]  # Hz
    lines: NDArray[np.float64]  # at each frequency, both sequences together
    harmonics: NDArray[np.float64]  # from order 0, each with the lines nearest to it


def spectrum(signals: Signals, ibr: int, steps: range) -> Spectrum:
    """The root of the sum of squares of the lines, or of the harmonics, is the THD."""
    columns = signals.v[:, [ibr]]
    fit = fit_fundamental(signals, columns, steps)
    chunks = signals.recording.chunks(steps.start, steps.stop)
    v = np.concatenate([space_vectors(waveforms, columns)[0] for _, waveforms, _ in chunks])
    window = np.hanning(len(steps))
    energy = squared(np.fft.fft((v - fit.at(steps, 1)[0]) * window))
    energy /= len(steps) * (window**2).sum() * (squared(fit.positive) + squared(fit.negative))
    bins = np.arange(len(steps))
    folded = np.bincount(np.minimum(bins, len(steps) - bins), energy)
    per_sample = np.arange(len(folded)) / len(steps)
    orders = np.rint(2 * np.pi * per_sample / fit.omega[0]).astype(int)
    return Spectrum(
        per_sample / signals.sample_time,
        100 * np.sqrt(folded),
        100 * np.sqrt(np.bincount(orders, folded)),
    )
