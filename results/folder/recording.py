"""Reads a run folder's rows a block at a time, so that memory does not grow with the run."""

import contextlib
import json
import os
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from droopline.results.folder import store

Chunk = tuple[int, NDArray[np.float32], NDArray[np.uint8]]  # first step, waveforms, switching

_CHUNK_BYTES = 1 << 20
_MIN_CHUNK_ROWS = 256


@dataclass(frozen=True)
class _Table:
    """Where the rows of one .npy file are. Only plain numbers are accepted, never a pickle."""

    path: Path
    dtype: np.dtype[Any]
    offset: int
    rows: int
    columns: int
    cut_short: bool

    @classmethod
    def inspect(cls, path: Path, dtype: np.dtype[Any], columns: int) -> "_Table":
        with path.open("rb") as file:
            try:
                np.lib.format.read_magic(file)
                shape, by_column, found = np.lib.format.read_array_header_1_0(file)
            except Exception:  # NumPy lets its parser's many errors through
                raise ValueError(f"{path} is damaged: it has no NumPy header") from None
            width = (1,) if len(shape) == 1 else shape[1:]
            if found != dtype or by_column or width != (columns,) or shape[0] < 0:
                raise ValueError(f"{path} is damaged: expected {columns} columns of {dtype}")
            # A copy that was cut short has fewer rows than its header says.
            stored = (os.fstat(file.fileno()).st_size - file.tell()) // (columns * dtype.itemsize)
            return cls(path, dtype, file.tell(), min(shape[0], stored), columns, stored < shape[0])

    def read(self, file: BinaryIO, row: int, count: int) -> NDArray[Any]:
        rows = np.empty((count, self.columns), self.dtype)
        file.seek(self.offset + row * rows.strides[0])
        if count and file.readinto(rows.data.cast("B")) != rows.nbytes:  # type: ignore[attr-defined]
            raise ValueError(f"{self.path} has changed since the run was opened")
        return rows


class Recording:
    """The rows from `first_step` up to `end_step`, as they were on disk when it was made."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._identity = _identity(folder)
        layout = _read_layout(folder)
        self.columns: dict[str, int] = layout["waveforms"]
        self.ibrs: list[str] = layout["switching"]
        self.solver: str = layout.get("solver", "exact")
        self.partial = bool(layout.get("partial"))  # `run.record` left channels out
        self._segments: list[tuple[int, int, _Table, _Table]] = []
        self._edges: dict[int, _Table] = {}  # by the first step of their segment
        width = max(self.columns.values()) + 1
        for start in store.segment_starts(folder):
            waveforms, switching = (
                _Table.inspect(store.segment_path(folder, kind, start), np.dtype(dtype), columns)
                for kind, dtype, columns in (
                    ("waveforms", "<f4", width),
                    ("switching", "u1", len(self.ibrs)),
                )
            )
            if self._segments and self._segments[-1][1] != start:
                self._segments.clear()  # rows are handed out without gaps
            end = start + min(waveforms.rows, switching.rows)
            if (path := store.segment_path(folder, "edges", start)).exists():
                edges = _Table.inspect(path, np.dtype("<i8"), store.EDGE_COLUMNS)
                self._edges[start] = edges
                if edges.cut_short:  # even the last sample that it names may have had more
                    with path.open("rb") as file:
                        last = edges.read(file, edges.rows - 1, 1)[0, 0] if edges.rows else start
                    end = min(end, max(start, int(last)))
            self._segments.append((start, end, waveforms, switching))
        self.first_step = self._segments[0][0] if self._segments else 0
        self.end_step = self._segments[-1][1] if self._segments else 0
        self.has_edges = bool(self._edges)
        self.journal = _read_journal(folder / store.JOURNAL)
        self._chunk_rows = max(_MIN_CHUNK_ROWS, _CHUNK_BYTES // (4 * width))
        self._signal_numbers = _read_signal_numbers(folder / store.SIGNALS)
        # The files are numbered as the signals arrived, which differs from run to run.
        place = {ibr: n for n, ibr in enumerate(self.ibrs)}
        self.recorded: list[str] = sorted(
            self._signal_numbers, key=lambda name: (place.get(name.rpartition(".")[0], -1), name)
        )

    def chunks(self, start_step: int = 0, end_step: int | None = None) -> Iterator[Chunk]:
        """Consecutive blocks that cover the recorded part of a range of steps."""
        for first, end, waveforms, switching in self._segments:
            stop = end if end_step is None else min(end, end_step)
            steps = range(max(first, start_step), stop, self._chunk_rows)
            if not steps:
                continue
            with self._open(waveforms.path) as analog, self._open(switching.path) as digital:
                for step in steps:
                    rows = step - first, min(steps.step, stop - step)
                    yield step, waveforms.read(analog, *rows), switching.read(digital, *rows)

    def edges(self, step: int, switching: NDArray[np.uint8]) -> NDArray[np.int64]:
        """The rows of edges.npy for one of `chunks`. Raises ValueError if they do not fit it."""
        marked = switching & store.EDGED != 0
        first = max(segment[0] for segment in self._segments if segment[0] <= step)
        if not (table := self._edges.get(first)):
            if marked.any():
                name = store.segment_path(self.folder, "edges", first).name
                raise ValueError(
                    f"{self.folder} is damaged: its bridges switched inside samples, and it has"
                    f" no {name}"
                )
            return np.empty((0, store.EDGE_COLUMNS), np.int64)
        with self._open(table.path) as file:
            begin, end = (
                bisect_left(range(table.rows), at, key=lambda row: table.read(file, row, 1)[0, 0])
                for at in (step, step + len(switching))
            )
            edges = table.read(file, begin, max(0, end - begin))
        if fault := _edge_fault(edges - [step, 0, 0, 0], marked & (switching & store.BLOCKED == 0)):
            stop = step + len(switching)
            raise ValueError(f"{table.path} is damaged: between steps {step} and {stop}, {fault}")
        return edges

    def signal(self, name: str, steps: range) -> NDArray[np.float32]:
        """One of `recorded`, a value to each step; NaN where none was recorded, or it was lost.

        Raises KeyError for another name, and ValueError for steps outside the recording.
        """
        number = self._signal_numbers[name]
        if steps.step < 0:
            return self.signal(name, steps[::-1])[::-1]
        if steps and not self.first_step <= steps[0] <= steps[-1] < self.end_step:
            raise ValueError(
                f"{steps} is outside the recorded range({self.first_step}, {self.end_step})"
            )
        values = np.full(len(steps), np.nan, np.float32)
        try:
            for first, end, waveforms, _ in self._segments:
                if (at := bisect_left(steps, first)) == bisect_left(steps, end):
                    continue
                path = store.signal_path(self.folder, number, first)
                if not path.exists():  # not yet recorded, unless the whole segment is gone
                    waveforms.path.stat()
                    continue
                table = _Table.inspect(path, np.dtype("<f4"), 1)
                stop = bisect_left(steps, min(end, first + table.rows))
                stride = max(1, _CHUNK_BYTES // (4 * steps.step))
                with path.open("rb") as file:
                    for n in range(at, stop, stride):
                        part = steps[n : min(n + stride, stop)]
                        rows = table.read(file, part[0] - first, part[-1] - part[0] + 1)
                        values[n : n + len(part)] = rows[:: steps.step, 0]
        finally:
            self.require_same_run()
        return values

    def require_same_run(self) -> None:
        """Call it after opening or reading a file, to know that the file was this run's."""
        if _identity(self.folder) != self._identity:
            raise ValueError(
                f"{self.folder} was replaced or removed after this run was opened:"
                " give each run that you keep a folder of its own"
            )

    @contextlib.contextmanager
    def _open(self, path: Path) -> Iterator[BinaryIO]:
        with contextlib.ExitStack() as stack:
            try:
                file = stack.enter_context(path.open("rb"))
            finally:
                self.require_same_run()
            yield file


