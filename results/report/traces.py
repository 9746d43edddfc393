"""The curves that figures show, reduced to a bounded number of points without losing a peak."""

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from droopline.results.folder.store import MISSED
from droopline.results.metrics.fundamental import fit_fundamental
from droopline.results.metrics.transients import envelope, envelope_frame
from droopline.results.metrics.trends import trends
from droopline.results.metrics.waveforms import Signals, space_vectors, squared
from droopline.results.selection import Selection

TRENDS = ("p_w", "q_var", "frequency_hz", "v_peak")  # in the order of `trends`

_POINTS = 2000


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

    def rows(self, chosen: list[int]) -> "Trace":
        part = copy.copy(self)
        part.low, part.high = self.low[chosen], self.high[chosen]
        return part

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


def channel_trace(chosen: Selection) -> Trace:
    period = chosen.sample_time
    trace = Trace(len(chosen.names), len(chosen.steps), chosen.steps.start * period, period)
    for block in chosen.blocks():
        trace.add(np.array(block, np.float32))
    return trace


def envelope_trace(signals: Signals, steps: range) -> Trace:
    frame = envelope_frame(signals)
    start = signals.seconds(steps.start) + signals.seconds(frame) / 2
    trace = Trace(len(signals.ibrs), len(steps) // frame, start, signals.seconds(frame))
    for levels in envelope(signals, steps):
        trace.add(np.where(levels > 0, levels, np.nan))
    return trace


def trend_traces(signals: Signals, steps: range) -> dict[str, Trace]:
    """From the recording's second cycle on, or its third for frequency, which takes two."""
    steps = range(max(steps.start, signals.steps.start + signals.cycle), steps.stop)
    count, traces, skipped = len(signals.ibrs), {}, {}
    for key in TRENDS:
        known = signals.steps.start + signals.cycle * (2 if key == "frequency_hz" else 1)
        skipped[key] = max(0, known - steps.start)
        own = steps[skipped[key] :]
        traces[key] = Trace(count, len(own), signals.seconds(own.start), signals.sample_time)
    done = 0
    for block in trends(signals, np.arange(count), steps):
        for (key, trace), values in zip(traces.items(), block, strict=True):
            if (kept := values[:, max(0, skipped[key] - done) :]).size:
                trace.add(kept)
        done += block.shape[2]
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
