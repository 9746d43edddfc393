"""Requests and replies on a serial port, repeated until they get through (docs/hardware.md)."""

import contextlib
import enum
import logging
import time

from droopline.controllers.board.frames import MAX_PAYLOAD, Deframer, enframe

log = logging.getLogger("droopline")

PATIENCE_S = 5.0  # for a board to answer; enough for one that restarts through a bootloader

_TURNAROUND_S = 0.05  # before a request is repeated; USB adapters hold bytes for up to 16 ms
_BITS_PER_BYTE = 10
_REPLY_BYTES = 200  # allowed for in a wait
_DECISION_BYTES = 10  # framed


class Kind(enum.IntEnum):
    MEASURE = 1
    SHADOW = 2
    DECISION = 3
    CONFIGURE = 4
    SETPOINTS = 5
    ACCEPTED = 6
    REFUSED = 7
    UNCONFIGURED = 8
    PLAN = 9


_REPLIES = (Kind.DECISION, Kind.PLAN, Kind.ACCEPTED, Kind.REFUSED, Kind.UNCONFIGURED)


class SerialLine:
    def __init__(self, port: str, baud: int) -> None:
        try:
            import serial
        except ImportError:
            raise ValueError("--serial needs pyserial: pip install 'droopline[serial]'") from None
        self.name, self._baud = port, baud
        self._deframer = Deframer()
        self._sequence = 0
        self._repeats = 0
        # pyserial's RFC 2217 client refuses a write timeout; its socket has one of its own.
        patience = None if port.lower().startswith("rfc2217://") else PATIENCE_S
        try:
            self._port = serial.serial_for_url(
                port, baud, timeout=_TURNAROUND_S, write_timeout=patience, exclusive=True
            )
        except (OSError, ValueError, OverflowError, NotImplementedError) as error:
            raise OSError(f"--serial {port}: {error}") from None

    def ask(self, kind: Kind, body: bytes) -> tuple[Kind, bytes]:
        """The board's reply. Raises RuntimeError if there is none in time."""
        self._sequence = (self._sequence + 1) % 256
        frame = enframe(bytes([kind, self._sequence]) + body)
        wait = _TURNAROUND_S + (len(frame) + _REPLY_BYTES) * _BITS_PER_BYTE / self._baud
        # Counted in attempts, so that a stall of our own convicts nobody.
        for attempt in range(max(3, round(PATIENCE_S / wait))):
            cause = f"check that it runs the firmware, at {self._baud} baud"
            try:
                if not self._port.is_open:
                    self._port.open()
                self._port.write(frame)
                if reply := self._await_reply(time.monotonic() + wait):
                    self._count_repeat(attempt > 0 and kind != Kind.CONFIGURE)
                    return reply
            except OSError as error:  # a USB port goes away while its board restarts
                cause = str(error)
                with contextlib.suppress(OSError):
                    self._port.close()
                time.sleep(wait)
        raise RuntimeError(f"the board on {self.name} does not answer: {cause}")

    def _await_reply(self, deadline: float) -> tuple[Kind, bytes] | None:
        wanted = _DECISION_BYTES  # in one read, if all goes well
        spare = MAX_PAYLOAD  # bytes of a long plan, whose time on the line is added as they come
        while time.monotonic() < deadline:
            data = self._port.read(wanted)
            deadline += min(len(data), spare) * _BITS_PER_BYTE / self._baud
            spare = max(0, spare - len(data))
            for payload in self._deframer.feed(data):
                if payload[0] in _REPLIES and payload[1:2] == bytes([self._sequence]):
                    return Kind(payload[0]), payload[2:]
            wanted = 1
        return None

    def _count_repeat(self, repeated: bool) -> None:
        self._repeats += repeated
        if repeated and str(self._repeats).rstrip("0") == "1":  # 1, 10, 100...
            log.warning(
                "%s: a frame was lost or late, and was sent again (%d so far)",
                self.name,
                self._repeats,
            )
