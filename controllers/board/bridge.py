"""A board on a serial port, as the law of a node (docs/hardware.md)."""

import logging
import struct
from collections import deque
from collections.abc import Mapping
from typing import Any

import msgpack

from droopline.controllers.board.frames import MAX_PAYLOAD
from droopline.controllers.board.line import Kind, SerialLine
from droopline.protocol.messages import BLOCKED, printable
from droopline.protocol.step_link.law import Law, PythonLaw

log = logging.getLogger("droopline")

VERSION = 1

_MEASUREMENT = struct.Struct("<Q10f")
_MOST_RESETS = 3  # within one step


def serial_law(port: str, baud: int, parameters: Mapping[str, Any]) -> Law:
    """Raises OSError or ValueError if the port or the parameters will not do, and RuntimeError if
    no board answers."""
    board = _Board(SerialLine(port, baud), parameters)
    if warning := board.configure():
        log.warning("%s: %s", port, warning)
    return PythonLaw(board.decide)


class _Board:
    """Set-point changes are sent as they fall due, so a board needs no room for a schedule."""

    def __init__(self, line: SerialLine, parameters: Mapping[str, Any]) -> None:
        self._line = line
        self._parameters = dict(parameters)
        self._changes = deque(self._parameters.pop("setpoint_changes", []))

    def configure(self) -> str:
        """Start the board afresh, and return its warning, if any."""
        body = bytes([VERSION]) + msgpack.packb(self._parameters)
        if len(body) + 2 > MAX_PAYLOAD:
            raise ValueError(
                f"the parameters take {len(body) + 2} bytes, and a serial frame holds"
                f" {MAX_PAYLOAD}: shorten the IBR's options"
            )
        kind, remark = self._line.ask(Kind.CONFIGURE, body)
        if kind != Kind.ACCEPTED:
            raise ValueError(f"the board on {self._line.name} refuses: {_words(remark)}")
        return _words(remark)

    def decide(self, step: int, values: list[float], shadow: bool) -> int:
        while self._changes and self._changes[0]["step"] <= step:
            setpoints = {k: v for k, v in self._changes.popleft().items() if k != "step"}
            self._parameters |= setpoints
            self._ask(step, Kind.SETPOINTS, msgpack.packb(setpoints), Kind.ACCEPTED)
        kind = Kind.SHADOW if shadow else Kind.MEASURE
        state = self._ask(step, kind, _MEASUREMENT.pack(step, *values), Kind.DECISION)
        if len(state) != 1 or state[0] > BLOCKED:
            raise self._failure(step, f"decided {state[:8].hex(' ')!r}, not one byte from 0 to 8")
        return state[0]

    def _ask(self, step: int, kind: Kind, body: bytes, expected: Kind) -> bytes:
        for _ in range(_MOST_RESETS):
            answer, content = self._line.ask(kind, body)
            if answer == expected:
                return content
            if answer != Kind.UNCONFIGURED:
                raise self._failure(step, f"answered {answer.name.lower()}: {_words(content)}")
            log.warning("%s: the board was reset at step %d, and rejoins", self._line.name, step)
            try:
                self.configure()
            except ValueError as error:  # no longer bad input: the run is under way
                raise RuntimeError(str(error)) from None
        raise self._failure(step, "resets again and again")

    def _failure(self, step: int, what: str) -> RuntimeError:
        return RuntimeError(f"at step {step} the board on {self._line.name} {what}")


def _words(content: bytes) -> str:
    return printable(content.decode(errors="replace"))
