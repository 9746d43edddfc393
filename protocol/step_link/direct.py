"""The direct step link: connections are opened here, then lent to the compiled loops."""

import contextlib
import os
import selectors
import socket
import threading
import time

from droopline.protocol.endpoints import Endpoint
from droopline.protocol.step_link import zmtp
from droopline.protocol.step_link.law import Law
from droopline.protocol.step_link.links import Links
from droopline.protocol.step_link.streams import Responder, StreamLinks

_HANDSHAKE_S = 5.0
_MAX_STRANGERS = 256  # beyond one per channel; the oldest makes room


class DirectPlantEnd:
    """Handshakes run in a thread of their own, so a silent stranger holds nothing up."""

    def __init__(self, listener: socket.socket, endpoint: Endpoint, ibrs: int) -> None:
        self._streams = StreamLinks(ibrs)
        self.links: Links = self._streams
        self._listener, self._endpoint = listener, endpoint
        self._peers: dict[int, socket.socket] = {}
        self._strangers: dict[socket.socket, tuple[zmtp.Handshake, float]] = {}
        self._closing = os.eventfd(0)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._selector.register(self._closing, selectors.EVENT_READ)
        self._greeter = threading.Thread(target=self._greet, name="greeter", daemon=True)
        self._greeter.start()

    def admit(self, peer: socket.socket, channel: int, greeting: bytes) -> None:
        with contextlib.suppress(OSError):  # the first read will report it
            peer.send(zmtp.frame(greeting))
        self._peers[channel] = peer
        self._streams.adopt(channel, peer.fileno())

    def refuse(self, peer: socket.socket, farewell: bytes) -> None:
        with peer, contextlib.suppress(OSError):
            peer.send(zmtp.frame(farewell))

    def dismiss(self, channel: int, farewell: bytes) -> None:
        self._streams.release(channel, farewell)
        with self._peers.pop(channel) as peer, contextlib.suppress(OSError):
            peer.recv(1 << 16)  # closing on unread bytes would reset the link under the farewell

    def close(self) -> None:
        os.eventfd_write(self._closing, 1)
        self._greeter.join(_HANDSHAKE_S)
        for sock in (self._listener, *self._peers.values(), *self._strangers):
            sock.close()
        self._selector.close()
        os.close(self._closing)
        self._endpoint.unlink()

    def _greet(self) -> None:
        while True:
            for key, _ in self._selector.select(1.0):
                if key.fileobj == self._closing:
                    return
                if key.fileobj is self._listener:
                    self._accept()
                else:
                    self._listen_to(key.data)
            excess = len(self._strangers) - self.links.count - _MAX_STRANGERS
            for rank, (peer, (_, deadline)) in enumerate(list(self._strangers.items())):
                if rank < excess or time.monotonic() > deadline:
                    self._forget(peer).close()

    def _accept(self) -> None:
        try:
            peer, _ = self._listener.accept()
        except OSError:  # out of descriptors, or already gone
            time.sleep(0.01)
            return
        peer.setblocking(False)
        self._strangers[peer] = zmtp.Handshake(), time.monotonic() + _HANDSHAKE_S
        self._selector.register(peer, selectors.EVENT_READ, peer)
        with contextlib.suppress(OSError):  # the first read will report it
            peer.send(zmtp.opening(b"ROUTER"))

    def _listen_to(self, peer: socket.socket) -> None:
        handshake, _ = self._strangers[peer]
        try:
            handshake.feed(peer.recv(handshake.wanted))
        except OSError:
            self._forget(peer).close()
        if handshake.message is not None:
            self.links.notify("applicant", self._forget(peer), handshake.message)

    def _forget(self, peer: socket.socket) -> socket.socket:
        self._selector.unregister(peer)
        del self._strangers[peer]
        return peer


class DirectNodeEnd:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._socket, self._address = endpoint.open_socket()
        self._responder = Responder(self._socket.fileno())

    @property
    def steps(self) -> int:
        return self._responder.steps

    def attach(self, request: bytes, timeout: float) -> bytes:
        handshake = zmtp.Handshake()
        self._socket.settimeout(timeout)
        try:
            self._socket.connect(self._address)
            opening = zmtp.opening(b"DEALER")
            self._socket.sendall(opening[: zmtp.SIGNATURE_BYTES])
            while not handshake.greeted:
                handshake.feed(self._socket.recv(handshake.wanted))
            self._socket.sendall(opening[zmtp.SIGNATURE_BYTES :])
            while not handshake.ready:
                handshake.feed(self._socket.recv(handshake.wanted))
            self._socket.sendall(zmtp.frame(request))
            while handshake.message is None:
                handshake.feed(self._socket.recv(handshake.wanted))
        except OSError as error:
            cause = error.strerror or error
            raise ConnectionError(f"cannot be reached at {self._endpoint} ({cause})") from None
        return handshake.message

    def serve(self, law: Law) -> bytes | None:
        return self._responder.serve(law)

    def send(self, message: bytes) -> None:
        self._responder.send(message)

    def close(self) -> None:
        self._socket.close()
