"""`droopline conform` on nodes that plan, and on one that does not where it should."""

import sys

import pytest
from support import DROOPLINE, PATIENT, ROOT, paper_case

from droopline.protocol.credentials import load_authority
from droopline.protocol.endpoints import Endpoint
from droopline.scenario import load_scenario
from droopline.studies.conform.trial import Trial, conform

PLAIN = [sys.executable, str(ROOT / "examples/plain_node.py")]
PLANNING = [sys.executable, str(ROOT / "tests/support/planning_node.py")]


def lone_ibr(duration):
    """With no neighbour, a law needs no `output_current_filter` to bear the delay."""
    case = paper_case(duration) | {"line": [], "load": [{"name": "r", "bus": "bus1", "p": 3000}]}
    keys = {"control_period": 4, "delay_samples": 4, "output_current_filter": float("inf")}
    keys |= {"voltage_kp": 0.6, "virtual_resistance": 0, "virtual_inductance": 0}
    return case | {"ibr": [case["ibr"][0] | keys]}


def verdicts_on(command, case, overrides=()):
    trial = Trial(
        scenario=load_scenario(case, PATIENT | dict(overrides)),
        name="ibr1",
        bind=Endpoint.unused("tcp"),
        authority=load_authority(None),
        command=command,
        max_latency=5.0,
    )
    return {verdict.check: verdict for verdict in conform(trial)}


def assert_fit(verdicts, manner):
    assert all(verdict.result == "pass" for verdict in verdicts.values()), verdicts
    assert manner in verdicts["handshake"].detail


@pytest.mark.parametrize("link", ["direct", "pyzmq"])
def test_our_node_passes_with_lost_plans(link):
    keys = {"run.duration": 0.2, "ibr.ibr1.link_outages": [[0.05, 0.001]]}
    verdicts = verdicts_on([*DROOPLINE, "node", "--link", link], "three_ibr_lan", keys)
    assert_fit(verdicts, "it plans, for 8 samples")


@pytest.mark.parametrize(
    ("command", "manner"), [(PLANNING, "it plans, for 4 samples"), (PLAIN, "it does not plan")]
)
def test_nodes_written_from_the_page_pass(command, manner):
    assert_fit(verdicts_on(command, lone_ibr(0.15)), manner)


@pytest.mark.parametrize(
    ("fault", "check", "reason"),
    [
        ("short", "framing", "covers 1 of the control period's 4 samples"),
        ("unordered", "framing", "in order of time"),
        ("unagreed", "framing", 'a plan needs "capabilities"'),
        ("fussy", "framing", "after a lost plan"),
        ("wakes", "regulation", "answered 0 to a DC voltage of 0"),
    ],
)
def test_a_broken_planner_fails_that_check_alone(fault, check, reason):
    verdicts = verdicts_on([*PLANNING, fault], lone_ibr(0.15))
    assert [each.check for each in verdicts.values() if each.result == "fail"] == [check]
    assert reason in verdicts[check].detail


def test_a_node_that_a_run_would_refuse_fails_the_handshake():
    verdict = verdicts_on(PLAIN, "three_ibr_lan", {"run.duration": 0.1})["handshake"]
    assert verdict.result == "fail" and "--set ibr.ibr1.delay_samples=1" in verdict.detail
