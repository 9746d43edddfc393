"""Admission belongs to a connection: it ends with it, and is never inherited."""

import contextlib
import os
import socket
import sys
import threading
from pathlib import Path

import msgpack
import pytest
import zmq
from support import IBRS, wait_for
from support.raw_node import LINKS, RawNode, run_with_raw_ibr2

import droopline
from droopline.protocol.broker_client import BrokerClient
from droopline.protocol.credentials import load_authority, load_credential
from droopline.protocol.endpoints import Endpoint, listen
from droopline.protocol.router import Router

WAITING = {"external": ["ibr2", "ibr3"]}  # ibr3 never comes


def successor(node, address, request):
    """A socket with the routing id "mine", once that is free; and the answer that it gets."""

    def attempt():
        peer = node.connect(address, b"mine")
        peer.send(request)
        if peer.socket.poll(500):
            return peer, peer.receive()
        return peer.socket.close()

    return wait_for(attempt, "the routing id to be free")


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_a_node_that_leaves_before_the_start_frees_its_slot_for_a_token(link, tmp_path):
    with run_with_raw_ibr2(tmp_path, link, **WAITING) as (live, node):
        node.hello()
        assert node.attach(b"mine")["type"] == "attached"
        first = node.link
        assert "already has a node" in node.attach()["reason"]
        wait_for(lambda: live.status["missing"] == ["ibr3"], "the slot to be taken")
        first.socket.close()
        forged = {"type": "attach", **node.identity, "token": "wrong"}
        stranger, answer = successor(node, node.welcome["link"], forged)
        assert "wrong credential" in answer["reason"]
        wait_for(lambda: "ibr2" in live.status["missing"], "the slot to be free")
        assert node.attach()["type"] == "attached"
        with RawNode(live.address, "ibr3", node.key) as last:
            last.join()
            assert next(node.measurements())[0] == 0
        assert not stranger.socket.poll(0)


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_a_first_message_is_refused_with_its_fault(link, tmp_path):
    nested = b"\x82\xa4type\xa6attach\xa7version" + b"\x91" * 1000 + b"\x01"
    with run_with_raw_ibr2(tmp_path, link) as (live, node):
        plant = node.hello()["link"]
        for address, kind, other in (live.address, "hello", "attach"), (plant, "attach", "hello"):
            request = {"type": kind, "role": "node", **node.identity}
            for data, fault in [
                (b'{"type": "hello"}', "not msgpack"),
                (msgpack.packb(request | {"type": other}), f"not a map of type '{other}'"),
                (msgpack.packb(request | {"token": b"bytes"}), '"token", as a msgpack string'),
                (msgpack.packb({"type": kind, "role": "node"}), 'lacks "version"'),
                (nested, ""),
            ]:
                peer = node.connect(address)
                peer.socket.send(data)
                answer = peer.receive()
                assert (answer["type"], fault in answer["reason"]) == ("refused", True)
        assert node.attach()["type"] == "attached"


@pytest.mark.parametrize("link", ["direct", "curve"])
def test_an_operators_routing_id_gives_no_rights(link, tmp_path):
    with run_with_raw_ibr2(tmp_path, link) as (live, node):
        node.hello()
        token = load_credential(node.key, "operator").token
        hello = {"type": "hello", "version": 1, "role": "operator", "token": token}
        operator, answer = successor(node, live.address, hello)
        assert answer["type"] == "welcome"
        operator.socket.close()
        stranger, answer = successor(node, live.address, hello | {"token": "wrong"})
        assert "wrong credential" in answer["reason"]
        stranger.send({"type": "command", "id": 1, "action": "stop"})
        for _ in range(4):  # heartbeats, which go to all who are admitted
            node.broker.socket.recv()
        assert "wrong credential" in node.hello(role="operator")["reason"]
        assert "another party" in node.hello(role="operator", token=token)["reason"]
        assert not stranger.socket.poll(0)
        assert live.status["state"] == "waiting"


def test_the_plants_routing_id_gives_no_rights(spawn):
    address = spawn("broker", "--bind", "127.0.0.1:0").expect(r"broker at (\S+)")[1]
    token = load_credential(None, "plant").token
    hello = {"type": "hello", "version": 1, "role": "plant", "token": token}
    with RawNode(address, "ibr1") as node:
        plant, welcome = successor(node, address, hello)
        plant.send({"type": "ready", "link": "ipc://@true"})
        assert node.hello()["link"] == "ipc://@true"
        plant.socket.close()
        stranger, answer = successor(node, address, hello | {"token": "", "run": welcome["run"]})
        assert "wrong credential" in answer["reason"]
        stranger.send({"type": "end", "status": "completed", "reason": ""})
        stranger.send(hello)
        assert "already has a plant" in stranger.receive()["reason"]
        assert node.broker.receive()["reason"] == "the plant is gone"


