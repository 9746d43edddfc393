"""Gathers what the controllers record, in this process or in nodes, into the run folder."""

import itertools
import threading
from collections.abc import Callable
from typing import Any

from droopline.plant.stepping.signal_decoding import held_values, parse_block
from droopline.plant.stepping.signal_stream import Stream
from droopline.protocol import messages
from droopline.protocol.broker_client import Stopwatch
from droopline.protocol.messages import MOST_SIGNALS, Message
from droopline.protocol.signal_blocks import FOREVER, Block, BlockCutter
from droopline.results.folder.signal_files import SignalFiles

_VALUES_AT_ONCE = 1 << 21
_IN_FLIGHT_S = 0.5  # for what a lost node had already sent
_LONGEST_WAIT_S = 30.0


class SignalCollector:
    """`require_space(count)` raises OSError unless the disk takes that many signals."""

    def __init__(self, files: SignalFiles, require_space: Callable[[int], None]) -> None:
        self._files, self._require_space = files, require_space
        self._acknowledge: Callable[[list[Message]], None] | None = None
        self._reachable: Callable[[], bool] = lambda: False
        self._tapes: list[tuple[str, Any, BlockCutter]] = []
        self._streams: dict[float, Stream] = {}  # by the number that its node was given
        self._numbers = itertools.count()
        self._on_channel: dict[int, Stream] = {}
        self._lost: dict[str, tuple[int, int]] = {}  # by IBR: the first step, and how many
        self._troubles: dict[tuple[str, str], str] = {}  # by IBR and kind, the first
        self._arrival = threading.Event()

    def follow(self, ibr: str, tape: Any) -> None:
        """Take the signals of a law in this process."""
        if tape is not None:
            self._tapes.append((ibr, tape, BlockCutter()))

    def use_broker(
        self, acknowledge: Callable[[list[Message]], None], reachable: Callable[[], bool]
    ) -> None:
        """The broker passes signals on, for as long as it is `reachable`."""
        self._acknowledge, self._reachable = acknowledge, reachable

    def attach(self, ibr: str, channel: int, request: Message) -> Message:
        """Returns what to add to the node's `attached` message."""
        if request.get("records") is not True:
            return {}
        if self._acknowledge is None:
            self._warn(ibr, "broker", "the broker is too old to pass on any signals it records")
            return {}
        number = next(self._numbers)
        self._streams[number] = self._on_channel[channel] = Stream(ibr)
        return {"stream": number}

    def hand_to(self, channel: int, step: int) -> None:
        if stream := self._on_channel.get(channel ^ 1):
            stream.give_up_control(step)
        if stream := self._on_channel.get(channel):
            stream.take_control(step)

    def detach(self, channel: int, step: int, alive: bool) -> None:
        """A node that is `alive` has reported its failure, and will still send what it has."""
        if stream := self._on_channel.pop(channel, None):
            stream.give_up_control(step)
            stream.attached = False
            if not alive:
                stream.patience_s = _IN_FLIGHT_S if stream.has_names else 0.0

    def receive(self, ibr: str, data: bytes) -> None:
        """A `signals` message, which the broker vouches is from a node of that IBR."""
        message = messages.unpack(data)
        number = message.get("stream")
        stream = self._streams.get(number) if isinstance(number, int | float) else None
        try:
            if stream is None or stream.ibr != ibr:
                raise ValueError(f"{messages.brief(number)} is not its stream")
            stream.accept(parse_block(message))
        except ValueError as error:
            self._warn(ibr, "malformed", f"signals were ignored: {messages.printable(error)}")
        self._arrival.set()

    def write(self, end_step: int) -> None:
        """Store what has come for the steps whose waveforms are on disk. Raises OSError."""
        for ibr, tape, cutter in self._tapes:
            cutter.add(*tape.drain())
            for block in cutter.cut(end_step) if cutter.names else ():
                self._store(ibr, block, range(block.start, block.until))
        news = []
        for number, stream in self._streams.copy().items():
            for block, steps in stream.due(end_step):
                self._store(stream.ibr, block, steps)
            # A node that has sent its last block need not stay for the run to get there.
            until = FOREVER if stream.received == FOREVER else stream.stored
            if until > stream.acknowledged:
                stream.acknowledged = until
                extent = {} if until == FOREVER else {"until": until}
                news.append({"name": stream.ibr, "stream": number} | extent)
        if news and self._acknowledge:
            self._acknowledge(news)

    def finish(self, end_step: int) -> None:
        """Wait for the nodes that still owe signals, while more comes. Raises OSError."""
        stopwatch, waited, heard_at, progress = Stopwatch(), 0.0, 0.0, 0
        streams = list(self._streams.values())
        try:
            while True:
                self._arrival.clear()
                self.write(end_step)
                owing = [stream for stream in streams if stream.in_control(stream.stored, end_step)]
                waited += stopwatch.lap()
                if (stored := sum(stream.stored for stream in streams)) > progress:
                    heard_at, progress = waited, stored
                hopeful = any(waited - heard_at < stream.patience_s for stream in owing)
                if not (hopeful and self._reachable() and waited < _LONGEST_WAIT_S):
                    break
                self._arrival.wait(0.05)
            self._files.pad(end_step)
        finally:
            for stream in streams:
                for steps in stream.in_control(stream.stored, end_step):
                    if stream.has_names:
                        self._note_loss(stream.ibr, steps)
                    elif stream.attached:
                        self._warn(stream.ibr, "unheard", "if it recorded signals, none arrived")

    def warnings(self) -> list[str]:
        losses = [
            f"{ibr}: the recorded signals of {count:,} steps were lost on their way from its node"
            f" and read NaN, the first at step {first}"
            for ibr, (first, count) in self._lost.items()
        ]
        return sorted([*self._files.warnings, *losses, *self._troubles.copy().values()])

    def _store(self, ibr: str, block: Block, steps: range) -> None:
        self._add_names(ibr, block.names)
        if block.lost:
            self._note_loss(ibr, steps)
        elif block.names:
            numbers, stride = self._files.numbers[ibr], _VALUES_AT_ONCE // len(block.names)
            for first in steps[::stride]:
                part = range(first, min(first + stride, steps.stop))
                for name, values in zip(block.names, held_values(block, part), strict=True):
                    if name in numbers:
                        self._files.write(numbers[name], first, values)

    def _add_names(self, ibr: str, names: list[str]) -> None:
        known = self._files.numbers.get(ibr, {})
        new, room = [name for name in names if name not in known], MOST_SIGNALS - len(known)
        if len(new) > room:
            self._warn(
                ibr, "names", f"signals from {new[room]} on are over {MOST_SIGNALS}: left out"
            )
        if new := new[:room]:
            self._require_space(len(self._files.channels) + len(new))
            self._files.add(ibr, new)

    def _note_loss(self, ibr: str, steps: range) -> None:
        first, count = self._lost.get(ibr, (steps.start, 0))
        self._lost[ibr] = min(first, steps.start), count + len(steps)

    def _warn(self, ibr: str, kind: str, text: str) -> None:
        self._troubles.setdefault((ibr, kind), f"{ibr}: {text}")
