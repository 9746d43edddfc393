"""The msgpack messages of the control plane and the step link (docs/protocol.md)."""

import reprlib
import struct
from collections.abc import Sequence
from typing import Any

import msgpack

VERSION = 1
MEASURE, SHADOW, DECISION, PLAN = 1, 2, 3, 4
BLOCKED = 8
TICKS, LONGEST_PLAN, MOST_STATES = 4096, 1024, 512  # to a sample; samples; to a plan. As in plan.h
PLANS = "plans"  # a capability

MAX_LINK_BYTES = 8192  # as in wire.h
MAX_CONTROL_BYTES = 16 << 20  # a scenario or a telemetry frame must fit
MAX_SIGNALS_BYTES = 1 << 20

MOST_SIGNALS = 256  # that one IBR records
LONGEST_NAME = 48  # of a recorded signal

HEARTBEAT_S = 0.25
SILENCE_S = 3.5  # a broker or plant that says nothing for this long is gone

Message = dict[str, Any]
Reply = int | tuple[int, list[int]]  # a state; or a plan's samples, and its ticks and states
Outcome = tuple[int, list[int]]  # the step whose answer was applied, and what plays instead

_MEASUREMENT = struct.Struct(">BBBQ" + "Bd" * 10)


def pack(type_: str, /, **fields: Any) -> bytes:
    packed: bytes = msgpack.packb({"type": type_, **fields})
    return packed


def unpack(data: bytes) -> Message:
    """The map in `data`; its "type" is "" if it is no message of ours."""
    message = value_of(data)
    valid = isinstance(message, dict) and isinstance(message.get("type"), str)
    return message if valid else {"type": ""}


def in_integers(data: bytes) -> bytes:
    """An answer in msgpack's plainest form, however it was written, whole floats included."""

    def plain(field: Any, depth: int) -> Any:
        if type(field) is list and depth < 2:
            return [plain(item, depth + 1) for item in field]
        if type(field) in (int, float) and 0 <= field < 2**63 and field == int(field):
            return int(field)
        return None

    packed: bytes = msgpack.packb(plain(value_of(data), 0))
    return packed


def brief(value: object) -> str:
    """A peer's value, shortened. `repr` would overflow the stack on one that is nested deeply."""
    return reprlib.repr(value)[:80]


def describe(data: bytes) -> str:
    """What a peer sent, in short, for a message that says why it will not do."""
    value = value_of(data)
    if isinstance(value, dict):  # its values may hold a token
        kind = f"of type {brief(value['type'])}" if "type" in value else f"of {brief(list(value))}"
        return f"a map {kind}"
    if value is not None:
        return brief(value)
    if not data:
        return "an empty message"
    return data[:12].hex(" ") + " ..." * (len(data) > 12) + " (not msgpack)"


def value_of(data: bytes) -> Any:
    """None if `data` is not one msgpack value."""
    try:
        return msgpack.unpackb(data, unicode_errors="replace")
    except (ValueError, TypeError, msgpack.UnpackException):
        return None


def pack_measurement(
    kind: int, step: int, values: Sequence[float], outcome: Outcome | None = None
) -> bytes:
    """With an outcome, for a node that plans."""
    fields: list[float] = [0xCB] * 20
    fields[1::2] = values
    if outcome is None:
        return _MEASUREMENT.pack(0x9C, kind, 0xCF, step, *fields)
    applied, states = outcome
    tail = [struct.pack(">BqBH", 0xD3, applied, 0xDC, len(states))]
    tail += (struct.pack(">BIB", 0xCE, *states[n : n + 2]) for n in range(0, len(states), 2))
    return _MEASUREMENT.pack(0x9E, kind, 0xCF, step, *fields) + b"".join(tail)


def printable(text: object, limit: int = 4000) -> str:
    """A peer's words, made safe for a terminal."""
    words = brief(text) if isinstance(text, list | dict) else str(text)
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in words[-limit:])
