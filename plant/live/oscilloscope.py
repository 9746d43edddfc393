"""The live page's oscilloscope: the latest cycles of each IBR, and captures around events."""

import heapq
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Trace = dict[str, Any]  # first_step, span (steps), and data: nine channels of float32, end to end

_CYCLES = 3  # on the screen
_BUCKETS = 400  # each gives its lowest and its highest sample
_MOST_CAPTURED = 32  # IBRs captured at an event, besides those being watched


def decimate(samples: NDArray[np.float32], buckets: int) -> NDArray[np.float32]:
    """Of each bucket of each row, the two extremes in the order they came, so no peak is lost."""
    channels, count = samples.shape
    if count <= 2 * buckets:
        return samples
    width = -(-count // buckets)
    padded = np.pad(samples, [(0, 0), (0, -count % width)], mode="edge")
    grouped = padded.reshape(channels, -1, width)
    lowest, highest = grouped.argmin(axis=2), grouped.argmax(axis=2)
    order = np.stack([np.minimum(lowest, highest), np.maximum(lowest, highest)], axis=2)
    return np.take_along_axis(grouped, order, axis=2).reshape(channels, -1)


class Oscilloscope:
    def __init__(self, ibrs: int, cycle: int) -> None:
        self.watched: Iterable[int] = ()
        self.capture: tuple[int, dict[int, Trace]] | None = None  # the last trigger's
        self._ibrs, self._cycle, self._span = ibrs, cycle, _CYCLES * cycle
        self._ring = np.zeros((self._span + cycle + cycle // 8, 9 * ibrs), np.float32)
        self._end = 0
        self._triggers: list[int] = []

    def trigger_at(self, step: int) -> None:
        heapq.heappush(self._triggers, step)

    def feed(self, rows: NDArray[np.float32]) -> None:
        """The rows that follow the last ones fed."""
        while self._triggers:
            first = max(0, self._triggers[0] - self._cycle)
            if (needed := first + self._span - self._end) > len(rows):
                break
            self._keep(rows[:needed])
            rows = rows[needed:]
            ibrs = {*range(min(self._ibrs, _MOST_CAPTURED)), *self.watched}
            traces = {ibr: self._trace(ibr, first, self._span) for ibr in ibrs}
            self.capture = heapq.heappop(self._triggers), traces
        self._keep(rows)

    def latest(self, ibr: int, aligned: bool) -> Trace:
        """If `aligned`, it starts where phase a's voltage rises through zero, and stands still."""
        first = max(0, self._end - self._span)
        if aligned:
            earliest = max(0, self._end - len(self._ring))
            phase_a = self._ring[:, 9 * ibr].take(np.arange(earliest, first + 1), mode="wrap")
            if len(rises := np.flatnonzero((phase_a[:-1] < 0) & (phase_a[1:] >= 0))):
                first = earliest + int(rises[-1])
        return self._trace(ibr, first, min(self._span, self._end - first))

    def _keep(self, rows: NDArray[np.float32]) -> None:
        size = len(self._ring)
        self._end += len(rows)
        rows = rows[-size:, : self._ring.shape[1]]
        at = (self._end - len(rows)) % size
        head = min(len(rows), size - at)
        self._ring[at : at + head], self._ring[: len(rows) - head] = rows[:head], rows[head:]

    def _trace(self, ibr: int, first: int, span: int) -> Trace:
        steps = np.arange(first, first + span) % len(self._ring)
        samples = np.ascontiguousarray(self._ring[steps, 9 * ibr : 9 * ibr + 9].T)
        return {"first_step": first, "span": span, "data": decimate(samples, _BUCKETS).tobytes()}
