"""The step link on pyzmq, which is the one that carries CURVE."""

import contextlib
import socket
import time

import zmq

from droopline.protocol import messages, sockets
from droopline.protocol.credentials import Authority, Credential
from droopline.protocol.endpoints import Endpoint
from droopline.protocol.router import Connection, Router
from droopline.protocol.step_link.law import Law
from droopline.protocol.step_link.links import Links
from droopline.protocol.step_link.streams import answer

_SLICE_MS = 50
_MAX_BYTES = messages.MAX_LINK_BYTES + 33  # libzmq counts CURVE's envelope


class ZmqPlantEnd(Links):
    """One ROUTER. A channel belongs to the connection admitted to it, until that closes."""

    def __init__(
        self, listener: socket.socket, endpoint: Endpoint, authority: Authority, ibrs: int
    ) -> None:
        super().__init__(ibrs)
        self.links: Links = self
        self._endpoint = endpoint
        self._router = Router(sockets.link_context(), listener, endpoint, authority, _MAX_BYTES)
        self._peers: dict[int, Connection] = {}
        self._channels: dict[Connection, int] = {}
        self._applicants: set[Connection] = set()

    def transmit(self, channel: int, message: bytes) -> None:
        self._router.send(self._peers[channel], message)

    def receive(self, timeout: float) -> None:
        for peer, frames in self._router.receive(timeout):
            if peer not in self._channels:
                if frames and not peer.gone and peer not in self._applicants:
                    self._consider(peer, frames[-1])
            elif frames:
                self.deliver(self._channels[peer], frames[-1])
            else:
                self.notify("broken", self._channels.pop(peer), "closed its step link")

    def admit(self, peer: Connection, channel: int, greeting: bytes) -> None:
        self._peers[channel] = peer
        self._answer(peer, greeting)
        self.open(channel)
        if peer.gone:
            self.notify("broken", channel, "closed its step link")
        else:
            self._channels[peer] = channel

    def refuse(self, peer: Connection, farewell: bytes) -> None:
        self._answer(peer, farewell)

    def dismiss(self, channel: int, farewell: bytes) -> None:
        self.shut(channel)
        peer = self._peers.pop(channel)
        self._channels.pop(peer, None)
        self._router.send(peer, farewell)

    def close(self) -> None:
        self._router.close()
        self._endpoint.unlink()

    def _consider(self, peer: Connection, message: bytes) -> None:
        """A first message is answered whatever it is; after that, only another try to attach."""
        if not peer.answered or messages.unpack(message)["type"] == "attach":
            self._applicants.add(peer)
            self.notify("applicant", peer, message)

    def _answer(self, peer: Connection, message: bytes) -> None:
        peer.answered = True
        self._applicants.discard(peer)
        self._router.send(peer, message)


class ZmqNodeEnd:
    def __init__(self, endpoint: Endpoint, credential: Credential) -> None:
        self.steps = 0
        self._endpoint = endpoint
        self._context = sockets.link_context()
        self._socket = sockets.dealer(self._context, credential, _MAX_BYTES)
        self._socket.rcvtimeo = _SLICE_MS
        self._disconnects = sockets.monitor(self._socket, zmq.EVENT_DISCONNECTED)

    def attach(self, request: bytes, timeout: float) -> bytes:
        self._socket.connect(str(self._endpoint))
        self.send(request)
        if not self._socket.poll(int(timeout * 1e3)):
            raise ConnectionError(
                f"cannot be reached at {self._endpoint} (no answer in {timeout:g} s)"
            )
        return self._socket.recv()

    def serve(self, law: Law) -> bytes | None:
        leave = time.monotonic() + _SLICE_MS / 1e3
        while time.monotonic() < leave:
            try:
                message = self._socket.recv()
            except zmq.Again:
                if self._disconnects.poll(0) and not self._socket.poll(0):
                    raise ConnectionError("closed its step link") from None
                break
            if (reply := answer(law, message)) is None:
                return message
            self.send(reply)
            self.steps += 1
        return None

    def send(self, message: bytes) -> None:
        with contextlib.suppress(zmq.Again):
            sockets.send(self._socket, message, sockets.DONTWAIT)

    def close(self) -> None:
        self._socket.disable_monitor()
        self._context.destroy()
