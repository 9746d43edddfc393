"""Processes that are killed or frozen. Nothing hangs, and no run is lost.

Deadlines here are generous, to suit a loaded machine; benchmarks/chaos.py times the same faults.
"""

import json
import resource
import signal

import numpy as np
import pytest
from support import IBRS, PATIENT, is_gone, paper_case, wait_for

import droopline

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


@pytest.mark.slow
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


@pytest.mark.slow
def test_no_limit_waits_for_a_node_at_a_breakpoint(spawn, tmp_path):
    options = ["--set", "run.node_timeout=inf", "--duration", "0.1"]
    launcher, _ = under_way(spawn, tmp_path, *options)
    node = launcher.role("node", "ibr2")
    node.suspend()
    launcher.expect("waiting for ibr2 to answer")  # said only after the default limit has passed
    node.resume()
    launcher.ends_with(0)
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["steps"] == 4000
