"""Frames on a serial line: a zero, COBS(payload, CRC-32), a zero (docs/hardware.md)."""

import zlib

MAX_PAYLOAD = 2098  # a measurement with 512 states `instead`

_CRC_BYTES = 4
_BLOCK = 254  # the most bytes that one COBS code covers; no zero is implied after so many
_LONGEST = MAX_PAYLOAD + _CRC_BYTES + (MAX_PAYLOAD + _CRC_BYTES) // _BLOCK + 1


def enframe(payload: bytes) -> bytes:
    frame = bytearray(1)
    for run in (payload + _checksum(payload)).split(b"\0"):
        for start in range(0, len(run) + 1, _BLOCK):
            block = run[start : start + _BLOCK]
            frame.append(len(block) + 1)
            frame += block
    return bytes(frame) + b"\0"


class Deframer:
    def __init__(self) -> None:
        self.pending = b""  # of a frame not yet closed

    def feed(self, data: bytes) -> list[bytes]:
        """The payloads of the sound frames that `data` completes."""
        *frames, rest = (self.pending + data).split(b"\0")
        self.pending = rest[: _LONGEST + 1]  # enough to know that it is too long
        return [payload for frame in frames if (payload := _payload(frame))]


def _payload(frame: bytes) -> bytes:
    plain, at = bytearray(), 0
    while at < len(frame):
        code = frame[at]
        plain += frame[at + 1 : at + code]
        at += code
        if at < len(frame) and code <= _BLOCK:
            plain.append(0)
    payload, crc = bytes(plain[:-_CRC_BYTES]), plain[-_CRC_BYTES:]
    whole = at == len(frame) <= _LONGEST and len(payload) <= MAX_PAYLOAD
    return payload if whole and crc == _checksum(payload) else b""


def _checksum(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(_CRC_BYTES, "little")
