"""What controllers record reaches the run folder, the same in-process and from nodes."""

import json
import shutil
import struct

import numpy as np
import pytest
from support import PATIENT, paper_case, wait_for
from support.raw_node import LINKS, run_with_raw_ibr2

import droopline
from droopline.plant.stepping import recorder
from droopline.results.folder.recording import Recording
from droopline.scenario import load_scenario, to_toml
from droopline.studies.in_process import LocalRun

PROBE = """
import os
import droopline

class Probe(droopline.Controller):
    def __init__(self, parameters):
        super().__init__(parameters)
        self.record(pid=os.getpid())

    def step(self, m):
        if m.step == self.parameters.options.get("fail_at"):
            raise ValueError("on purpose")
        self.record(count=m.step, p=1)
        if m.step >= 100 and m.step % 50 == 0:
            self.record(held=m.step)
        if m.step == self.parameters.options.get("last"):
            self.record(last=7)
        return 8
"""


def probed(tmp_path, duration, **options):
    (tmp_path / "probe.py").write_text(PROBE)
    case = paper_case(duration)
    case["ibr"][1] |= {"controller": f"{tmp_path}/probe.py:Probe", "options": options}
    case["run"]["node_timeout"] = PATIENT["run.node_timeout"]
    return case


def signals(folder):
    recording = Recording(folder)
    steps = range(recording.first_step, recording.end_step)
    return {name: recording.signal(name, steps) for name in recording.recorded}


def said(run, words):
    return [warning for warning in run.summary["warnings"] if words in warning]


def in_process(case, folder):
    folder.mkdir(exist_ok=True)
    return LocalRun(load_scenario(case), folder).step_through().conclude()


