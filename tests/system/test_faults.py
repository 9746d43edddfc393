"""Processes that are killed, frozen or misconfigured. Nothing hangs, and no run is lost.

Deadlines here are generous, to suit a loaded machine; benchmarks/chaos.py times the same faults.
"""

import json
import os
import resource
import signal
import socket
import textwrap

import numpy as np
import pytest
from support import IBRS, PATIENT, is_gone, paper_case, wait_for
from support.raw_node import RawNode

import droopline
from droopline.protocol.endpoints import Endpoint

SLOWLY = ["--out", "run", "--no-report", "--speed", "0.05"]


def recorded(folder):
    try:
        return len(np.load(folder / "waveforms.npy", mmap_mode="r"))
    except (OSError, ValueError):
        return 0


def under_way(spawn, tmp_path, *options):
    launcher = spawn("run", *SLOWLY, *options)
    wait_for(lambda: recorded(tmp_path / "run") > 100, "the first steps")
    return launcher, launcher.children()


def assert_all_leave(processes):
    wait_for(lambda: all(map(is_gone, processes)), "every process to leave", 20)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["direct", "pyzmq"])
@pytest.mark.parametrize(
    ("number", "cause"),
    [(signal.SIGKILL, "closed its step link"), (signal.SIGSTOP, "has not answered")],
)
def test_a_lost_controller_is_named_and_stops_the_run(number, cause, link, spawn, tmp_path):
    launcher, roles = under_way(spawn, tmp_path, "--link", link)
    launcher.role("node", "ibr2").send_signal(number)
    launcher.ends_with(3, f"ibr2 {cause}")
    assert_all_leave(roles)
    summary = droopline.load(tmp_path / "run").summary
    assert summary["status"] == "failed"
    assert summary["steps"] == recorded(tmp_path / "run")


@pytest.mark.slow
def test_the_rest_share_a_lost_controllers_load_until_it_rejoins(spawn, tmp_path):
    overrides = PATIENT | {"run.on_node_loss": "block"}
    options = {"out": tmp_path / "run", "report": False, "overrides": overrides, "pace": "soft"}
    with droopline.start(paper_case(120), external=["ibr2"], **options) as live:
        node = spawn("node", "ibr2", "--broker", live.address)
        live.wait_until(0.3)
        node.kill()
        wait_for(lambda: live.status["missing"] == ["ibr2"], "the loss")
        live.wait_until(live.status["time_s"] + 1)
        node = spawn("node", "ibr2", "--broker", live.folder)
        wait_for(lambda: not live.status["missing"], "the rejoin")
        live.wait_until(live.status["time_s"] + 1.5)
        live.stop()
        run = live.wait(60)
    node.ends_with(0)
    _, without, again = (interval["ibrs"] for interval in run.summary["intervals"])
    assert without["ibr2"]["p_w"] == pytest.approx(0, abs=5)
    assert without["ibr1"]["p_w"] == pytest.approx(without["ibr3"]["p_w"], rel=0.02)
    assert [again[name]["p_w"] for name in IBRS] == pytest.approx([1657.2] * 3, rel=0.015)
    rejoined = run.time > run.summary["intervals"][2]["start_s"]
    assert max(np.abs(run[f"{name}.i_a"][rejoined]).max() for name in IBRS) < 20
    spawn("replay", run.folder).ends_with(0)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_everything_leaves_when_the_plant_is_lost(number, spawn, tmp_path):
    launcher, roles = under_way(spawn, tmp_path, "--bind", "ipc://broker.sock")
    launcher.role("plant").send_signal(number)
    launcher.ends_with(3, "the plant (was killed|has been silent)")
    assert_all_leave(roles)
    assert not (tmp_path / "broker.sock").exists()
    run = droopline.load(tmp_path / "run")
    assert run.summary["status"] == "incomplete"
    assert len(run["ibr1.v_a"]) > 100
    spawn("replay", "run").ends_with(0, "every sample identical")


@pytest.mark.parametrize("running", [False, True])
def test_everything_leaves_when_the_launcher_is_killed(running, spawn, tmp_path):
    if running:
        launcher, roles = under_way(spawn, tmp_path)
    else:
        launcher = spawn("run", *SLOWLY)
        launcher.role("node", "ibr3")
        roles = launcher.children()
    launcher.kill()
    assert_all_leave(roles)
    assert "the launcher is gone" in launcher.output
    if running:
        assert droopline.load(tmp_path / "run").summary["status"] == "interrupted"


def test_roles_leave_when_the_plant_dies_before_the_start(spawn, tmp_path):
    broker = spawn("broker", "--bind", "tcp://127.0.0.1:0")
    at = ["--broker", broker.expect(r"broker at (\S+)")[1]]
    plant = spawn("plant", *at, "--out", "run")
    nodes = [spawn("node", "ibr1", *at), spawn("node", "ibr2", "--link", "pyzmq", *at)]
    plant.expect(r"waiting for ibr3\n")
    plant.kill()
    for role in [broker, *nodes]:
        role.ends_with(3, "the plant (is gone|closed)", timeout=20)


