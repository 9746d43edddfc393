"""Writes a run folder so that it opens whenever the writer dies (docs/results.md)."""

import json
import os
import re
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMAT = 1
FORMAT_WITH_EDGES = 2  # in the summary, so that a version that would overlook them refuses the run
SCENARIO = "scenario.toml"
SUMMARY = "summary.json"
CHANNELS = "channels.json"
SIGNALS = "signals.json"
JOURNAL = "journal.jsonl"

# Bits of a byte in switching.npy, above the three legs (a is bit 0).
BLOCKED = 8
MISSED = 16
EDGED = 32  # the bridge switches again inside this sample

# A row of edges.npy is a step, an IBR's column, a tick inside that sample, and the state from then.
EDGE_COLUMNS = 4
TICKS = 4096  # to a sample
MOST_EDGES = 15  # of one bridge in one sample

HEADER_BYTES = 128


def segment_path(folder: Path, kind: str, first_step: int) -> Path:
    """The "waveforms", "switching", "edges" or "state" file of the segment from a step on."""
    return folder / (f"{kind}.{first_step}.npy" if first_step else f"{kind}.npy")


def signal_path(folder: Path, number: int, first_step: int) -> Path:
    """One segment of the recorded signal with that place in signals.json."""
    return segment_path(folder, f"signal-{number}", first_step)


def segment_starts(folder: Path) -> list[int]:
    """First steps of the segments on disk, ascending. Only an endless run has several."""
    found = (re.fullmatch(r"waveforms(?:\.(\d+))?\.npy", name) for name in os.listdir(folder))
    return sorted(int(match[1] or 0) for match in found if match)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Replace a file in one move, so that a reader never sees half of it."""
    draft = path.with_name(path.name + ".tmp")
    try:
        text = json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False)
        draft.write_text(text + "\n", encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def npy_header(dtype: str, shape: tuple[int, ...]) -> bytes:
    """Always HEADER_BYTES long, so that it can be rewritten as the array grows."""
    text = repr({"descr": dtype, "fortran_order": False, "shape": shape}).ljust(HEADER_BYTES - 11)
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(text) + 1) + text.encode() + b"\n"


class GrowingArray:
    """A two-dimensional .npy file whose header counts only rows that are wholly written."""

    def __init__(self, path: Path, dtype: str, columns: int) -> None:
        self._dtype, self._columns, self._rows = dtype, columns, 0
        draft = path.with_name(path.name + ".tmp")
        self._file = draft.open("wb", buffering=0)
        self._write_header()
        self._file.seek(HEADER_BYTES)
        draft.replace(path)

    def append(self, rows: NDArray[Any]) -> None:
        pending = rows.data.cast("B")
        while pending:
            pending = pending[self._file.write(pending) :]
        self._rows += len(rows)
        self._write_header()

    def close(self) -> None:
        self._file.close()

    def _write_header(self) -> None:
        header = npy_header(self._dtype, (self._rows, self._columns))
        os.pwrite(self._file.fileno(), header, 0)


class RunWriter:
    """Streams one run into its folder."""

    def __init__(
        self,
        folder: Path,
        scenario_toml: str,
        channels: Mapping[str, int],
        ibrs: list[str],
        **remarks: object,
    ) -> None:
        """`remarks` go into the list of channels, where they are true."""
        self.folder = folder
        self._widths = max(channels.values()) + 1, len(ibrs)
        with (folder / SCENARIO).open("x", encoding="utf-8") as file:  # claims the folder
            file.write(scenario_toml)
        layout = {"format": FORMAT, "waveforms": channels, "switching": ibrs}
        write_json(folder / CHANNELS, layout | {key: v for key, v in remarks.items() if v})
        self._journal = (folder / JOURNAL).open("wb", buffering=0)
        self._format = FORMAT
        self._edges: GrowingArray | None = None  # made at a segment's first edge
        self._open_segment(0)
        self.mark_running()
        self._reserve = folder / "reserve.tmp"
        self._reserve.write_bytes(bytes(65536 + 8192 * len(ibrs)))

    def append(self, waveforms: NDArray[np.float32], switching: NDArray[np.uint8]) -> None:
        self._switching.append(switching)
        self._waveforms.append(waveforms)

    def append_edges(self, edges: NDArray[np.int64]) -> None:
        """Call it before `append` of their samples, so that a kill leaves none without them."""
        if self._format != FORMAT_WITH_EDGES:
            self._format = FORMAT_WITH_EDGES
            self.write_summary(self._summary)
        if not self._edges:
            path = segment_path(self.folder, "edges", self._first_step)
            self._edges = GrowingArray(path, "<i8", EDGE_COLUMNS)
        self._edges.append(edges)

    def save_state(self, step: int, state: NDArray[np.uint8]) -> None:
        """Keep the plant's state at the start of a segment, for a replay."""
        np.save(segment_path(self.folder, "state", step), state)

    def rotate(self, first_step: int, state: NDArray[np.uint8]) -> None:
        """Start a segment, with the plant state that replays it, and keep just one before it."""
        self._close_segment()
        self.save_state(first_step, state)
        self._open_segment(first_step)
        for old in segment_starts(self.folder)[:-2]:
            for kind in ("waveforms", "switching", "edges", "state"):
                segment_path(self.folder, kind, old).unlink(missing_ok=True)
            for path in list(self.folder.glob("signal-*.npy")):
                if re.fullmatch(rf"signal-\d+\.{old}" if old else r"signal-\d+", path.stem):
                    path.unlink()

    def note(self, entry: Mapping[str, Any]) -> None:
        """Add a line to the journal of what the scenario did not foresee."""
        self._journal.write(json.dumps(entry).encode() + b"\n")

    def mark_running(self, **whereabouts: str) -> None:
        """Write the summary that stands if the writer is killed."""
        reason = "it is still running, or was killed"
        self.write_summary({"status": "incomplete", "reason": reason, **whereabouts})

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        self._summary: Mapping[str, Any] = summary
        write_json(self.folder / SUMMARY, {"format": self._format, **summary})

    def close(self) -> None:
        """End the streams, and free the space kept so that a full disk still takes a summary."""
        self._close_segment()
        self._journal.close()
        self._reserve.unlink(missing_ok=True)

    def _close_segment(self) -> None:
        for array in filter(None, (self._waveforms, self._switching, self._edges)):
            array.close()

    def _open_segment(self, first_step: int) -> None:
        self._first_step = first_step
        self._edges = None
        analog, digital = self._widths
        self._switching = GrowingArray(
            segment_path(self.folder, "switching", first_step), "|u1", digital
        )
        self._waveforms = GrowingArray(
            segment_path(self.folder, "waveforms", first_step), "<f4", analog
        )
