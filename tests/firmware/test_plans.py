"""The firmware against the host's law with the shipped defaults, and its plans on a serial line."""

import numpy as np
import pytest
from support import IBRS, PATIENT, assert_paper_result
from support.boards import Board, parameters_of, posix_node, with_token

import droopline
from droopline.controllers.board.bridge import serial_law
from droopline.controllers.board.frames import Deframer, enframe
from droopline.controllers.factory import make_law
from droopline.protocol.step_link.law import PythonLaw
from droopline.scenario import load_scenario
from droopline.studies.in_process import LocalRun

BAUD = 921600
IDLE = [0.0] * 9 + [600.0]
CYCLE = 800  # samples


def by_cycle(run, name):
    """P, Q and the voltage's amplitude, from the waveforms."""
    v, i = (
        sum(run[f"{name}.{kind}_{p}"] * np.exp(2j * np.pi * n / 3) for n, p in enumerate("abc"))
        for kind in ("v", "io")
    )
    power, whole = 2 / 3 * v * i.conj(), len(v) // CYCLE * CYCLE
    return [x[:whole].reshape(-1, CYCLE).mean(1) for x in (power.real, power.imag, 2 / 3 * abs(v))]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["three_ibr", "three_ibr_lan"])
def test_a_whole_run_follows_the_hosts_cycle_by_cycle(case, spawn, tmp_path):
    """Rounding changes the switching pattern. The yardstick is the host's own response to that."""
    where = {"bind": "tcp://127.0.0.1:0", "external": ["ibr2"], "report": False}
    with droopline.start(case, out=tmp_path / "run", overrides=PATIENT, **where) as live:
        node = spawn(
            "ibr2", "--broker", live.address, program=[posix_node()], env=with_token("ibr2")
        )
        firmware = live.wait(170)
    node.ends_with(0)
    assert node.output == ""
    if case == "three_ibr":
        assert_paper_result(firmware.summary)
    host, nudged = (
        droopline.run(case, in_process=True, out=tmp_path / name, report=False, overrides=keys)
        for name, keys in {"host": {}, "nudged": {"ibr.ibr2.dc_voltage": 600.01}}.items()
    )
    for name in IBRS:
        for ours, theirs, other in zip(
            *(by_cycle(run, name) for run in (firmware, host, nudged)), strict=True
        ):
            assert np.linalg.norm(ours - theirs) < 2 * np.linalg.norm(other - theirs)
    for ours, theirs in zip(firmware.summary["intervals"], host.summary["intervals"], strict=True):
        for key in "thd_percent", "i_peak_a":
            assert ours["ibrs"]["ibr2"][key] < 1.2 * theirs["ibrs"]["ibr2"][key]


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({}, id="shipped"),
        pytest.param({"run.start": "steady", "reference_filter": 2e4}, id="steady"),
        pytest.param({"link_outages": [[0.004, 0.003], [0.012, 0.001]]}, id="outages"),
        pytest.param({"link_loss": 0.2, "delay_samples": 11, "plan_tail": 0}, id="odd-delay"),
        pytest.param(
            {
                "control_period": 1,
                "delay_samples": 2,
                "link_loss": 0.1,
                "run.duration": 125 * 25e-6,
            },
            id="tail-only",
        ),
        pytest.param({"voltage_weight": 0.5, "current_limit": 5}, id="limited"),
        pytest.param({"switching_penalty": 0.3, "reference_filter": 2e4}, id="penalized"),
    ],
)
def test_its_plans_are_the_hosts(keys, tmp_path):
    """Over 125 periods. Later, error feedback has summed enough rounding to tip a near tie."""
    overrides = {key if "." in key else f"ibr.ibr2.{key}": value for key, value in keys.items()}
    scenario = load_scenario("three_ibr_lan", {"run.duration": 0.025} | overrides)
    host, same = make_law(parameters_of(scenario)), []

    def decide(*measurement):
        plan = firmware.decide(*measurement)
        same.append(plan == host.decide(*measurement))
        return plan

    with Board(tmp_path) as board:
        firmware = serial_law(board.port, BAUD, parameters_of(scenario))
        assert firmware.plans
        LocalRun(scenario, tmp_path, laws={"ibr2": PythonLaw(decide, plans=True)}).step_through()
    assert len(same) >= 100 and all(same)


def test_firmware_that_speaks_only_version_1_is_asked_at_every_sample(tmp_path):
    """The refusal is that of the released images, word for word."""
    down, up = Deframer(), Deframer()

    def spoil_version_2(data):
        sent = down.feed(data)
        return b"".join(enframe(p[:2] + b"\x63" if p[0] == 4 and p[2] == 2 else p) for p in sent)

    def as_released(data):
        return b"".join(
            enframe(p.replace(b"versions 1 and 2", b"version 1")) for p in up.feed(data)
        )

    with Board(tmp_path) as board:
        board.down, board.up = spoil_version_2, as_released
        law = serial_law(board.port, BAUD, parameters_of("three_ibr_lan"))
        assert not law.plans
        assert law.decide(0, IDLE) in range(8)


@pytest.mark.parametrize(
    "body", [b"", b"\x08\x00\x01", b"\x08\x00\x09\0\0\0", b"\x08\x00\x11\0\0\0"]
)
def test_a_faulty_plan_is_not_passed_on(body, tmp_path):
    with Board(tmp_path) as board:
        law, up = serial_law(board.port, BAUD, parameters_of("three_ibr_lan")), Deframer()
        board.up = lambda data: b"".join(enframe(sent[:2] + body) for sent in up.feed(data))
        with pytest.raises(RuntimeError, match="sent a faulty plan"):
            law.decide(0, IDLE)


def test_more_delay_than_the_firmware_remembers_is_refused(tmp_path):
    late = parameters_of("three_ibr_lan") | {"control_period": 1e-3, "delay_samples": 217}
    with Board(tmp_path) as board, pytest.raises(ValueError, match="above 256 samples together"):
        serial_law(board.port, BAUD, late)
