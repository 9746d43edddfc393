"""A run as space vectors and as stretches between events: what metrics and figures start from.

Arrays here have a row per signal and a column per sample, so that sums over time are contiguous.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from droopline.results.run import Run, recording_of

SETTLED_SHARE = 0.4
DEAD_VOLTAGE = 1e-3  # per unit; below it there is no frequency to speak of

_CHANGES = ("connect", "disconnect", "apply", "clear", "set", "lost", "joined", "promote")

Columns = NDArray[np.intp]  # three rows, a to c, and a column per signal


@dataclass(frozen=True)
class Change:
    """A scenario event, or a journal entry that changes the circuit or its control."""

    step: int
    action: str
    target: str


class Signals:
    def __init__(self, run: Run) -> None:
        self.recording, self.scenario = recording_of(run), run.scenario
        self.ibrs = self.recording.ibrs
        self.sample_time = self.scenario.run.sample_time
        rated = {bus: self.scenario.grid_at(bus).voltage_peak for bus in self.scenario.buses}
        self.nominal = np.array([rated[ibr.bus] for ibr in self.scenario.ibrs])
        self.bus_nominal = np.array([rated[bus] for bus in self.buses])
        self.steps = range(self.recording.first_step, self.recording.end_step)
        # Samples in a cycle at the rated frequency.
        self.cycle = max(1, round(1 / (self.scenario.grid.frequency * self.sample_time)))
        self.v, self.i, self.io = (
            self.columns(f"{ibr}.{kind}" for ibr in self.ibrs) for kind in ("v", "i", "io")
        )

    def columns(self, stems: Iterable[str]) -> Columns:
        try:
            found = [[self.recording.columns[f"{stem}_{p}"] for p in "abc"] for stem in stems]
        except KeyError as error:
            raise ValueError(f"{self.recording.folder} is damaged: it lacks {error}") from None
        return np.array(found, np.intp).reshape(-1, 3).T

    @functools.cached_property
    def buses(self) -> dict[str, str]:
        """Those whose voltage was recorded, each with the stem of its channels."""
        known = self.recording.columns
        taken = {e.name for e in self.scenario.elements if e.feeds}  # these have a `v` of their own
        stems = {bus: f"{bus}.bus_v" if bus in taken else f"{bus}.v" for bus in self.scenario.buses}
        partial = self.recording.partial
        return {bus: stem for bus, stem in stems.items() if not partial or f"{stem}_a" in known}

    def bus_columns(self) -> Columns:
        return self.columns(self.buses.values())

    def seconds(self, steps: int) -> float:
        return round(steps * self.sample_time, 12)

    def changes(self) -> list[Change]:
        """In order of time; only those with a recorded sample on either side."""
        return [change for change in self.history() if change.step in self.steps[1:]]

    def history(self) -> list[Change]:
        """In order of time, recorded or not."""
        planned = [
            Change(self.scenario.step_at(event.at), event.action, event.target)
            for event in self.scenario.punctual_events
        ]
        noted = [
            Change(entry["step"], entry["action"], str(entry.get("target", "")))
            for entry in self.recording.journal
            if entry["action"] in _CHANGES
        ]
        return sorted(planned + noted, key=lambda change: change.step)

    def intervals(self) -> list[range]:
        edges = {self.steps.start, self.steps.stop, *(change.step for change in self.changes())}
        return [range(*pair) for pair in itertools.pairwise(sorted(edges))]

    def frame_means(
        self, steps: range, frame: int, quantity: Callable[[int, NDArray[np.float32]], NDArray[Any]]
    ) -> Iterator[NDArray[Any]]:
        """Means of `quantity(step, waveforms)` over each `frame` samples, several frames at a time.

        Samples left over at the end, too few for a frame, are dropped.
        """
        pending: Any = 0
        for step, waveforms, _ in self.recording.chunks(steps.start, steps.stop):
            values = quantity(step, waveforms)
            ends = np.arange(frame - (step - steps.start) % frame, len(waveforms) + 1, frame)
            sums = np.add.reduceat(values, np.append(0, ends[ends < len(waveforms)]), axis=1)
            sums[:, 0] += pending
            pending = sums[:, len(ends) :].sum(axis=1)
            if len(ends):
                yield sums[:, : len(ends)] / frame


def settled(interval: range) -> range:
    return interval[-max(1, round(SETTLED_SHARE * len(interval))) :]


def space_vectors(waveforms: NDArray[np.float32], columns: Columns) -> NDArray[np.complex128]:
    """Amplitude-invariant: a balanced set's vector is as long as its phase peak."""
    a, b, c = waveforms.T[columns].astype(np.float64, order="C")
    vectors = np.empty(a.shape, np.complex128)
    vectors.real = (2 * a - b - c) / 3
    vectors.imag = (b - c) / math.sqrt(3)
    return vectors


def squared(vectors: NDArray[np.complex128]) -> NDArray[np.float64]:
    return vectors.real**2 + vectors.imag**2


def number(value: Any) -> float | None:
    """For JSON: None in place of NaN and infinity, and no digits that are only rounding."""
    return float(f"{value:.10g}") + 0.0 if math.isfinite(value) else None
