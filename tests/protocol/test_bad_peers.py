"""Peers that talk nonsense, or lack the right credential, cannot harm a healthy run."""

import contextlib
import json
import math
import random
import socket

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import IBRS, PATIENT, paper_case
from support.raw_node import LINKS, run_with_raw_ibr2

import droopline
from droopline.controllers.factory import make_law
from droopline.protocol import messages
from droopline.protocol.endpoints import Endpoint
from droopline.protocol.replies import unpack_reply
from droopline.protocol.step_link import zmtp
from droopline.protocol.step_link.law import Law
from droopline.protocol.step_link.streams import Responder

CASE = paper_case(0.02)


@pytest.fixture(scope="module")
def clean_digest(tmp_path_factory):
    out = tmp_path_factory.mktemp("clean")
    return droopline.run(CASE, in_process=True, out=out, report=False).summary["digest"]


def answer_all(node, before=lambda step: None, after=lambda step: None):
    law = make_law(node.welcome["parameters"])
    for step, values in node.measurements():
        before(step)
        node.link.send([3, step, law.decide(step, values)])
        after(step)


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_stale_repeated_malformed_and_flooding_replies_change_nothing(link, tmp_path, clean_digest):
    def before(step):
        for junk in [3, step + 64, 7], [3, step - 1, 7], [3, step, 9], [3, step, -1], [3, step]:
            node.link.send(junk)
        node.link.socket.send(b"" if step % 2 else random.Random(step).randbytes(300))

    def after(step):
        for _ in range(5000 if step == 400 else 1):
            node.link.send([3, step, 7])

    with run_with_raw_ibr2(tmp_path, link) as (live, node):
        node.join()
        node.link.socket.sndhwm = 0
        answer_all(node, before, after)
        summary = live.wait(60).summary
    assert summary["digest"] == clean_digest
    rejected = [summary["timing"]["nodes"][name]["rejected_messages"] for name in IBRS]
    assert rejected[0] == rejected[2] == 0
    assert rejected[1] > 10_000


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_strangers_cannot_stall_a_run(link, tmp_path, clean_digest):
    greeting = zmtp.opening(b"DEALER")
    openings = [
        *[b""] * 20,
        b"GET / HTTP/1.1\r\n\r\n",
        greeting[:30],
        greeting + b"\x02" + (1 << 60).to_bytes(8),
        greeting + zmtp.frame(msgpack.packb([3, 0, 7])) * 2000,
        greeting + zmtp.frame(msgpack.packb({"type": "attach", "version": 1, "name": [1]})),
        greeting + zmtp.frame(msgpack.packb({"type": "hello", "role": {}, "token": 1})),
        greeting + zmtp.frame(msgpack.packb({"type": "command", "action": "stop"})),
        random.Random(1).randbytes(5000),
    ]
    with run_with_raw_ibr2(tmp_path, link) as (live, node), contextlib.ExitStack() as strangers:

        def intrude(step):
            for address in [live.address, node.welcome["link"]] if step == 100 else []:
                for opening in openings:
                    where = "127.0.0.1", Endpoint.parse(address).port
                    stranger = strangers.enter_context(socket.create_connection(where, 10))
                    with contextlib.suppress(ConnectionError):
                        stranger.sendall(opening)

        node.join()
        answer_all(node, intrude)
        assert live.wait(60).summary["digest"] == clean_digest


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_an_oversized_message_ends_only_its_own_link(link, tmp_path):
    overrides = PATIENT | {"run.on_node_loss": "block"}
    with run_with_raw_ibr2(tmp_path, link, overrides) as (live, node):
        node.join()
        next(node.measurements())
        node.link.socket.send(bytes(9000))
        live.wait(60)
    (entry,) = map(json.loads, (live.folder / "journal.jsonl").read_text().splitlines())
    assert (entry["action"], entry["target"]) == ("lost", "ibr2")
    assert ("oversized" if link == "direct" else "closed its step link") in entry["detail"]


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_other_languages_msgpack_is_understood(link, tmp_path, clean_digest):
    forms = [
        lambda fields: msgpack.packb([float(field) for field in fields]),
        lambda fields: msgpack.packb([float(field) for field in fields], use_single_float=True),
        lambda fields: b"\xdc\x00\x03" + msgpack.packb(fields)[1:],
        lambda fields: b"\xdd\x00\x00\x00\x03" + msgpack.packb(fields)[1:],
    ]
    with run_with_raw_ibr2(tmp_path, link) as (live, node):
        node.join()
        law = make_law(node.welcome["parameters"])
        for step, values in node.measurements():
            node.link.socket.send(forms[step % 4]([3, step, law.decide(step, values)]))
        assert live.wait(60).summary["digest"] == clean_digest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "header"),
    list(zip(LINKS, [b"\xde\0\2", b"\xdf\0\0\0\2", b"\xde\0\2"], strict=True)),
)
def test_an_error_keeps_its_reason_and_names_what_was_ignored(link, header, tmp_path):
    with run_with_raw_ibr2(tmp_path, link) as (live, node):
        node.join()
        next(node.measurements())
        node.link.send([3, 0, 1.5])
        node.link.socket.send(header + msgpack.packb({"type": "error", "reason": "no licence"})[1:])
        with pytest.raises(
            RuntimeError, match=r"ibr2 failed: no licence.*was \[3, 0, 1.5\]; a dec"
        ):
            live.wait(60)