@pytest.mark.slow
def test_a_running_plant_does_not_need_the_broker(spawn, tmp_path):
    launcher, _ = under_way(spawn, tmp_path, "--duration", "0.3", "--set", "run.node_timeout=20")
    launcher.role("broker").kill()
    launcher.ends_with(0, "the run goes on")
    assert droopline.load(tmp_path / "run").summary["steps"] == 12_000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "options"),
    [(signal.SIGINT, []), (signal.SIGTERM, []), (signal.SIGINT, ["--in-process"])],
)
def test_an_interrupted_run_keeps_every_step(number, options, spawn, tmp_path):
    launcher, roles = under_way(spawn, tmp_path, *options)
    for process in [*(roles if number == signal.SIGINT else []), launcher]:  # as a terminal does
        process.send_signal(number)
    launcher.ends_with(130)
    assert_all_leave(roles)
    summary = droopline.load(tmp_path / "run").summary
    assert summary["status"] == "interrupted"
    spawn("replay", "run").ends_with(0, f"{summary['steps']} steps.*{summary['digest']} matches")


def test_a_run_that_can_write_no_more_keeps_what_it_has(spawn, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, 3_000_000))

    launcher = spawn("run", "--out", "run", "--set", "run.node_timeout=20", preexec_fn=limit_files)
    launcher.ends_with(3, "cannot write the run folder")
    run = droopline.load(tmp_path / "run")
    assert run.summary["status"] == "incomplete"
    assert 0 < len(run.time) == run.summary["steps"] < 160_000
    spawn("replay", "run").ends_with(0)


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


def with_controller(tmp_path, body):
    source = "import time, droopline\nclass Mine(droopline.Controller):\n"
    (tmp_path / "mine.py").write_text(source + textwrap.indent(textwrap.dedent(body), "    "))
    return ["--set", "ibr.ibr2.controller=" + str(tmp_path / "mine.py:Mine"), "--no-report"]


@pytest.mark.slow
@pytest.mark.parametrize("mode", [[], ["--in-process"]], ids=["processes", "in-process"])
@pytest.mark.parametrize(
    ("body", "report"),
    [
        (
            "def step(self, m):\n    return 0 // (m.step - 7)",
            r'(?s)step 7.*mine.py", line 4.*ZeroDiv',
        ),
        ("def step(self, m):\n    return 'high'", "returned 'high' at step 0"),
        ("def step(self, m):\n    return 9", "returned 9 at step 0"),
        ("def __init__(self, p):\n    p.options['gain']", r"(?s)line 4, in __init__.*KeyError"),
    ],
    ids=["raises", "text", "range", "constructor"],
)
def test_a_users_faulty_controller_is_reported(body, report, mode, spawn, tmp_path):
    spawn("run", *with_controller(tmp_path, body), *mode).ends_with(3, report)


@pytest.mark.slow
def test_a_slow_controller_is_not_taken_for_dead_but_a_stuck_one_is(spawn, tmp_path):
    body = "def step(self, m):\n    time.sleep(4 * (m.step == 5))\n    return 0"
    options = [*with_controller(tmp_path, body), "--duration", "0.001"]
    slow = spawn("run", *options)
    stuck = spawn("run", *options, "--set", "run.step_timeout=2")
    slow.ends_with(0, "waiting for ibr2 to answer step")
    stuck.ends_with(3, r"ibr2 has not answered step \d in 2 s \(run.step_timeout\)")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("then", "status", "report"),
    [
        ("pass", 0, "waiting for ibr2 to answer step"),
        ("libc.sleep(60)", 3, r"ibr2 has not answered step \d in 6 s \(run.step_timeout\)"),
        ("libc.kill(libc.getpid(), 19)", 3, r"step \d in 1.5 s \(run.node_timeout\)"),
    ],
    ids=["returns", "stuck", "frozen"],
)
def test_a_controller_that_holds_the_gil_is_busy_until_frozen(
    then, status, report, spawn, tmp_path
):
    body = f"""
        def step(self, m):
            if m.step == 5:
                libc = __import__("ctypes").PyDLL(None)  # its calls keep the GIL
                libc.sleep(3)
                {then}
            return 0
    """
    options = [*with_controller(tmp_path, body), "--duration=0.001", "--set=run.step_timeout=6"]
    spawn("run", *options).ends_with(status, report)


def test_a_clash_names_the_flag_that_chose_the_address(spawn):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        taken = f"127.0.0.1:{holder.getsockname()[1]}"
        spawn("run", "--plant-bind", taken).ends_with(2, "in use.*with --plant-bind")
        broker = spawn("broker", "--bind", "127.0.0.1:0")
        at = ["--broker", broker.expect(r"broker at (\S+)")[1]]
        spawn("plant", *at, "--bind", taken).ends_with(2, "in use.*with --bind")
    with pytest.raises(ValueError, match="IPv4"):
        Endpoint.parse("tcp://[::1]:5570")


def test_no_limit_waits_for_a_node_at_a_breakpoint(spawn, tmp_path):
    options = ["--set", "run.node_timeout=inf", "--duration", "0.1"]
    launcher, _ = under_way(spawn, tmp_path, *options)
    node = launcher.role("node", "ibr2")
    node.suspend()
    launcher.expect("waiting for ibr2 to answer")  # said only after the default limit has passed
    node.resume()
    launcher.ends_with(0)
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["steps"] == 4000


@pytest.mark.parametrize("role", [["node", "ibr1"], ["plant"]])
def test_a_role_that_starts_before_its_broker_does_not_blame_it(spawn, role):
    early = spawn(*role, "--broker", Endpoint.unused("ipc"))
    early.expect("waiting for the broker at")
    assert "no broker answers" not in early.output


def test_a_node_alone_gives_up(spawn):
    node = spawn("node", "ibr1", "--broker", Endpoint.unused("ipc"), "--join-timeout", "0.3")
    node.ends_with(3, "no broker answers")