def test_nothing_is_sent_to_a_silent_heir_of_a_routing_id():
    listener, endpoint = listen(Endpoint.unused("tcp"))
    router = Router(zmq.Context(), listener, endpoint, load_authority(None), 100)
    with contextlib.closing(router), RawNode(str(endpoint), "ibr1") as node:
        first = node.connect(str(endpoint), b"mine")
        first.send(1)
        ((old, _),) = wait_for(router.receive, "the first message")
        first.socket.close()
        assert wait_for(router.receive, "the departure") == [(old, None)]

        def inherit():
            heir = node.connect(str(endpoint), b"mine")
            heir.send(2)
            arrivals = [arrival for _ in range(20) for arrival in router.receive(0.01)]
            return (heir, arrivals[0][0]) if arrivals else heir.socket.close()

        heir, new = wait_for(inherit, "the routing id to be free")
        router.send(old, b"secret")
        router.send(new, b"public")
        assert heir.socket.recv() == b"public"


class Relay:
    """A TCP hop to `target`, whose connections a test can cut."""

    def __init__(self, target):
        self.target, self.accepted, self._open = target, 0, []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        cut, self._open = self._open, []
        for end in cut:
            with end, contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._open.append(self._listener)
        self.cut()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", Endpoint.parse(self.target).port))
                self._open += [near, far]
                self.accepted += 1
                for ends in (near, far), (far, near):
                    threading.Thread(target=self._copy, args=ends, daemon=True).start()

    @staticmethod
    def _copy(source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [[], ["--key=keys/server.key"]], ids=["plain", "curve"])
def test_a_run_outlives_the_loss_of_every_connection_to_its_broker(keys, spawn, tmp_path):
    spawn("keys").ends_with(0)
    options = ["--bind=127.0.0.1:0", "--duration=inf", "--set=run.node_timeout=20"]
    broker = spawn("broker", *options, *keys)
    with contextlib.closing(Relay(broker.expect(r"broker at (\S+)")[1])) as relay:
        at = ["--broker", relay.address, *keys]
        roles = [spawn("plant", *at, "--out=run", "--no-report", "--speed=0.01")]
        roles += [spawn("node", name, *at) for name in IBRS]
        key = tmp_path / "keys/operator.key" if keys else None
        with droopline.connect(relay.address, key=key, timeout=60) as operator:
            operator.wait_until(0.001)
            relay.cut()
            # At this speed, longer than any party waits for another.
            operator.wait_until(operator.status["time_s"] + 0.05)
            operator.stop()
        for role in [*roles, broker]:
            role.ends_with(0)
        assert relay.accepted == 10


@pytest.mark.slow
def test_nodes_stay_with_a_plant_that_its_broker_gives_up(spawn):
    broker = spawn("broker", "--bind=127.0.0.1:0", "--duration=0.3", "--set=run.node_timeout=20")
    address = broker.expect(r"broker at (\S+)")[1]
    with contextlib.closing(Relay(address)) as relay:
        roles = [spawn("plant", "--broker", relay.address, "--no-report", "--speed=0.04")]
        roles += [spawn("node", name, "--broker", address) for name in IBRS]
        with droopline.connect(address, timeout=60) as operator:
            operator.wait_until(0.001)
    broker.ends_with(3, "the plant is gone")
    for role in roles:
        role.ends_with(0)


@pytest.mark.slow
def test_a_party_does_not_stray_into_the_next_run_at_that_address(spawn):
    first, second = (spawn("broker", "--bind=127.0.0.1:0") for _ in range(2))
    addresses = [broker.expect(r"broker at (\S+)")[1] for broker in (first, second)]
    heard, credential = [], load_credential(None, "plant")
    with (
        contextlib.closing(Relay(addresses[0])) as relay,
        BrokerClient(
            Endpoint.parse(relay.address), credential, {"role": "plant"}, heard.append
        ) as plant,
    ):
        wait_for(lambda: heard, "the welcome")
        relay.target = addresses[1]
        relay.cut()
        wait_for(lambda: plant.lost, "the first broker to count as lost")
        assert relay.accepted == 2
    assert "waiting for the plant" in second.expect("waiting for .*")[0]


TUNED = """
import os
from droopline.protocol import sockets
from droopline.protocol import host_tuning
context, cpu = sockets.link_context(), max(os.sched_getaffinity(0))
refused = host_tuning.HostTuning(cpu, 5).apply()
(thread,) = host_tuning.link_threads()
assert os.sched_getaffinity(thread) == {cpu}
assert refused or os.sched_getparam(thread).sched_priority >= 5
"""


def test_host_tuning_reaches_the_links_io_thread(spawn):
    spawn("-c", TUNED, program=[sys.executable]).ends_with(0)
    cpu = max(os.sched_getaffinity(0))
    run = spawn("run", "--link=pyzmq", f"--cpus={cpu}", "--duration=inf", "--speed=0.01")

    def pinned_io_threads(process):
        tasks = [f"/proc/{process.pid}/task/{thread.id}" for thread in process.threads()]
        names = {int(Path(task).name): Path(task, "comm").read_text() for task in tasks}
        return [n for n in names if "/ZMQbg/IO" in names[n] and os.sched_getaffinity(n) == {cpu}]

    for words in ["plant"], ["node", "ibr1"]:
        wait_for(lambda words=words: pinned_io_threads(run.role(*words)), f"{words} to be pinned")
