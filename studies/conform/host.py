"""Stands in for a run's broker and plant towards one node, and says what it does wrong."""

import subprocess
import time
from collections import deque
from typing import Self

import zmq

from droopline.protocol import messages
from droopline.protocol.admission import misfit, refusal
from droopline.protocol.broker_client import Stopwatch
from droopline.protocol.credentials import Authority
from droopline.protocol.endpoints import Endpoint, listen
from droopline.protocol.messages import HEARTBEAT_S, MAX_LINK_BYTES, Message, brief, printable
from droopline.protocol.replies import names_plans
from droopline.protocol.router import Connection, Router
from droopline.studies.conform.checks import FRAMING, HANDSHAKE, Unfit

_SLICE_S = 0.05
_BUSY_S = 1.0  # how long a node's word that it is computing holds


class _Server:
    def __init__(self, title: str, bind: Endpoint, authority: Authority) -> None:
        listener, self.endpoint = listen(bind)
        self.title = title
        self.peer: Connection | None = None
        self.deserted = False  # the peer has left, and its last words are in the inbox
        self.inbox: deque[tuple[Connection, list[bytes]]] = deque()
        self.router = Router(zmq.Context(), listener, self.endpoint, authority, 1 << 20)

    def send(self, message: bytes) -> None:
        if self.peer:
            self.router.send(self.peer, message)

    def poll(self, timeout: float) -> bool:
        """Whether there is a message in the inbox."""
        for peer, frames in [] if self.inbox else self.router.receive(timeout):
            if frames:
                self.inbox.append((peer, frames))
            elif peer is self.peer:
                self.deserted = True
        return bool(self.inbox)

    def absence(self) -> str:
        if self.router.events[zmq.EVENT_HANDSHAKE_SUCCEEDED]:
            return f"it connected to the {self.title}, and sent nothing"
        if self.router.events[zmq.EVENT_ACCEPTED]:
            return (
                f"it connected to the {self.title}, but did not finish the ZMTP handshake: check"
                " the greeting, READY, the socket type (DEALER) and any CURVE key"
            )
        return f"nothing connected to the {self.title} at {self.endpoint}"


class Host:
    """Used by one thread at a time. `process` is the node's, if it was started here."""

    def __init__(self, bind: Endpoint, authority: Authority) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.cancelled = False  # any thread may set it, to end a wait
        self._authority = authority
        self._name = ""
        self._echo: Connection | None = None
        self.broker = _Server("broker", bind, authority)
        link = Endpoint(bind.host) if bind.host else Endpoint.unused("ipc")
        self.plant = _Server("plant", link, authority)
        self._next_beat = self._busy_until = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.plant.router.close()
        self.broker.router.close()
        self.broker.endpoint.unlink()

    def admit(self, name: str, welcome: Message, timeout: float, needs_plans: str | None) -> bool:
        """Returns whether the node plans. One that does not is refused if there is a reason."""
        self._name = name
        self._expect(self.broker, "hello", name, timeout)
        self.broker.send(messages.pack("heartbeat"))
        # A node must put up with a key that it does not know.
        link = str(self.plant.endpoint)
        extras = {"added_later": [{"a": None}], "run": "conform"}
        self.broker.send(messages.pack("welcome", **extras, **welcome, link=link))
        plans = names_plans(self._expect(self.plant, "attach", name, timeout))
        if needs_plans and not plans:
            self.plant.send(messages.pack("refused", reason=needs_plans))
            raise Unfit(HANDSHAKE, needs_plans)
        agreed = {"capabilities": [messages.PLANS]} if plans else {}
        self.plant.send(messages.pack("attached", **agreed))
        return plans

    def dismiss(self, status: str, reason: str) -> None:
        for server in self.plant, self.broker:
            server.send(messages.pack("end", status=status, reason=reason))

    def receive(self, timeout: float, busy_timeout: float) -> bytes | None:
        """The node's next message on its step link; None if it is silent for too long.

        Raises ConnectionError if the node has gone.
        """
        stopwatch, waited = Stopwatch(), 0.0
        while waited < (busy_timeout if time.monotonic() < self._busy_until else timeout):
            if self._listen(self.plant):
                peer, frames = self.plant.inbox.popleft()
                if peer is self.plant.peer:
                    return self._one_frame(frames, FRAMING)
            elif self.plant.deserted:
                raise ConnectionError("closed its step link")
            waited += stopwatch.lap()
        return None

    def _listen(self, server: _Server) -> bool:
        if self.cancelled:
            raise RuntimeError("interrupted")
        if self.broker.peer and time.monotonic() >= self._next_beat:
            self._next_beat = time.monotonic() + HEARTBEAT_S
            self._mind_broker()
        return server.poll(_SLICE_S)

    def _mind_broker(self) -> None:
        for listener in filter(None, (self.broker.peer, self._echo)):
            self.broker.router.send(listener, messages.pack("heartbeat"))
        self.broker.poll(0)
        while self.broker.inbox:
            peer, frames = self.broker.inbox.popleft()
            message = messages.unpack(frames[-1])
            if message.get("echo") is True and not refusal(
                message, "node", [self._name], self._authority
            ):
                self._echo = peer
            if peer is self._echo or (peer is self.broker.peer and message.get("busy") is True):
                self._busy_until = time.monotonic() + _BUSY_S
            if peer is not self.broker.peer:
                continue
            if message.get("type") == "error" and not self.plant.peer:
                raise Unfit(HANDSHAKE, f"it gave up: {printable(message.get('reason'), 500)}")

    def _expect(self, server: _Server, kind: str, name: str, timeout: float) -> Message:
        stopwatch, waited = Stopwatch(), 0.0
        while not self._listen(server):
            waited += stopwatch.lap()
            if self.process and self.process.poll() is not None and not server.poll(0.2):
                if self.broker.peer:
                    self._mind_broker()  # it may have said why
                ended = f"it exited with status {self.process.returncode} before its `{kind}`"
                raise Unfit(HANDSHAKE, f"{ended}; {server.absence()}")
            if waited > timeout:
                raise Unfit(HANDSHAKE, f"no `{kind}` in {timeout:g} s; {server.absence()}")
        server.peer, frames = server.inbox.popleft()
        data = self._one_frame(frames, HANDSHAKE)
        if reason := self._fault_in(data, kind, name):
            server.send(messages.pack("refused", reason=reason))
            raise Unfit(HANDSHAKE, f"its `{kind}` is wrong: {reason}")
        return messages.unpack(data)

    def _fault_in(self, data: bytes, kind: str, name: str) -> str | None:
        request = messages.unpack(data)
        if request["type"] != kind:
            return misfit(data, kind)
        if kind == "hello" and request.get("role") != "node":
            return f'"role" must be "node", not {brief(request.get("role"))}'
        if request.get("name") != name:
            return (
                f'"name" is {brief(request.get("name"))}, but this check is for {name!r} (--name)'
            )
        if request.get("shadow") is True:
            return "a shadow cannot be checked, as it drives nothing"
        return refusal(request, "node", [name], self._authority)

    @staticmethod
    def _one_frame(frames: list[bytes], check: str) -> bytes:
        if len(frames) != 1:
            raise Unfit(check, f"it sent a message of {len(frames)} frames; each must be one frame")
        if len(frames[0]) > MAX_LINK_BYTES:
            raise Unfit(check, f"it sent {len(frames[0])} bytes; {MAX_LINK_BYTES} is the most")
        return frames[0]
