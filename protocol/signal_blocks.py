"""Recorded signals as they travel: in blocks of steps that each stand alone (docs/protocol.md).

NumPy is not used here, because a node does not load it.
"""

from bisect import bisect_left
from dataclasses import dataclass

from droopline.protocol.messages import Message

FOREVER = 2**63 - 1  # where a stream's last block ends

_ENTRY_BYTES = 16  # as on a tape: int64 step, int32 signal, float32 value; little-endian
_MOST_ENTRIES = 1 << 15  # half of what a message may hold


@dataclass(frozen=True)
class Block:
    """From `start` up to `until`, a signal has its latest entry's value, or NaN if it has none."""

    start: int
    until: int
    names: list[str]
    entries: bytes  # in order of step
    lost: bool = False  # the node could not keep what it recorded in these steps

    def fields(self) -> Message:
        """Of its `signals` message."""
        fields = {"from": self.start, "names": self.names, "entries": self.entries}
        if self.until != FOREVER:
            fields["until"] = self.until
        return fields | {"lost": self.lost}


class BlockCutter:
    """Cuts what is drained from one tape into consecutive blocks."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._start = 0
        self._uncut = self._held = b""

    def add(self, names: list[str], entries: bytes) -> int | None:
        """Returns the step of the latest of these entries."""
        self.names = names
        self._uncut += entries
        return _steps(entries)[-1] if entries else None

    def cut(self, until: int) -> list[Block]:
        """Every entry of a step before `until` must have been added."""
        blocks, steps, first = [], _steps(self._uncut), 0
        while self._start < until:
            end = until
            if len(steps) > first + _MOST_ENTRIES:
                end = min(until, max(self._start + 1, steps[first + _MOST_ENTRIES]))
            after = bisect_left(steps, end, first)
            entries = self._held + self._uncut[first * _ENTRY_BYTES : after * _ENTRY_BYTES]
            blocks.append(Block(self._start, end, self.names, entries))
            self._held = _latest_of_each(entries, len(self.names))
            self._start, first = end, after
        self._uncut = self._uncut[first * _ENTRY_BYTES :]
        return blocks


def _steps(entries: bytes) -> memoryview:
    return memoryview(entries).cast("q")[::2]


def _latest_of_each(entries: bytes, count: int) -> bytes:
    signals = entries[8::_ENTRY_BYTES]  # a signal's number fits its lowest byte
    places = sorted(signals.rfind(signal) * _ENTRY_BYTES for signal in range(count))
    return b"".join(entries[place : place + _ENTRY_BYTES] for place in places if place >= 0)
