"""Sends what a node's law records to the plant, through the broker and off the step path."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from droopline.controllers.tape import Tape
from droopline.protocol.broker_client import BrokerClient, Stopwatch
from droopline.protocol.messages import SILENCE_S, Message
from droopline.protocol.signal_blocks import FOREVER, Block, BlockCutter

log = logging.getLogger("droopline")

_LOOK_S = 0.05
_RESEND_S = 1.0
_WINDOW = 16  # blocks that are sent and not yet stored
_MOST_BYTES = 64 << 20  # kept for a plant that stores nothing; later steps are lost
_MOST_BLOCKS = 4096


class SignalSender:
    """Keeps each block until the plant has stored it, so a broken connection loses nothing.

    `stream` is the plant's number for this node, or None if the run takes no signals. `served`
    counts the measurements that the law has answered.
    """

    def __init__(
        self, tape: Tape, broker: BrokerClient, stream: int | None, served: Callable[[], int]
    ) -> None:
        self._tape, self._broker, self._stream, self._served = tape, broker, stream, served
        self._cutter = BlockCutter()
        self._blocks: deque[Block] = deque()
        self._sent = self._bytes = 0  # of `_blocks`
        self._stored = 0  # the plant has all steps before this
        self._skipped: int | None = None  # a step's number is at least this above its count
        self._closing = self._ended = False
        self._wake = threading.Event()
        work = self._discard if stream is None else self._send_all
        self._thread = threading.Thread(target=work, name="signals", daemon=True)
        self._thread.start()

    def hear(self, message: Message) -> None:
        """Take any message from the broker."""
        if message["type"] == "stored" and message.get("stream") == self._stream:
            self._stored = max(self._stored, message.get("until", FOREVER))
            self._wake.set()
        elif message["type"] == "end":
            self._ended = True
            self._wake.set()

    def close(self) -> None:
        """The law has taken its last step. Waits only while the plant goes on storing."""
        self._closing = True
        self._wake.set()
        self._thread.join()

    def _send_all(self) -> None:
        stopwatch, unheard, unsent = Stopwatch(), 0.0, 0.0
        while True:
            self._wake.wait(_LOOK_S)
            self._wake.clear()
            last, elapsed = self._closing, stopwatch.lap()
            unheard, unsent = unheard + elapsed * last, unsent + elapsed
            if self._forget_stored() or not self._blocks:
                unheard = unsent = 0.0
            if unsent > _RESEND_S:
                self._sent, unsent = 0, 0.0
            self._collect(last)
            while self._sent < min(_WINDOW, len(self._blocks)):
                fields = self._blocks[self._sent].fields()
                self._broker.send("signals", stream=self._stream, **fields)
                self._sent += 1
            hopeless = self._ended or self._broker.lost or unheard > SILENCE_S
            if last and (hopeless or not (self._blocks and self._cutter.names)):
                return

    def _forget_stored(self) -> bool:
        before = len(self._blocks)
        while self._blocks and self._blocks[0].until <= self._stored:
            self._bytes -= len(self._blocks.popleft().entries)
            self._sent = max(0, self._sent - 1)
        return len(self._blocks) < before

    def _collect(self, last: bool) -> None:
        served = self._served()
        latest = self._cutter.add(*self._tape.drain())
        if latest is not None:
            self._skipped = latest - self._served()
        if last:
            until = FOREVER
        elif self._skipped is None:
            return
        else:  # the latest step may be under way; and a value is held through steps with no entry
            until = max(latest or 0, served + self._skipped)
        for block in self._cutter.cut(until):
            self._keep(block)

    def _keep(self, block: Block) -> None:
        if self._bytes >= _MOST_BYTES or len(self._blocks) >= _MOST_BLOCKS:
            start = self._blocks.pop().start if self._blocks[-1].lost else block.start
            self._sent = min(self._sent, len(self._blocks))
            block = replace(block, start=start, entries=b"", lost=True)
        self._blocks.append(block)
        self._bytes += len(block.entries)

    def _discard(self) -> None:
        told = False
        while not self._closing:
            self._wake.wait(_LOOK_S)
            self._wake.clear()
            if self._tape.drain()[0] and not told:
                log.warning("recorded signals are dropped: the broker or the plant takes none")
                told = True