def _edge_fault(edges: NDArray[np.int64], marked: NDArray[np.bool_]) -> str:
    """What is wrong with edges whose steps count from the first row of `marked`; or ""."""
    if ((edges < [0, 0, 1, 0]) | (edges >= [*marked.shape, store.TICKS, store.BLOCKED])).any():
        return "an edge's step, IBR, tick or state is out of range"
    places = edges[:, 0] * marked.shape[1] + edges[:, 1]
    if (np.diff(places * store.TICKS + edges[:, 2]) <= 0).any():
        return "its edges are out of order"
    counts = np.bincount(places, minlength=marked.size)
    if (counts > store.MOST_EDGES).any() or ((counts > 0) != marked.ravel()).any():
        return "its edges are not those of the samples that the switching file marks"
    return ""


def _identity(folder: Path) -> tuple[int, int] | None:
    """Of the list of channels, which each run writes once."""
    try:
        status = (folder / store.CHANNELS).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def read_json(path: Path, newest: int = store.FORMAT) -> dict[str, Any]:
    """One of a folder's JSON files, refused if a later version wrote it."""
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise ValueError(f"{path} was not written by Droopline: it has no format number")
    if content["format"] > newest:
        raise ValueError(
            f"{path.parent} has format {content['format']} and this version reads up to"
            f" {newest}: upgrade Droopline"
        )
    return content


def _read_layout(folder: Path) -> dict[str, Any]:
    path = folder / store.CHANNELS
    if not path.is_file():
        raise ValueError(f"{folder} is not a run folder: {_why_not(folder)}")
    layout = read_json(path)
    columns, ibrs = layout.get("waveforms"), layout.get("switching")
    if not (
        (isinstance(columns, dict) and isinstance(ibrs, list) and columns and ibrs)
        and all(isinstance(column, int) and column >= 0 for column in columns.values())
        and all(isinstance(name, str) for name in ibrs)
    ):
        raise ValueError(f"{path} is damaged: it does not list the channels")
    if layout.get("solver", "exact") not in ("exact", "exact_live", "sparse"):
        raise ValueError(f"{path} names a solver that this version lacks: upgrade Droopline")
    return layout


def _read_signal_numbers(path: Path) -> dict[str, int]:
    names = read_json(path).get("signals") if path.is_file() else []
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise ValueError(f"{path} is damaged: it does not list the recorded signals")
    return {name: number for number, name in enumerate(names)}


def _why_not(folder: Path) -> str:
    if not folder.exists():
        return "it does not exist"
    if not folder.is_dir():
        return "it is a file; name the folder that holds summary.json"
    inner = sorted(folder.glob(f"*/{store.CHANNELS}"))
    return f"it has no {store.CHANNELS}" + (f"; did you mean {inner[-1].parent}?" if inner else "")


def _read_journal(path: Path) -> list[dict[str, Any]]:
    entries = []
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        try:
            entry = json.loads(line)
        except (ValueError, RecursionError):
            continue  # torn by a kill or a full disk
        if isinstance(entry, dict) and isinstance(entry.get("step"), int) and "action" in entry:
            entries.append(entry)
    return entries
