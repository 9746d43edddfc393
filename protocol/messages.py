"""The msgpack messages of the control plane and the step link (docs/protocol.md)."""

import reprlib
import struct
from collections.abc import Sequence
from typing import Any

import msgpack

VERSION = 1
MEASURE, SHADOW, DECISION = 1, 2, 3
BLOCKED = 8

MAX_LINK_BYTES = 8192  # as in wire.h
MAX_CONTROL_BYTES = 16 << 20  # a scenario or a telemetry frame must fit
MAX_SIGNALS_BYTES = 1 << 20

MOST_SIGNALS = 256  # that one IBR records
LONGEST_NAME = 48  # of a recorded signal

HEARTBEAT_S = 0.25
SILENCE_S = 3.5  # a broker or plant that says nothing for this long is gone

Message = dict[str, Any]

_MEASUREMENT = struct.Struct(">BBBQ" + "Bd" * 10)
_DECISION = struct.Struct(">BBBQB")


def pack(type_: str, /, **fields: Any) -> bytes:
    packed: bytes = msgpack.packb({"type": type_, **fields})
    return packed


def unpack(data: bytes) -> Message:
    """The map in `data`; its "type" is "" if it is no message of ours."""
    message = _value(data)
    valid = isinstance(message, dict) and isinstance(message.get("type"), str)
    return message if valid else {"type": ""}


def unpack_decision(data: bytes) -> tuple[int, int] | None:
    """(step, state) however msgpack may write them, whole floats included; or None."""
    match _value(data):
        case [kind, step, state] as fields if all(
            type(field) is int or (type(field) is float and field.is_integer()) for field in fields
        ):
            if kind == DECISION and 0 <= step < 2**63 and 0 <= state <= BLOCKED:
                return int(step), int(state)
    return None


def brief(value: object) -> str:
    """A peer's value, shortened. `repr` would overflow the stack on one that is nested deeply."""
    return reprlib.repr(value)[:80]


def describe(data: bytes) -> str:
    """What a peer sent, in short, for a message that says why it will not do."""
    value = _value(data)
    if isinstance(value, dict):  # its values may hold a token
        kind = f"of type {brief(value['type'])}" if "type" in value else f"of {brief(list(value))}"
        return f"a map {kind}"
    if value is not None:
        return brief(value)
    if not data:
        return "an empty message"
    return data[:12].hex(" ") + " ..." * (len(data) > 12) + " (not msgpack)"


def decision_fault(data: bytes) -> str:
    return (
        f"{describe(data)}; a decision is [{DECISION}, step, state] in whole numbers, with a state"
        f" 0 to {BLOCKED}"
    )


def _value(data: bytes) -> Any:
    """None if `data` is not one msgpack value."""
    try:
        return msgpack.unpackb(data, unicode_errors="replace")
    except (ValueError, TypeError, msgpack.UnpackException):
        return None


def pack_measurement(kind: int, step: int, values: Sequence[float]) -> bytes:
    fields: list[float] = [0xCB] * 20
    fields[1::2] = values
    return _MEASUREMENT.pack(0x9C, kind, 0xCF, step, *fields)


def unpack_measurement(data: bytes) -> tuple[int, int, list[float]] | None:
    """(kind, step, values), or None for any other message."""
    if len(data) != _MEASUREMENT.size or data[:3] not in (b"\x9c\x01\xcf", b"\x9c\x02\xcf"):
        return None
    if data[11::9] != b"\xcb" * 10 or data[3] > 0x7F:
        return None
    fields = _MEASUREMENT.unpack(data)
    return fields[1], fields[3], list(fields[5::2])


def pack_decision(step: int, state: int) -> bytes:
    return _DECISION.pack(0x93, DECISION, 0xCF, step, state)


def printable(text: object, limit: int = 4000) -> str:
    """A peer's words, made safe for a terminal."""
    words = brief(text) if isinstance(text, list | dict) else str(text)
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in words[-limit:])
