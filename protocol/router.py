"""A ROUTER socket whose peers are connections, and not routing ids.

A peer chooses its own routing id, and may choose that of one who has left. So each connection is
stamped during its handshake (by ZAP, ZeroMQ RFC 27), libzmq puts that stamp on all its messages,
and nothing is sent to a routing id once the connection that had it has closed.
"""

import contextlib
import socket
from collections import Counter
from dataclasses import dataclass
from typing import cast

import zmq
from zmq.utils.monitor import recv_monitor_message

from droopline.protocol import sockets
from droopline.protocol.credentials import Authority
from droopline.protocol.endpoints import Endpoint

_BATCH = 256  # messages taken in at one look, so a flooding peer gets a bounded share
_READABLE = int(zmq.POLLIN)  # arithmetic on the enum itself is slow
_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED


@dataclass(eq=False)
class Connection:
    routing_id: bytes
    descriptor: int
    gone: bool = False
    answered: bool = False  # for the owner: its first message has been dealt with


Arrival = tuple[Connection, list[bytes] | None]  # a message's frames, or None once it has closed


class Router:
    """Takes over `listener` and `context`. Handshakes go on only while `receive` is called."""

    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        listener: socket.socket,
        endpoint: Endpoint,
        authority: Authority,
        max_bytes: int,
    ) -> None:
        self.events: Counter[int] = Counter()  # how many of each of _EVENTS there have been
        self.busy = False  # the latest `receive` found something to do
        self._context = context
        self._connections: dict[str, Connection] = {}  # by stamp
        self._closed_at: dict[int, int] = {}  # descriptor: the count of closings at its latest
        self._gatekeeper = context.socket(zmq.REP)
        self._gatekeeper.linger = 0
        self._gatekeeper.bind("inproc://zeromq.zap.01")
        self._stamps = 0
        self._socket = server = context.socket(zmq.ROUTER)
        server.linger = sockets.LINGER_MS
        server.maxmsgsize = max_bytes
        server.handshake_ivl = 5000
        server.zap_domain = b"droopline"
        authority.secure(server)
        self._monitor = sockets.monitor(server, _EVENTS)
        self._leaving: list[str] = []
        server.use_fd = listener.detach()
        server.bind(str(endpoint if endpoint.path else Endpoint("0.0.0.0", endpoint.port)))
        self._poller = zmq.Poller()
        for watched in server, self._monitor, self._gatekeeper:
            self._poller.register(watched, zmq.POLLIN)

    @property
    def descriptors(self) -> list[int]:
        """For an event loop. They signal edges only: call `receive` again while it is `busy`."""
        return [watched.fileno() for watched, _ in self._poller.sockets]

    @property
    def closed(self) -> bool:
        return self._context.closed

    def receive(self, timeout: float = 0.0) -> list[Arrival]:
        """Those who left come first, each after its last words, so that their places are free."""
        # libzmq sleeps in whole milliseconds; shorter waits poll.
        ready = dict(self._poller.poll(0 if self._leaving else int(timeout * 1e3)))
        if self._gatekeeper in ready:
            self._stamp_newcomers()
        arrivals = self._read(self._socket in ready)
        self.busy = bool(ready or self._leaving)
        if not self._leaving:
            return arrivals
        leaving, self._leaving = self._leaving, []
        arrivals += self._read(True)
        arrivals += [(self._connections.pop(stamp), None) for stamp in leaving]
        return sorted(arrivals, key=lambda arrival: not arrival[0].gone)

    def send(self, peer: Connection, message: bytes) -> None:
        """Never waits: a peer that is gone, or has stopped reading, loses the message."""
        if not peer.gone:
            sockets.send(self._socket, peer.routing_id, sockets.SNDMORE)
            sockets.send(self._socket, message)

    def close(self) -> None:
        self._socket.disable_monitor()
        self._context.destroy()

    def _read(self, readable: bool) -> list[Arrival]:
        batch = []
        with contextlib.suppress(zmq.Again):
            for _ in range(_BATCH * readable):
                routing_id = self._socket.recv(sockets.DONTWAIT)
                frames = [self._socket.recv(copy=False)]
                while frames[-1].more:
                    frames.append(self._socket.recv(copy=False))
                batch.append((routing_id, frames))
        # Only a read or a poll frees a routing id, so this look is in time for any send.
        self._note_events()
        return [(self._sender(id_, frames[0]), [f.bytes for f in frames]) for id_, frames in batch]

    def _sender(self, routing_id: bytes, frame: zmq.Frame) -> Connection:
        stamp = str(frame.get("User-Id"))
        if stamp not in self._connections:
            peer = self._connections[stamp] = Connection(routing_id, frame.get(zmq.SRCFD))
            # Descriptors are reused: a closing is this connection's only if after its stamp.
            if self._closed_at.get(peer.descriptor, 0) > int(stamp.partition(" ")[0]):
                peer.gone = True
                self._leaving.append(stamp)
        return self._connections[stamp]

    def _stamp_newcomers(self) -> None:
        with contextlib.suppress(zmq.Again):
            for _ in range(_BATCH):
                version, request, *_ = self._gatekeeper.recv_multipart(zmq.DONTWAIT)
                self._note_events()
                self._stamps += 1
                stamp = f"{self.events[zmq.EVENT_DISCONNECTED]} {self._stamps}".encode()
                self._gatekeeper.send_multipart([version, request, b"200", b"", stamp, b""])

    def _note_events(self) -> None:
        while cast(int, self._monitor.get(sockets.EVENTS)) & _READABLE:
            event = recv_monitor_message(self._monitor)
            self.events[event["event"]] += 1
            if event["event"] != zmq.EVENT_DISCONNECTED:
                continue
            self._closed_at[event["value"]] = self.events[zmq.EVENT_DISCONNECTED]
            for stamp, peer in self._connections.items():
                if peer.descriptor == event["value"] and not peer.gone:
                    peer.gone = True
                    self._leaving.append(stamp)
