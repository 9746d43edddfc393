"""The two ports of the firmware, as nodes of real runs."""

import re
import sys

import pytest
from support import PATIENT, boards, paper_case, wait_for
from support.boards import assert_alike, image, posix_node, with_token

import droopline


def start(case, tmp_path, **options):
    given = {"bind": "tcp://127.0.0.1:0", "external": ["ibr2"], "overrides": PATIENT} | options
    return droopline.start(case, out=tmp_path / "run", report=False, **given)


def join(spawn, live, *flags, name="ibr2"):
    words = name, "--broker", live.address, *flags
    return spawn(*words, program=[posix_node()], env=with_token(name))


@pytest.mark.slow
def test_posix_port_follows_setpoints_on_a_libzmq_plant(spawn, tmp_path):
    changes = [{"at": n / 1000, "set": "ibr2", "p_setpoint": 30 * n} for n in range(1, 51)]
    case = paper_case(0.15, changes)
    with start(case, tmp_path, link="pyzmq") as live:
        join(spawn, live)
        summary = live.wait(170).summary
    alone = droopline.run(case, in_process=True, out=tmp_path / "alone", report=False).summary
    assert_alike(summary, alone)


def test_posix_port_takes_over_as_a_shadow_and_hands_back(spawn, tmp_path):
    with start(paper_case("inf"), tmp_path, external=[], bind=None, speed=0.25) as live:
        shadow = join(spawn, live, "--shadow")
        wait_for(lambda: live.status.get("shadowed") == ["ibr2"], "the shadow")
        live.wait_until(live.status["time_s"] + 0.3)
        taken = live.promote("ibr2")
        live.wait_until(taken + 0.1)
        live.wait_until(live.promote("ibr2") + 0.1)
        live.stop()
        run = live.wait(60)
    shadow.ends_with(0)
    swap = round(taken / 25e-6)
    current = abs(run["ibr2.i_a"])
    assert current[swap:].max() < 1.5 * current[swap - 1600 : swap].max()
    assert run.summary["shadows"][0]["compared"] > 8000


def test_posix_port_refuses_another_controller(spawn, tmp_path):
    case = paper_case(0.1)
    case["ibr"][1]["controller"] = "theirs:Law"
    with start(case, tmp_path) as live:
        join(spawn, live).ends_with(2, "the scenario asks for theirs:Law")
        with pytest.raises(RuntimeError, match="ibr2 failed: the firmware is droop_mpc"):
            live.wait(60)


def test_posix_port_says_why_it_cannot_join_and_leaves_with_the_run(spawn, tmp_path):
    node = {"program": [posix_node()], "env": with_token("ibr1")}
    spawn("ibr1", program=[posix_node()]).ends_with(2, "DROOPLINE_TOKEN is missing")
    spawn("ibr1", "--broker", "tcp://nowhere", **node).ends_with(2, "is not an address")
    spawn("ibr1", "--fast", **node).ends_with(2, "--fast is unexpected")
    launcher = spawn(
        *["run", "--external", "ibr2", "--bind", "tcp://127.0.0.1:0", "--duration", "inf"],
        *["--speed", "0.1", "--set", "run.node_timeout=20"],
    )
    at = ["--broker", launcher.expect(r"--broker (\S+)")[1]]
    spawn("ibr2", *at, **node).ends_with(2, "wrong credential for ibr2")
    admitted = spawn("ibr2", *at, program=[posix_node()], env=with_token("ibr2"))
    with droopline.connect(at[1], timeout=60) as operator:
        operator.wait_until(0.001)
    launcher.role("plant").kill()
    admitted.ends_with(3, "the plant")


def test_the_posix_node_says_that_it_has_no_curve(spawn):
    spawn("keys").ends_with(0)
    broker = spawn("broker", "--key", "keys/server.key", "--bind", "127.0.0.1:0")
    at = ["--broker", broker.expect(r"broker at (\S+)")[1]]
    node = spawn("ibr1", *at, program=[posix_node()], env=with_token("ibr1"))
    node.ends_with(3, "uses CURVE keys.*keys --plain")


@pytest.mark.slow
def test_cortex_m4_image_regulates_beside_two_software_nodes(spawn, tmp_path):
    case = paper_case(0.1)
    port = boards.emulate_uart(spawn, image())
    with start(case, tmp_path) as live:
        bridge = spawn("node", "ibr2", "--broker", live.address, "--serial", port)
        summary = live.wait(170).summary
    bridge.ends_with(0)
    alone = droopline.run(case, in_process=True, out=tmp_path / "alone", report=False).summary
    assert_alike(summary, alone)


@pytest.mark.slow
def test_footprint_is_within_the_budget():
    """Counted and not timed, so it is the same on any machine."""
    boards.ethernet_image()
    reports = boards.make("footprint", f"PYTHON={sys.executable}").strip().split("\n\n")
    each_sample, _, ethernet = parts = [
        {line.split()[0]: [*map(int, re.findall(r"\d+", line))] for line in report.splitlines()}
        for report in reports
    ]
    for figures in parts:
        _, stack, stack_used = figures["RAM"]
        mean, most, cycles, *_ = figures["law"]
        assert 0 < stack_used < 0.8 * stack
        assert 300 < mean <= most < cycles < figures["both"][2]
    assert each_sample["law"][2] < each_sample["period"][0] == 4200
    assert ethernet["usual"][0] <= 0.7 * ethernet["period"][0] == 23520
