"""Nodes that plan and nodes that do not, as processes of one run."""

import sys

import numpy as np
import pytest
from support import DROOPLINE, IBRS, PATIENT, ROOT, wait_for
from support.boards import posix_node, with_token

import droopline
from droopline.protocol.credentials import Authority

MISSED = 16
NODES = {
    "planning": lambda: [*DROOPLINE, "node"],
    "firmware": lambda: [posix_node()],
    "plain": lambda: [sys.executable, ROOT / "examples/plain_node.py"],
}
EVERY_SAMPLE = {"ibr.ibr2.control_period": 1, "ibr.ibr2.delay_samples": 1}


def start(tmp_path, overrides=(), **options):
    given = {"bind": "tcp://127.0.0.1:0", "external": ["ibr2"], "report": False} | options
    keys = PATIENT | dict(overrides)
    return droopline.start("three_ibr_lan", out=tmp_path / "run", overrides=keys, **given)


def join(spawn, live, kind, *flags):
    words = "ibr2", "--broker", live.address, *flags
    return spawn(*words, program=NODES[kind](), env=with_token("ibr2"))


def in_process(tmp_path, duration, overrides=None):
    options = {"in_process": True, "out": tmp_path / "alone", "report": False}
    return droopline.run("three_ibr_lan", duration=duration, overrides=overrides, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "node"),
    [
        *((one, other) for one in ("direct", "pyzmq") for other in ("direct", "pyzmq")),
        ("curve",) * 2,
    ],
)
def test_every_pairing_of_links_gives_the_same_run(plant, node, spawn, tmp_path):
    outage, options = {"ibr.ibr2.link_outages": [[0.03, 0.001]]}, {"link": plant}
    if plant == "curve":
        options = {"link": "pyzmq", "key": tmp_path / "server.key"}
        Authority(encrypted=True).save(options["key"])
    with start(tmp_path, outage, duration=0.05, **options) as live:
        flags = ["--key", options["key"]] if plant == "curve" else ["--link", node]
        spawn("node", "ibr2", "--broker", live.address, *flags).ends_with(0)
        digest = live.wait(60).summary["digest"]
    assert digest == in_process(tmp_path, 0.05, outage).summary["digest"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["firmware", "plain"])
def test_a_node_without_plans_runs_beside_them_on_timing_of_its_own(kind, spawn, tmp_path):
    with start(tmp_path, EVERY_SAMPLE, duration=2.4) as live:  # unlike laws settle slowly
        join(spawn, live, kind).ends_with(0, timeout=170)
        ibrs = live.wait(60).summary["intervals"][-1]["ibrs"]
    for name in IBRS:  # equal droops share equally
        assert ibrs[name]["p_w"] == pytest.approx(ibrs["ibr1"]["p_w"], rel=0.1)
        assert ibrs[name]["thd_percent"] < 2 and ibrs[name]["i_peak_a"] < 20


def test_on_the_timing_of_plans_it_is_refused_and_the_slot_stays_free(spawn, tmp_path):
    with start(tmp_path, duration=0.01) as live:
        join(spawn, live, "plain").ends_with(1, "--set ibr.ibr2.control_period=1")
        join(spawn, live, "planning").ends_with(0)
        assert live.wait(60).summary["status"] == "completed"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second", "delay"),
    [
        ("planning", "planning", 8),
        ("planning", "firmware", 8),
        ("planning", "plain", 1),
        ("plain", "planning", 1),
    ],
)
def test_promotion_leaves_no_gap(first, second, delay, spawn, tmp_path):
    with start(tmp_path, {"ibr.ibr2.delay_samples": delay}, duration="inf") as live:
        join(spawn, live, first)
        live.wait_until(0.05)
        live.pause()  # and not paced, which would count late answers as missed
        join(spawn, live, second, "--shadow")
        wait_for(lambda: live.status.get("shadowed") == ["ibr2"], "the shadow")
        live.resume()
        live.wait_until(live.status["time_s"] + 0.3)
        for _ in range(6):
            live.wait_until(live.promote("ibr2") + 0.1)
        live.stop()
        run = live.wait(60)
    assert not (np.load(run.folder / "switching.npy") & MISSED).any()
    assert abs(run["ibr2.i_a"]).max() < 20
    spawn("replay", run.folder).ends_with(0)


@pytest.mark.slow
@pytest.mark.parametrize("pace", ["none", "soft", "hard"])
def test_a_killed_node_is_replaced(pace, spawn, tmp_path):
    options = {"pace": pace, "duration": "inf"} | ({} if pace == "none" else {"speed": 0.1})
    with start(tmp_path, {"run.on_node_loss": "block"}, **options) as live:
        node = join(spawn, live, "planning")
        live.wait_until(0.05)
        node.kill()
        wait_for(lambda: live.status["missing"] == ["ibr2"], "the loss")
        live.pause()  # unpaced, it would run far while a process starts
        node = join(spawn, live, "planning")
        wait_for(lambda: not live.status["missing"], "the rejoin")
        live.resume()
        live.wait_until(live.status["time_s"] + 0.1)
        live.stop()
        run = live.wait(60)
    node.ends_with(0)
    assert run.summary["status"] == "stopped"
    states = np.load(run.folder / "switching.npy")[:, 1]
    assert (states == 8).sum() > 100 and (states[-2000:] < 8).any()
