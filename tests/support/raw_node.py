"""A node made of bare pyzmq and msgpack, which a test can make misbehave."""

import contextlib

import msgpack
import zmq
from support import PATIENT, paper_case

import droopline
from droopline.protocol.credentials import Authority, load_credential

LINKS = ["direct", "pyzmq", "curve"]


class Peer:
    def __init__(self, context, address, credential, routing_id=None):
        self.socket = context.socket(zmq.DEALER)
        self.socket.linger, self.socket.rcvtimeo, self.socket.sndtimeo = 0, 60_000, 60_000
        if routing_id:
            self.socket.routing_id = routing_id
        credential.secure(self.socket)
        self.socket.connect(address)

    def send(self, message):
        self.socket.send(msgpack.packb(message))

    def receive(self):
        """The next message that is no heartbeat."""
        while True:
            message = msgpack.unpackb(self.socket.recv())
            if isinstance(message, list) or message["type"] != "heartbeat":
                return message


class RawNode:
    def __init__(self, address, name, key=None):
        self.context, self.key = zmq.Context(), key
        self.credential = load_credential(key, "node", name)
        self.broker = self.connect(address)
        self.identity = {"version": 1, "name": name, "token": self.credential.token}

    def connect(self, address, routing_id=None):
        return Peer(self.context, address, self.credential, routing_id)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.destroy(0)

    def hello(self, **changes):
        self.broker.send({"type": "hello", "role": "node", **self.identity, **changes})
        self.welcome = self.broker.receive()
        return self.welcome

    def attach(self, routing_id=None, **changes):
        self.link = self.connect(self.welcome["link"], routing_id)
        self.link.send({"type": "attach", **self.identity, **changes})
        return self.link.receive()

    def join(self, **changes):
        assert self.hello()["type"] == "welcome"
        assert self.attach(**changes)["type"] == "attached"

    def measurements(self):
        """(step, values) until the run ends; then `ending` holds the last message."""
        while isinstance(message := self.link.receive(), list):
            yield message[1], message[2:]
        self.ending = message


@contextlib.contextmanager
def run_with_raw_ibr2(tmp_path, link="direct", overrides=PATIENT, external=("ibr2",)):
    """20 ms of the paper's case over one of LINKS, and a node for ibr2 that has yet to join."""
    options = {"out": tmp_path / "run", "report": False, "overrides": overrides, "link": link}
    if link == "curve":
        options |= {"link": "pyzmq", "key": tmp_path / "server.key"}
        Authority(encrypted=True).save(options["key"])
    with (
        droopline.start(paper_case(0.02), external=external, bind="127.0.0.1:0", **options) as live,
        RawNode(live.address, "ibr2", options.get("key")) as node,
    ):
        yield live, node