@pytest.mark.parametrize(
    "fields", [[3, 0.5, 1], [3, -1.0, 1], [3, 1e19, 1], [3, 0, 9.0], [3, 0, True], [3, 0, math.nan]]
)
def test_a_decision_is_never_rounded(fields):
    with pytest.raises(ValueError, match="in whole numbers"):
        unpack_reply(msgpack.packb(fields), plans=True)


def test_a_zmtp_ping_is_answered():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        theirs.settimeout(60)
        theirs.sendall(zmtp.frame(b"\x04PING\x00\x0acontext", flags=4))
        Responder(ours.fileno()).serve(Law())
        assert theirs.recv(100) == b"\x04\x0c\x04PONGcontext"


def test_a_node_may_send_zmtp_heartbeats(tmp_path, clean_digest):
    with run_with_raw_ibr2(tmp_path) as (live, node):
        node.context.heartbeat_ivl, node.context.heartbeat_timeout = 1, 60_000
        node.join()
        answer_all(node)
        assert live.wait(60).summary["digest"] == clean_digest


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_a_node_gets_its_own_slot_and_nothing_more(link, tmp_path, clean_digest):
    with run_with_raw_ibr2(tmp_path, link) as (live, node):
        for claim in {"name": "ibr1"}, {"role": "operator"}, {"role": "plant"}, {"token": ""}:
            assert "wrong credential" in node.hello(**claim)["reason"]
        told = json.dumps(node.hello())
        assert not any(word in told for word in ("ibr1", "ibr3", "bus", "line1", "load1"))
        assert "wrong credential" in node.attach(name="ibr1", shadow=True)["reason"]

        node.broker.send({"type": "command", "id": 1, "action": "stop"})
        assert "only an operator" in node.broker.receive()["error"]
        assert msgpack.unpackb(node.broker.socket.recv()) == {"type": "heartbeat"}
        node.connect(live.address).send({"type": "end", "status": "failed", "reason": ""})
        assert node.attach()["type"] == "attached"
        answer_all(node)
        assert live.wait(60).summary["digest"] == clean_digest


@pytest.mark.slow
def test_listening_beyond_loopback_needs_keys_or_a_flag(spawn):
    for role in "broker", "plant", "run":
        spawn(role, "--bind", "tcp://0.0.0.0:0").ends_with(2, "droopline keys.*--trusted-network")


@pytest.mark.slow
def test_curve_with_the_right_the_wrong_and_no_key(spawn, tmp_path):
    spawn("keys").ends_with(0, "node-ibr2.key")
    spawn("keys", "--out", "other").ends_with(0)
    spawn("keys").ends_with(2, "not empty")
    assert (tmp_path / "keys" / "server.key").stat().st_mode & 0o077 == 0
    options = ["--key", "keys/server.key", "--external", "ibr2", "--bind", "tcp://127.0.0.1:0"]
    options += ["--duration", "0.02", "--set", "run.node_timeout=20", "--out", "run"]
    launcher = spawn("run", *options)
    node = ["node", "ibr2", "--broker", launcher.expect(r"broker at (\S+)")[1]]

    spawn(*node, "--key", "keys/node-ibr1.key").ends_with(2, "wrong credential")
    # The right token gets nowhere without the right encryption.
    token = json.loads((tmp_path / "keys" / "node-ibr2.key").read_text())["token"]
    foreign = json.loads((tmp_path / "other" / "node-ibr2.key").read_text())["server_key"]
    for name, server_key in ("wrong.key", foreign), ("none.key", None):
        key = {"format": 1, "token": token, "server_key": server_key}
        (tmp_path / name).write_text(json.dumps(key))
        spawn(*node, "--key", name, "--join-timeout", "1").ends_with(3, "no broker answers.*keys")
    spawn(*node, "--key", "keys/node-ibr2.key").ends_with(0)
    launcher.ends_with(0)

    assert droopline.load(tmp_path / "run").summary["settings"]["link"] == "pyzmq"
    secret = json.loads((tmp_path / "keys" / "server.key").read_text())["secret"]
    for path in [*tmp_path.glob("*.log"), *(tmp_path / "run").rglob("*.*")]:
        assert secret.encode() not in path.read_bytes()
        assert token.encode() not in path.read_bytes()


@given(st.integers(0, 120), st.binary(max_size=200))
def test_the_handshake_parser_takes_anything(kept, tail):
    data = (zmtp.opening(b"DEALER") + zmtp.frame(b"first"))[:kept] + tail
    handshake, whole = zmtp.Handshake(), kept >= 101
    with contextlib.suppress(ConnectionError):
        while handshake.message is None:
            assert 0 < handshake.wanted <= messages.MAX_LINK_BYTES
            size = (handshake.wanted + 1) // 2
            piece, data = data[:size], data[size:]
            handshake.feed(piece)
    if whole:
        assert (handshake.message, data) == (b"first", tail)


@given(st.binary(max_size=60))
def test_any_bytes_unpack_to_a_message(data):
    assert isinstance(messages.unpack(data)["type"], str)