def test_nodes_give_the_same_signals_as_one_process(tmp_path):
    steps = load_scenario(paper_case(1.0)).steps
    case = probed(tmp_path, 1.0, last=steps - 1)
    case["ibr"][0]["record_signals"] = True
    runs = [
        in_process(case, tmp_path / "local"),
        droopline.start(case, out=tmp_path / "nodes", report=False).wait(120),
    ]
    local, nodes = (signals(run.folder) for run in runs)
    assert list(local) == list(nodes)
    for name in local.keys() - {"ibr2.pid"}:
        np.testing.assert_array_equal(local[name], nodes[name], name)
    k = np.arange(steps)
    np.testing.assert_array_equal(nodes["ibr2.count"], k)
    np.testing.assert_array_equal(nodes["ibr2.held"], np.where(k < 100, np.nan, k // 50 * 50))
    np.testing.assert_array_equal(nodes["ibr2.last"], np.where(k < steps - 1, np.nan, 7))
    assert np.ptp(nodes["ibr2.pid"]) == 0
    assert nodes["ibr1.frequency_ref"][-1] == pytest.approx(50, abs=0.1)
    for run in runs:
        assert len(said(run, "ibr2.p_recorded")) == 1
        assert not said(run, "lost")
    number = json.loads((tmp_path / "nodes/signals.json").read_text())["signals"].index(
        "ibr2.count"
    )
    np.testing.assert_array_equal(np.load(tmp_path / f"nodes/signal-{number}.npy"), k)


def test_a_failed_node_still_delivers(tmp_path, spawn):
    (tmp_path / "case.toml").write_text(to_toml(load_scenario(probed(tmp_path, 0.1, fail_at=300))))
    spawn("run", "case.toml", "--out", "run", "--no-report").ends_with(3, "on purpose")
    np.testing.assert_array_equal(signals(tmp_path / "run")["ibr2.count"][:300], np.arange(300))


def test_only_the_node_in_control_counts(tmp_path, spawn):
    case = probed(tmp_path, 60)
    case["run"]["on_node_loss"] = "block"
    options = {"out": tmp_path / "run", "report": False, "pace": "soft", "speed": 0.1}
    with droopline.start(case, external=["ibr2"], **options) as live:

        def node(*flags):
            controller = case["ibr"][1]["controller"]
            return spawn(
                "node", "ibr2", "--broker", live.address, "--controller", controller, *flags
            )

        def await_signals_of(process):
            def arrived():
                return process.pid in signals(live.folder).get("ibr2.pid", ())

            wait_for(arrived, "its signals")

        first = node()
        live.wait_until(0.001)
        shadow = node("--shadow")
        wait_for(lambda: live.status.get("shadowed"), "the shadow")
        live.promote("ibr2", force=True)
        await_signals_of(shadow)
        shadow.kill()
        wait_for(lambda: live.status["missing"], "the loss")
        again = node()
        await_signals_of(again)
        live.stop()
        run = live.wait(60)
    at = {entry["action"]: entry["step"] for entry in Recording(run.folder).journal}
    pid = signals(run.folder)["ibr2.pid"]
    assert (pid[: at["promote"]] == first.pid).all()
    assert pid[at["promote"]] == shadow.pid
    assert np.isnan(pid[at["lost"] - 1 : at["joined"]]).all()
    assert (pid[at["joined"] + 1 :] == again.pid).all()
    assert len(said(run, "were lost")) == 1


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_a_node_written_from_the_protocol_records_and_bad_blocks_are_ignored(link, tmp_path):
    with run_with_raw_ibr2(tmp_path, link) as (live, node):
        node.hello()
        stream = node.attach(records=True)["stream"]
        for step, _ in node.measurements():
            node.link.send([3, step, 8])
        entries = struct.pack("<qif", 5, 0, 2.5)
        good = {"type": "signals", "stream": stream, "from": 0, "names": ["x"], "entries": entries}
        for change in [
            {"names": ["../x"]},
            {"names": ["y", "y"]},
            {"names": []},
            {"names": ["y"], "stream": [stream]},
            {"names": ["y"], "stream": stream + 1},
            {"names": ["y"], "from": -1},
            {"names": ["y"], "from": 2**62},
            {"names": ["y"], "until": 3},
            {"entries": b"short"},
            {},
        ]:
            node.broker.send(good | change)
        assert node.broker.receive() == {"type": "stored", "stream": stream}
        run = live.wait(60)
    ((name, values),) = signals(run.folder).items()
    assert name == "ibr2.x"
    np.testing.assert_array_equal(values, [np.nan] * 5 + [2.5] * (len(values) - 5))
    assert len(said(run, "signals were ignored")) == 1


def test_an_endless_run_drops_old_signals_with_their_segments(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_SEGMENT_BYTES", 100_000)
    (folder := tmp_path / "run").mkdir()
    local = LocalRun(load_scenario(probed(tmp_path, float("inf"))), folder)
    session = local.session
    local.step_through(lambda: session.loop.produced > 5000 and session.end("stopped"))
    recording = Recording(folder)
    steps = range(recording.first_step, recording.end_step)
    assert steps.start > 0
    for some in steps, steps[3::7], steps[::-5], steps[:0]:
        np.testing.assert_array_equal(recording.signal("ibr2.count", some), some)
    assert len(list(folder.glob("signal-*"))) == 2 * len(recording.recorded)
    with pytest.raises(ValueError, match="outside"):
        recording.signal("ibr2.count", range(1))


def test_a_new_run_replaces_the_signals(tmp_path):
    folder = in_process(probed(tmp_path, 0.01), tmp_path / "run").folder
    earlier = Recording(folder)
    in_process(paper_case(0.01), folder)
    assert not list(folder.glob("signal*"))
    with pytest.raises(ValueError, match="was replaced"):
        earlier.signal("ibr2.count", range(5))


def test_signals_that_will_not_fit_end_the_run_early(tmp_path, monkeypatch):
    (folder := tmp_path / "run").mkdir()
    local = LocalRun(load_scenario(probed(tmp_path, 10)), folder)
    full = shutil.disk_usage(folder)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    run = local.step_through().conclude()
    assert "with its recorded signals, this run needs" in run.summary["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("role", ["broker", "plant"])
def test_signals_so_far_outlast_a_killed_server(role, tmp_path, spawn):
    (tmp_path / "case.toml").write_text(to_toml(load_scenario(probed(tmp_path, 0.2))))
    launcher = spawn("run", "case.toml", "--out", "run", "--no-report", "--speed", "0.05")
    folder = tmp_path / "run"
    wait_for(lambda: (folder / "signals.json").exists(), "the first names")
    wait_for(lambda: (signals(folder)["ibr2.count"] > 100).any(), "the first values")
    launcher.role(role).kill()
    launcher.wait(60)
    count = signals(folder)["ibr2.count"]
    kept = np.count_nonzero(~np.isnan(count))
    assert kept > 100
    np.testing.assert_array_equal(count[:kept], np.arange(kept))
    if role == "broker":
        assert said(droopline.load(folder), f"of {len(count) - kept:,} steps were lost")
