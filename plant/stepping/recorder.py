"""Carries rows from the stepping loop's ring to the run folder."""

import errno
import shutil
import threading
from bisect import bisect_left
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from droopline.plant.model.microgrid import NEVER, Microgrid
from droopline.plant.model.outputs import recorded_channels
from droopline.plant.stepping.loop import Loop
from droopline.plant.stepping.signal_collector import SignalCollector
from droopline.results.folder.claiming import earlier_run
from droopline.results.folder.signal_files import SignalFiles
from droopline.results.folder.store import EDGE_COLUMNS, MOST_EDGES, RunWriter
from droopline.scenario import to_toml

# Told of each block once it is on disk: first step, waveforms, switching. The arrays are the
# ring itself, with every channel, good only for the length of the call.
Listener = Callable[[int, NDArray[np.float32], NDArray[np.uint8]], None]

_RING_BYTES = 8 << 20
_SEGMENT_BYTES = 128 << 20  # an endless run keeps between one and two of these
_REPORT_BYTES = 4 << 20
_BUILT_IN_SIGNALS = 12  # about as many as `record_signals` gives an IBR
_USUAL_CARRIER = 10e3  # Hz, for the disk that edges take; each period has six
_RING_EDGES = 2  # for each IBR and row; with more, the ring is emptied sooner


class Recorder:
    def __init__(self, grid: Microgrid, folder: Path, expects_edges: bool) -> None:
        circuit, scenario = grid.circuit, grid.scenario
        row_bytes = 4 * circuit.columns + circuit.ibrs
        chosen = recorded_channels(grid.network, grid.signals)
        columns, places = np.unique(list(chosen.values()), return_inverse=True)
        self._columns = columns if len(columns) < circuit.columns else None
        edges = 6 * _USUAL_CARRIER * scenario.run.sample_time * circuit.ibrs * expects_edges
        disk_bytes = 4 * len(columns) + circuit.ibrs
        disk_bytes += round(8 * EDGE_COLUMNS * min(edges, MOST_EDGES * circuit.ibrs))
        self.segment_steps = NEVER if scenario.steps else max(1, _SEGMENT_BYTES // disk_bytes)
        kept = scenario.steps or 2 * self.segment_steps
        expected = _BUILT_IN_SIGNALS * sum(ibr.record_signals for ibr in scenario.ibrs)
        _require_space(folder, kept * (disk_bytes + 4 * expected))
        rows = min(max(256, _RING_BYTES // row_bytes), scenario.steps or NEVER)
        # Filled, so that the loop takes no page faults.
        self.waveforms = np.full((rows, circuit.columns), 0, dtype=np.float32)
        self.switching = np.full((rows, circuit.ibrs), 0, dtype=np.uint8)
        room = circuit.ibrs * (_RING_EDGES * rows + MOST_EDGES)
        self.edges = np.zeros((room, EDGE_COLUMNS), np.int64)  # takes no memory until it is used
        if expects_edges:
            self.edges.fill(0)
        self.listeners: list[Listener] = []
        for path in earlier_run(folder):  # only now that nothing is left to refuse this run
            path.unlink()
        self.writer = RunWriter(
            folder,
            to_toml(scenario),
            dict(zip(chosen, places.tolist(), strict=True)),
            [ibr.name for ibr in scenario.ibrs],
            solver=grid.solver != "exact" and grid.solver,
            partial=self._columns is not None,
        )
        self.signals = SignalCollector(
            SignalFiles(folder, grid.signals.channels, self.segment_steps),
            lambda count: _require_space_for_signals(folder, kept * (disk_bytes + 4 * count)),
        )
        self._checkpoints: dict[int, NDArray[np.uint8]] = {}
        self._lock = threading.Lock()
        self._failure: OSError | None = None

    def start_segment(self, step: int, checkpoint: NDArray[np.uint8]) -> None:
        """Called between steps, by the thread that steps; the files follow when rows get there."""
        self._checkpoints[step] = checkpoint

    def drain(self, loop: Loop, last: bool = False) -> None:
        """Write what the loop has produced, with its signals. Any thread may call it."""
        with self._lock:
            if self._failure:
                raise self._failure
            produced = loop.produced
            try:
                while loop.consumed < produced:
                    loop.consumed = self._write_from(loop, produced)
                (self.signals.finish if last else self.signals.write)(produced)
            except OSError as error:
                self._failure = error  # half a block may be out: nothing can follow it
                raise

    def _write_from(self, loop: Loop, produced: int) -> int:
        step = loop.consumed
        if step in self._checkpoints:
            self.writer.rotate(step, self._checkpoints.pop(step))
        row = step % len(self.waveforms)
        count = min(
            produced - step,
            len(self.waveforms) - row,
            self.segment_steps - step % self.segment_steps,
        )
        block = self.waveforms[row : row + count], self.switching[row : row + count]
        self._write_edges(loop, step + count)
        kept = block[0] if self._columns is None else block[0].take(self._columns, axis=1)
        self.writer.append(kept, block[1])
        for listener in self.listeners:
            listener(step, *block)
        return step + count

    def _write_edges(self, loop: Loop, end_step: int) -> None:
        while waiting := loop.edges_produced - loop.edges_consumed:
            edges = self.edges[loop.edges_consumed % len(self.edges) :][:waiting]
            if not (count := bisect_left(edges[:, 0], end_step)):
                return
            self.writer.append_edges(edges[:count])
            loop.edges_consumed += count


def _require_space(folder: Path, waveform_bytes: int) -> None:
    needed, free = waveform_bytes + _REPORT_BYTES, shutil.disk_usage(folder).free
    free += sum(path.lstat().st_size for path in earlier_run(folder))
    if needed > free:
        raise OSError(
            f"this run needs {needed / 1e6:,.0f} MB of disk and {folder} has {free / 1e6:,.0f} MB"
            " free: shorten it with --duration, keep fewer channels with run.record, or choose"
            " another disk with --out"
        )


def _require_space_for_signals(folder: Path, total_bytes: int) -> None:
    """Ends the run at once, where it would otherwise fill the disk first."""
    try:
        _require_space(folder, total_bytes)
    except OSError as error:
        raise OSError(errno.ENOSPC, f"with its recorded signals, {error}") from None
