"""Writes the signals that controllers record: a file to a signal and segment (docs/results.md)."""

import os
from collections.abc import Collection
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from droopline.results.folder import store

_PHASED = "v", "i", "io", "s", "duty", "bus_v"
_PLANTS_NAMES = {"p", "q", "frequency", "v_peak"} | {f"{q}_{p}" for q in _PHASED for p in "abc"}
_FILL_STEPS = 1 << 18


class SignalFiles:
    """Steps may come in any order, as they do from two nodes around a hand-over."""

    def __init__(self, folder: Path, columns: Collection[str], segment_steps: int) -> None:
        self.numbers: dict[str, dict[str, int]] = {}  # by IBR, then by the controller's name for it
        self.warnings: list[str] = []
        self.channels: list[str] = []  # by number
        self._folder, self._taken, self._segment_steps = folder, set(columns), segment_steps

    def add(self, ibr: str, names: list[str]) -> None:
        """Make a channel of each of these new names."""
        for name in names:
            stored = name
            while stored in _PLANTS_NAMES or f"{ibr}.{stored}" in self._taken:
                stored += "_recorded"
            if stored != name:
                self.warnings.append(
                    f"{ibr} records {name}, which would hide the channel {ibr}.{name}: it is"
                    f" stored as {ibr}.{stored}"
                )
            self.numbers.setdefault(ibr, {})[name] = len(self.channels)
            self.channels.append(f"{ibr}.{stored}")
            self._taken.add(self.channels[-1])
        index = {"format": store.FORMAT, "signals": self.channels}
        store.write_json(self._folder / store.SIGNALS, index)

    def write(self, number: int, step: int, values: NDArray[np.float32]) -> None:
        """Steps of a segment that an endless run has dropped are left out."""
        while len(values):
            row = step % self._segment_steps
            count = min(len(values), self._segment_steps - row)
            if store.segment_path(self._folder, "waveforms", step - row).exists():
                _put(store.signal_path(self._folder, number, step - row), row, values[:count])
            step, values = step + count, values[count:]

    def pad(self, end_step: int) -> None:
        """Make every file as long as its segment's waveforms."""
        for start in store.segment_starts(self._folder) if self.channels else ():
            rows = min(end_step - start, self._segment_steps)
            for number in range(len(self.channels)):
                _put(store.signal_path(self._folder, number, start), rows, np.empty(0, "<f4"))


def _put(path: Path, row: int, values: NDArray[np.float32]) -> None:
    """Fills any gap before `row` with NaN. The header counts only values that are written."""
    if not path.exists():
        draft = path.with_name(path.name + ".tmp")
        draft.write_bytes(store.npy_header("<f4", (0,)))
        draft.replace(path)
    with path.open("r+b") as file:
        length = (file.seek(0, os.SEEK_END) - store.HEADER_BYTES) // 4
        for first in range(length, row, _FILL_STEPS):
            file.write(np.full(min(_FILL_STEPS, row - first), np.nan, "<f4").data)
        file.seek(store.HEADER_BYTES + 4 * row)
        file.write(values.data)
        file.seek(0)
        file.write(store.npy_header("<f4", (max(length, row + len(values)),)))
