"""What each key allows. test_bad_peers.py has the broker's side of CURVE, and raw claims."""

import http.client
import json
import socket
import threading

import pytest
import zmq
from click.testing import CliRunner
from support import IBRS, wait_for

import droopline
from droopline.commands.keys import command as keys_command
from droopline.key_files import write_keys
from droopline.protocol import messages, sockets
from droopline.protocol.credentials import Credential, load_authority, load_credential
from droopline.protocol.endpoints import Endpoint, require_protection

PATIENTLY = ["--set", "run.node_timeout=20", "--out", "run", "--no-report"]
ANY_PORT = "127.0.0.1:0"


def keys(*words):
    return CliRunner().invoke(keys_command, list(map(str, words)), catch_exceptions=False)


def token_in(path):
    return json.loads(path.read_text())["token"]


def fetch(port, token, path, order=None):
    page = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    method, body = ("POST", json.dumps(order)) if order else ("GET", None)
    page.request(method, path, body, {"Authorization": f"Bearer {token}"})
    with page.getresponse() as answer:
        page.close()
        return answer.status


def test_a_key_is_good_for_its_own_role_alone(spawn, tmp_path):
    folder = tmp_path / "keys"
    keys("--plain", "--out", folder)
    keys("--plain", "--out", tmp_path / "other")
    server, operator, node = (f"--key=keys/{n}.key" for n in ("server", "operator", "node-ibr2"))
    broker = spawn("broker", server, "--bind", ANY_PORT, "--ui-bind", ANY_PORT, "--duration=inf")
    at = f"--broker={broker.expect(r'broker at (tcp:.+)')[1]}"
    port = int(broker.expect(r"live page: http://127.0.0.1:(\d+)")[1])

    refused = [
        (spawn("operate", "status", at, node), "wrong credential for operator"),
        (spawn("operate", "stop", at, "--key=other/operator.key"), "wrong credential"),
        (spawn("operate", "stop", at), "wrong credential"),  # the key of local runs
        (spawn("node", "ibr2", at, operator), "wrong credential for ibr2"),
        (spawn("plant", at, operator), "need server.key"),
        (spawn("plant", at, "--key=other/server.key"), "wrong credential for plant"),
    ]
    for process, cause in refused:
        process.ends_with(2, cause)
    for token in "", token_in(folder / "node-ibr2.key"), token_in(tmp_path / "other/operator.key"):
        assert fetch(port, token, "/api/scenario") == 401
        assert fetch(port, token, "/api/frame?ibr=ibr2") == 401
        assert fetch(port, token, "/api/command", {"action": "stop"}) == 401

    address = keys("--page", f"0.0.0.0:{port}", "--key", folder / "server.key").output.strip()
    assert address == f"http://127.0.0.1:{port}/#{token_in(folder / 'operator.key')}"
    assert fetch(port, address.partition("#")[2], "/api/frame?ibr=ibr2") == 200
    spawn("operate", "status", at, operator).ends_with(0, '"state": "waiting"')

    secrets = [token_in(path) for path in folder.iterdir() if path.name != "server.key"]
    secrets.append(load_authority(folder / "server.key").secret)
    assert not any(s in log.read_text() for s in secrets for log in tmp_path.glob("*.log"))


def test_curve_guards_and_hides_the_step_link(spawn, tmp_path):
    keys("--out", tmp_path / "keys")
    plant = Endpoint.unused("ipc")
    options = ["--key=keys/server.key", "--external=ibr2", "--plant-bind", plant, *PATIENTLY]
    launcher = spawn("run", "--bind", ANY_PORT, "--duration=0.01", *options)
    broker = launcher.expect(r"broker at (\S+)")[1]
    wait_for((tmp_path / "run" / "summary.json").exists, "the plant to listen")

    own = load_credential(tmp_path / "keys" / "node-ibr2.key", "node", "ibr2")
    request = messages.pack("attach", version=messages.VERSION, name="ibr2", token=own.token)
    for server_key in None, zmq.curve_keypair()[0].decode():
        with (
            zmq.Context() as context,
            sockets.dealer(context, Credential(own.token, server_key), 8192) as link,
            link.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hang_ups,
        ):
            link.linger = 0
            link.connect(str(plant))
            link.send(request)
            assert hang_ups.poll(60_000)
            assert not link.poll(0)

    heard = bytearray()

    def copy(source, sink):
        try:
            while data := source.recv(65536):
                heard.extend(data)
                sink.sendall(data)
        except OSError:
            return  # the other end has left

    with socket.create_server(("127.0.0.1", 0)) as tap:
        via = f"--plant=127.0.0.1:{tap.getsockname()[1]}"
        node = spawn("node", "ibr2", "--broker", broker, via, "--key=keys/node-ibr2.key")
        tap.settimeout(60)
        far, address = plant.open_socket()
        with tap.accept()[0] as near, far:
            near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            far.connect(address)
            threading.Thread(target=copy, args=(far, near), daemon=True).start()
            copy(near, far)
    node.ends_with(0)
    launcher.ends_with(0)
    assert droopline.load(tmp_path / "run").summary["steps"] == 400
    assert len(heard) > 400 * 101
    assert own.token.encode() not in heard
    assert b"attach" not in heard


def test_no_other_listener_goes_beyond_loopback_unasked(spawn, tmp_path):
    keys("--out", tmp_path / "curve")
    keys("--out", tmp_path / "plain", "--plain")
    attempts = [
        ["run", "--plant-bind", "0.0.0.0:0", "--out", "run"],
        ["broker", "--bind", "*:0", "--key", "plain/server.key"],
        # CURVE does not cover the page.
        ["broker", "--bind", ANY_PORT, "--ui-bind", "0.0.0.0:0", "--key", "curve/server.key"],
    ]
    for process in [spawn(*words) for words in attempts]:
        process.ends_with(2, "--trusted-network")


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "0", "192.0.2.7", "lab", "localhost.example"])
def test_keys_or_the_flag_lift_the_refusal(host):
    endpoint = Endpoint.parse(f"{host}:5570")
    require_protection(endpoint, encrypted=True, trusted_network=False)
    require_protection(endpoint, encrypted=False, trusted_network=True)
    with pytest.raises(ValueError, match="can be reached from other machines"):
        require_protection(endpoint, encrypted=False, trusted_network=False)


def test_any_name_gets_a_private_key_file_of_its_own(tmp_path):
    names = ["../up", "a/b", "a%2Fb", "Süd 1", "server", "🔋" * 60, "🔋" * 61]
    folder = tmp_path / "keys"
    _, _, *nodes = write_keys(folder, names, encrypted=True)
    assert len(list(folder.iterdir())) == len(names) + 2
    assert all(path.stat().st_mode & 0o077 == 0 for path in [folder, *folder.iterdir()])
    authority = load_authority(folder / "server.key")
    for name, (_, path) in zip(names, nodes, strict=True):
        assert authority.secret not in path.read_text()
        assert [n for n in names if authority.admits("node", n, token_in(path))] == [name]


def test_printing_a_token_makes_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tokens = [keys("--token", name).output.strip() for name in [*IBRS, "Su\u0308d"]]
    for name, token in zip([*IBRS, "S\u00fcd"], tokens, strict=True):
        assert load_authority(None).admits("node", name, token)
    assert "--key goes with" in keys("--key", "server.key").output
    assert not any(tmp_path.iterdir())
