"""The opening of a ZMTP 3.0 connection with the NULL mechanism (ZeroMQ RFC 23)."""

from collections.abc import Generator

from droopline.protocol.messages import MAX_LINK_BYTES

# A client sends this much, then waits for the server's greeting: a libzmq that wants CURVE hangs
# up on a whole NULL greeting before it has said so.
SIGNATURE_BYTES = 11

_LONG, _COMMAND = 2, 4
_NULL = b"NULL".ljust(20, b"\0")
_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00" + _NULL).ljust(64, b"\0")


def frame(body: bytes, flags: int = 0) -> bytes:
    if len(body) > 255:
        return bytes([flags | _LONG]) + len(body).to_bytes(8) + body
    return bytes([flags, len(body)]) + body


def opening(socket_type: bytes) -> bytes:
    """Our greeting and READY command. NULL lets both go out before the peer has spoken, but a
    message must wait for the peer's READY: libzmq hangs up on an earlier one."""
    ready = b"\x05READY\x0bSocket-Type" + len(socket_type).to_bytes(4) + socket_type
    return _GREETING + frame(ready, _COMMAND)


class Handshake:
    """Reads a peer's opening and its first message, and not a byte more.

    Feed it at most `wanted` bytes at a time until `message` is set. Raises ConnectionError.
    """

    def __init__(self) -> None:
        self.greeted = self.ready = False  # the peer's greeting is in; and its READY
        self.message: bytes | None = None
        self._parser = self._parse()
        self._buffer = b""
        self._size = next(self._parser)

    @property
    def wanted(self) -> int:
        return self._size - len(self._buffer)

    def feed(self, data: bytes) -> None:
        if not data:
            raise ConnectionError("closed the connection during the handshake")
        self._buffer += data
        try:
            while not self.wanted:
                whole, self._buffer = self._buffer, b""
                self._size = self._parser.send(whole)
        except StopIteration as done:
            self.message = done.value

    def _parse(self) -> Generator[int, bytes, bytes]:
        yield from _parse_greeting()
        self.greeted = True
        flags, body = yield from _parse_frame()
        if not flags & _COMMAND or not body.startswith(b"\x05READY"):
            raise ConnectionError("sent no READY command")
        self.ready = True
        while True:
            flags, body = yield from _parse_frame()
            if not flags & ~_LONG:
                return body


def _parse_greeting() -> Generator[int, bytes, None]:
    signature = yield SIGNATURE_BYTES
    if signature[0] != 0xFF or not signature[9] & 1 or signature[10] < 3:
        raise ConnectionError("does not speak ZMTP 3")
    if (yield 53)[1:21] != _NULL:
        raise ConnectionError("uses CURVE keys, and this end has none")


def _parse_frame() -> Generator[int, bytes, tuple[int, bytes]]:
    flags = (yield 1)[0]
    size = int.from_bytes((yield 8 if flags & _LONG else 1))
    if flags > 7 or size > MAX_LINK_BYTES:
        raise ConnectionError("sent an oversized or illegal ZMTP frame")
    return flags, (yield size)
