"""`droopline conform` passes sound nodes, and names the fault of each broken one."""

import ast
import json
import shlex
import signal
import sys

import pytest
from support import DROOPLINE, PATIENT, PHASOR_TABLE, ROOT, assert_settled, is_gone, paper_case
from support.boards import posix_node, with_token

import droopline
from droopline.protocol.credentials import load_authority
from droopline.protocol.endpoints import Endpoint
from droopline.scenario import load_scenario
from droopline.studies.conform.trial import Trial, conform

PLAIN = [sys.executable, str(ROOT / "examples" / "plain_node.py")]
BROKEN = [sys.executable, str(ROOT / "tests/support/broken_node.py")]
BRIEFLY = ["--duration", "0.1", "--max-latency", "5 s", "--set", "run.node_timeout=20"]
ALL_PASS = r"(?s)handshake +pass.*framing +pass.*numbers +pass.*regulation +pass.*latency +pass"


def verdicts_on(command, duration=0.06, max_latency=5.0, node_timeout=20):
    trial = Trial(
        scenario=load_scenario(paper_case(duration), {"run.node_timeout": node_timeout}),
        name="ibr2",
        bind=Endpoint.unused("tcp"),
        authority=load_authority(None),
        command=command,
        max_latency=max_latency,
    )
    return conform(trial)


def test_our_node_started_elsewhere_passes(spawn):
    checker = spawn("conform", *BRIEFLY, "--name", "ibr3", "--bind", "tcp://127.0.0.1:0")
    node = spawn("node", "ibr3", "--broker", checker.expect(r"named ibr3 at (\S+)")[1])
    checker.ends_with(0, ALL_PASS)
    node.ends_with(0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [lambda: [str(posix_node())], lambda: PLAIN, lambda: [*BROKEN, "doubles"]],
    ids=["c", "plain", "doubles"],
)
def test_the_other_nodes_pass(command):
    assert [verdict.result for verdict in verdicts_on(command(), 0.3)] == ["pass"] * 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "check", "reason", "options"),
    [
        ("not_zmtp", "handshake", "did not finish the ZMTP handshake", {}),
        ("version", "handshake", "protocol version 2", {}),
        ("token", "handshake", "wrong credential", {}),
        ("role", "handshake", '"role" must be "node"', {}),
        ("no_attach", "handshake", "before its `attach`; nothing connected to the plant", {}),
        ("garbage", "framing", "c1 00 (not msgpack)", {}),
        ("multipart", "framing", "2 frames", {}),
        ("float", "framing", "[3, 20.5,", {}),
        ("state", "framing", "a state 0 to 8", {}),
        ("fussy", "framing", "after a message of an unknown type", {}),
        ("twice", "step numbers", "answered step 20 again", {}),
        ("skip", "step numbers", "never answered step 20", {"node_timeout": 2}),
        ("counting", "step numbers", "after a jump", {}),
        ("narrow", "step numbers", "answered step 4294967296 as step 0", {}),
        ("blocked", "regulation", "P is", {}),
        ("stuck", "regulation", "tripped on overcurrent", {}),
        ("no_droop", "regulation", "P is", {"duration": 0.1}),
        ("never_blocks", "regulation", "DC voltage of 0", {}),
        ("crash", "regulation", "at step 20, in closed loop, it closed its step link", {}),
        ("error", "regulation", "out of coffee", {}),
        ("slow", "latency", "took over 10 ms", {"max_latency": 0.01}),
        ("stall", "latency", "had no answer in 2 s", {"node_timeout": 2}),
    ],
)
def test_a_broken_node_fails_that_check_alone(fault, check, reason, options):
    failed = [v for v in verdicts_on([*BROKEN, fault], **options) if v.result == "fail"]
    assert [verdict.check for verdict in failed] == [check]
    assert reason in failed[0].detail


def test_a_failure_exits_3_with_json(spawn):
    checker = spawn("conform", *BRIEFLY, "--json", "--command", shlex.join([*BROKEN, "twice"]))
    checker.ends_with(3, "not fit: step numbers")
    report, _ = json.JSONDecoder().raw_decode(checker.output[checker.output.index("{") :])
    assert (report["format"], report["fit"]) == (1, False)
    results = [check["result"] for check in report["checks"]]
    assert results == ["pass", "skipped", "fail", "skipped", "skipped"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--name", "ibr9"], "the IBRs are ibr1"),
        (["--command", "/no/such/node"], "cannot start /no/such/node"),
        (["--max-latency", "3 V"], "--max-latency: the unit must be s"),
        (["--duration", "1 ms"], "lengthen --duration"),
    ],
)
def test_bad_input_exits_2(words, cause, spawn):
    spawn("conform", *BRIEFLY, "--bind", "tcp://127.0.0.1:0", *words).ends_with(2, cause)


def test_ctrl_c_leaves_no_node_behind(spawn):
    node = shlex.join([*DROOPLINE, "node"])
    checker = spawn("conform", *BRIEFLY, "--duration", "3", "--command", node)
    checker.expect("has joined")
    (child,) = checker.children()
    checker.send_signal(signal.SIGINT)
    checker.ends_with(130)
    assert is_gone(child)


@pytest.mark.slow
def test_the_plain_node_regulates_in_a_run_and_rejoins(spawn, tmp_path):
    imports = [
        n for n in ast.walk(ast.parse((ROOT / PLAIN[1]).read_text())) if "Import" in str(type(n))
    ]
    assert not any("droopline" in ast.unparse(node) for node in imports)
    case = paper_case(0.9, [{"at": 0.05, "disconnect": "ibr2"}, {"at": 0.06, "connect": "ibr2"}])
    options = {"out": tmp_path / "run", "report": False, "overrides": PATIENT}
    with droopline.start(case, external=["ibr2"], bind="tcp://127.0.0.1:0", **options) as live:
        node = spawn("ibr2", "--broker", live.address, program=PLAIN, env=with_token("ibr2"))
        run = live.wait(170)
    node.ends_with(0, "runs this file's law, not droop_mpc")
    assert_settled(run.summary["intervals"][-1], PHASOR_TABLE[0])
    assert abs(run["ibr2.i_a"]).max() < 20
