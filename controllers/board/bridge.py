"""A board on a serial port, as the law of a node (docs/hardware.md)."""

import logging
import struct
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import msgpack

from droopline.controllers.board.line import Kind, SerialLine
from droopline.protocol.messages import BLOCKED, Reply, printable
from droopline.protocol.step_link.law import Law, PythonLaw, check_plan

log = logging.getLogger("droopline")

VERSION = 2  # the first has no plans

_MEASUREMENT = struct.Struct("<Q10f")
_LONGEST_CONFIGURATION = 1024  # bytes; firmware of version 1 ignores a longer frame
_MOST_RESETS = 3  # within one step


def serial_law(port: str, baud: int, parameters: Mapping[str, Any]) -> Law:
    """Raises OSError or ValueError if the port or the parameters will not do, and RuntimeError if
    no board answers."""
    board = _Board(SerialLine(port, baud), parameters)
    try:
        warning = board.configure()
    except ValueError as refusal:
        if "speaks version 1 of" not in str(refusal):
            raise
        board.version = 1
        warning = board.configure()
    if warning:
        log.warning("%s: %s", port, warning)
    if parameters["controller"] != "droop_mpc" and parameters.get("setpoint_changes"):
        log.warning("%s: the controller will not see its set-points change", port)
    return PythonLaw(board.decide, plans=board.version > 1 and _may_plan(parameters))


def _may_plan(parameters: Mapping[str, Any]) -> bool:
    reach = parameters.get("control_period", 0), parameters.get("plan_tail", 0)
    period, tail = (round(time / parameters["sample_time"]) for time in reach)
    return bool(period > 1 or tail or parameters["controller"] != "droop_mpc")


class _Board:
    """Set-point changes are sent as they fall due, so a board needs no room for a schedule."""

    def __init__(self, line: SerialLine, parameters: Mapping[str, Any]) -> None:
        self.version = VERSION
        self._line = line
        self._parameters = dict(parameters)
        self._changes = deque(self._parameters.pop("setpoint_changes", []))

    def configure(self) -> str:
        """Start the board afresh, and return its warning, if any."""
        body = bytes([self.version]) + msgpack.packb(self._parameters)
        if len(body) + 2 > _LONGEST_CONFIGURATION:
            raise ValueError(
                f"the parameters take {len(body) + 2} bytes, and a serial frame holds"
                f" {_LONGEST_CONFIGURATION}: shorten the IBR's options"
            )
        kind, remark = self._line.ask(Kind.CONFIGURE, body)
        if kind != Kind.ACCEPTED:
            raise ValueError(f"the board on {self._line.name} refuses: {_words(remark)}")
        return _words(remark)

    def decide(
        self,
        step: int,
        values: list[float],
        shadow: bool,
        _applied: int = -1,
        instead: Sequence[int] = (),
    ) -> Reply:
        while self._changes and self._changes[0]["step"] <= step:
            setpoints = {k: v for k, v in self._changes.popleft().items() if k != "step"}
            self._parameters |= setpoints
            self._ask(step, Kind.SETPOINTS, msgpack.packb(setpoints), Kind.ACCEPTED)
        kind = Kind.SHADOW if shadow else Kind.MEASURE
        entries = [
            tick << 4 | state for tick, state in zip(instead[::2], instead[1::2], strict=True)
        ]
        body = _MEASUREMENT.pack(step, *values) + struct.pack(f"<{len(entries)}I", *entries)
        answer, content = self._ask(step, kind, body, Kind.DECISION, Kind.PLAN)
        if answer == Kind.PLAN:
            return self._plan(step, content)
        if len(content) != 1 or content[0] > BLOCKED:
            raise self._failure(step, f"decided {content[:8].hex(' ')!r}, not one byte from 0 to 8")
        return content[0]

    def _plan(self, step: int, content: bytes) -> Reply:
        try:
            samples, *entries = struct.unpack(f"<H{len(content) // 4}I", content)
            states = [part for entry in entries for part in divmod(entry, 16)]
            check_plan(samples, states)
        except (struct.error, ValueError) as error:
            raise self._failure(step, f"sent a faulty plan: {error}") from None
        return samples, states

    def _ask(self, step: int, kind: Kind, body: bytes, *expected: Kind) -> tuple[Kind, bytes]:
        for _ in range(_MOST_RESETS):
            answer, content = self._line.ask(kind, body)
            if answer in expected:
                return answer, content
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
