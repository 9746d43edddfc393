"""What one controller records, between its arrival at the plant and the run folder."""

from collections import deque
from collections.abc import Iterator

from droopline.protocol.messages import SILENCE_S
from droopline.protocol.signal_blocks import FOREVER, Block

_MOST_BYTES = 32 << 20  # waiting for the disk; a node sends the rest again
_BLOCK_BYTES = 1024  # what a block costs beside its entries and names


class Stream:
    """One thread may `accept`, one hand over control, and one take what is `due`."""

    def __init__(self, ibr: str) -> None:
        self.ibr = ibr
        self.received = self.stored = self.acknowledged = 0  # each: all steps before this one
        self.has_names = False
        self.attached = True
        self.patience_s = SILENCE_S  # at the run's end, for the next block
        self._turns: list[list[int]] = []  # first step and end of each time in control
        self._blocks: deque[Block] = deque()
        self._bytes_in = self._bytes_out = 0

    def take_control(self, step: int) -> None:
        self._turns.append([step, FOREVER])

    def give_up_control(self, step: int) -> None:
        if self._turns:
            self._turns[-1][1] = min(self._turns[-1][1], step)

    def in_control(self, start: int, until: int) -> list[range]:
        """Those of these steps in which this controller drove its IBR."""
        spans = (range(max(start, first), min(until, end)) for first, end in list(self._turns))
        return [span for span in spans if span]

    def accept(self, block: Block) -> None:
        """Ignores a block that is repeated, follows a missing one, or finds no room."""
        if block.until <= self.received:
            self.acknowledged = 0  # the node has not heard
        elif block.start <= self.received and self._bytes_in - self._bytes_out < _MOST_BYTES:
            self._bytes_in += _size(block)
            self.has_names |= bool(block.names)
            self._blocks.append(block)
            self.received = block.until

    def due(self, end_step: int) -> Iterator[tuple[Block, range]]:
        """What has come for steps before `end_step`, and counts. Each step is given once."""
        if not (self.attached or self.in_control(end_step, FOREVER)):
            end_step = FOREVER  # nothing later counts, so nothing need be kept
        while self._blocks and self.stored < end_step:
            block = self._blocks[0]
            until = min(block.until, end_step)
            for steps in self.in_control(self.stored, until):
                yield block, steps
            self.stored = until
            if until == block.until:
                self._bytes_out += _size(self._blocks.popleft())


def _size(block: Block) -> int:
    return len(block.entries) + 256 * len(block.names) + _BLOCK_BYTES
