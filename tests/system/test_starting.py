"""Roles that are missing, early or misconfigured say what to change."""

import os
import socket

import pytest
from support.raw_node import RawNode

from droopline.protocol.endpoints import Endpoint


@pytest.mark.slow
def test_a_missing_node_is_named(spawn):
    launcher = spawn("run", "--external", "ibr3", "--set", "run.join_timeout=4", "--no-report")
    launcher.ends_with(3, r"(?s)waiting for .*ibr3.*ibr3 did not join in 4 s")


def test_refusals_say_what_to_change(spawn):
    broker = spawn("broker", "--bind", "tcp://127.0.0.1:0")
    address = broker.expect(r"broker at (\S+)")[1]
    at = ["--broker", address]
    spawn("node", "ibr22", *at).ends_with(2, "no IBR named 'ibr22': try ibr2")
    spawn("broker", "--bind", address).ends_with(2, "already in use.*--bind")
    with RawNode(address, "ibr1") as node:
        assert "version 2 is not" in node.hello(version=2)["reason"]
        node.broker.send({"type": "hello", "role": "node", **node.identity})
        node.broker.socket.recv()
        spawn("node", "ibr1", *at).ends_with(2, "ibr1 already has a node")
        spawn("plant", *at)
        node.welcome = node.broker.receive()
        assert node.attach()["type"] == "attached"
        spawn("node", "ibr1", *at).ends_with(2, "ibr1 already has a node.*--shadow")
        spawn("plant", *at).ends_with(2, "already has a plant")


def test_an_ipc_path_is_never_stolen_and_a_stale_one_is_reused(spawn, tmp_path):
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(os.fspath(tmp_path / "s"))
    first = spawn("broker", "--bind", "ipc://s")
    first.expect("broker at")
    spawn("broker", "--bind", "ipc://s").ends_with(2, "already in use")
    spawn("operate", "status", "--broker", "ipc://s").ends_with(0, '"waiting"')
    first.terminate()
    first.ends_with(130)
    assert not (tmp_path / "s").exists()
    (tmp_path / "notes").write_text("mine")
    spawn("broker", "--bind", "ipc://notes").ends_with(2, "already in use")
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_clash_names_the_flag_that_chose_the_address(spawn):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        taken = f"127.0.0.1:{holder.getsockname()[1]}"
        spawn("run", "--plant-bind", taken).ends_with(2, "in use.*with --plant-bind")
        broker = spawn("broker", "--bind", "127.0.0.1:0")
        at = ["--broker", broker.expect(r"broker at (\S+)")[1]]
        spawn("plant", *at, "--bind", taken).ends_with(2, "in use.*with --bind")
    with pytest.raises(ValueError, match="IPv4"):
        Endpoint.parse("tcp://[::1]:5570")


@pytest.mark.slow
@pytest.mark.parametrize("role", [["node", "ibr1"], ["plant"]])
def test_a_role_that_starts_before_its_broker_does_not_blame_it(spawn, role):
    early = spawn(*role, "--broker", Endpoint.unused("ipc"))
    early.expect("waiting for the broker at")
    assert "no broker answers" not in early.output


def test_a_node_alone_gives_up(spawn):
    node = spawn("node", "ibr1", "--broker", Endpoint.unused("ipc"), "--join-timeout", "0.3")
    node.ends_with(3, "no broker answers")
