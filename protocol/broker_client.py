"""A role's connection to the broker, kept alive by a thread of its own."""

import contextlib
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Self

import zmq
from zmq.utils.monitor import recv_monitor_message

from droopline.protocol import messages, sockets
from droopline.protocol.credentials import Credential
from droopline.protocol.endpoints import Endpoint
from droopline.protocol.messages import HEARTBEAT_S, SILENCE_S, Message

SLOW_START_S = 15.0  # a broker that has not answered by now is not merely starting


class Stopwatch:
    """Counts only time in which this process ran, so a stall of our own convicts nobody."""

    def __init__(self) -> None:
        self._last = time.monotonic()

    def lap(self) -> float:
        before, self._last = self._last, time.monotonic()
        return min(self._last - before, 2 * HEARTBEAT_S)


class BrokerClient:
    """Says hello, sends heartbeats, and hands each message to `on_message` in its thread.

    libzmq makes a broken connection anew, and the broker takes that for a stranger. So hello is
    said again, naming the run, lest another run's broker at that address take us in.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        credential: Credential,
        hello: Message,
        on_message: Callable[[Message], None],
        heartbeat: Callable[[], Message] = dict,
    ) -> None:
        self.endpoint = endpoint
        self.heard = False
        self.drops = 0  # connections that broke
        self._credential = credential
        self._hello = {"version": messages.VERSION, "token": credential.token, **hello}
        self._connected = self._welcomed = False
        self._owes_hello = True
        self._echo: _Echo | None = None
        self._silence = 0.0
        self._on_message, self._heartbeat = on_message, heartbeat
        self._outbox: deque[bytes | None] = deque()
        self._wake = os.eventfd(0)
        self._context = zmq.Context()
        self._socket = sockets.dealer(self._context, credential, messages.MAX_CONTROL_BYTES)
        self._socket.sndhwm = 64
        self._monitor = sockets.monitor(
            self._socket, zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self._socket.connect(str(endpoint))
        self._thread = threading.Thread(target=self._converse, name="broker", daemon=True)
        self._thread.start()

    @property
    def lost(self) -> bool:
        return self.heard and self._silence > SILENCE_S

    def absence(self) -> str:
        """Why there is no broker to talk to, for an error message."""
        if self.heard:
            return f"the broker at {self.endpoint} is gone"
        return (
            f"no broker answers at {self.endpoint}: check that it runs, its address, and that"
            " both ends have keys of the same set"
        )

    def reminder(self, waited: float) -> str:
        """What to log after waiting so many seconds. A broker started with us takes a few."""
        if waited < SLOW_START_S:
            return f"waiting for the broker at {self.endpoint}"
        return f"waiting; {self.absence()}"

    def send(self, type_: str, /, **fields: Any) -> None:
        """Queue a message; it is dropped if the broker has stopped reading. Never blocks."""
        self._outbox.append(messages.pack(type_, **fields))
        os.eventfd_write(self._wake, 1)

    def start_echo(self) -> None:
        """From now on, show the broker that this process lives even while the GIL is held."""
        if "run" in self._hello:  # a broker that names no run knows of no echo
            hello = messages.pack("hello", echo=True, **self._hello)
            self._echo = _Echo(self.endpoint, self._credential, hello)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._outbox.append(None)
        os.eventfd_write(self._wake, 1)
        self._thread.join(SILENCE_S)
        os.close(self._wake)

    def _converse(self) -> None:
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._monitor, zmq.POLLIN)
        poller.register(self._wake, zmq.POLLIN)
        stopwatch, next_beat = Stopwatch(), 0.0
        while True:
            ready = dict(poller.poll(max(0, int((next_beat - time.monotonic()) * 1e3) + 1)))
            self._silence += stopwatch.lap()
            if self._wake in ready:
                os.eventfd_read(self._wake)
            if self._monitor in ready:
                self._note_event(recv_monitor_message(self._monitor)["event"])
            if self._socket in ready:
                self._take(messages.unpack(self._socket.recv()))
            if time.monotonic() >= next_beat:
                next_beat = time.monotonic() + HEARTBEAT_S
                if self.heard and self._connected:
                    self._outbox.append(messages.pack("heartbeat", **self._heartbeat()))
                if self._echo and self._connected and self._echo.dropped:
                    self._echo.close()
                    self.start_echo()
            if self._owes_hello:
                self._owes_hello = not self._offer(messages.pack("hello", **self._hello))
            while self._outbox:
                if (message := self._outbox.popleft()) is None:
                    self._hang_up()
                    return
                self._offer(message)

    def _note_event(self, event: int) -> None:
        connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if self._connected and not connected:
            self._owes_hello = True
            self.drops += 1
        self._connected = connected

    def _take(self, message: Message) -> None:
        if self._welcomed and message["type"] == "refused":
            return  # by another run's broker; ours stays silent, and will count as lost
        self.heard, self._silence = True, 0.0
        if message["type"] == "welcome":
            if self._welcomed:
                return
            self._welcomed = True
            if "run" in message:
                self._hello["run"] = message["run"]
        self._on_message(message)

    def _offer(self, message: bytes) -> bool:
        try:
            self._socket.send(message, zmq.DONTWAIT)
        except zmq.Again:
            return False
        return True

    def _hang_up(self) -> None:
        if self._echo:
            self._echo.close()
        self._socket.disable_monitor()
        self._context.destroy(None if self.heard and not self.lost else 0)


class _Echo:
    """A second connection, on which libzmq itself returns the broker's heartbeats.

    That needs no GIL, and stops when the process is frozen or cut off.
    """

    def __init__(self, endpoint: Endpoint, credential: Credential, hello: bytes) -> None:
        self._context = zmq.Context()
        client = sockets.dealer(self._context, credential, messages.MAX_LINK_BYTES)
        self._monitor = sockets.monitor(client, zmq.EVENT_DISCONNECTED)
        client.connect(str(endpoint))
        client.send(hello)
        threading.Thread(target=self._reflect, args=(client,), name="echo", daemon=True).start()

    @property
    def dropped(self) -> bool:
        return bool(self._monitor.poll(0))

    def close(self) -> None:
        self._monitor.close()
        self._context.term()

    @staticmethod
    def _reflect(client: zmq.Socket[bytes]) -> None:
        with contextlib.suppress(zmq.ContextTerminated):
            zmq.proxy(client, client)
        client.close(0)
