"""The firmware's law against the Python reference, decision by decision, in closed loop."""

import cmath
import math

import pytest
from support import paper_case
from support.boards import Board, parameters_of
from support.oracle import ReferenceDroopMpc

from droopline.controllers.board.bridge import serial_law
from droopline.controllers.factory import make_law
from droopline.controllers.parameters import from_message
from droopline.protocol.step_link.law import PythonLaw
from droopline.scenario import load_scenario
from droopline.studies.in_process import LocalRun

FAULT = [{"at": 0.03, "apply": "short"}, {"at": 0.04, "clear": "short"}]
SETPOINTS = [
    {"at": 0.02, "set": "ibr2", "p_setpoint": 2000, "q_setpoint": -300},
    {"at": 0.04, "set": "ibr2", "voltage_setpoint": 222, "frequency_setpoint": 50.02},
]
AWAY = [{"at": 0.025, "disconnect": "ibr2"}, {"at": 0.03, "connect": "ibr2"}]
TUNED = {
    "predictor": "exact",
    "voltage_weight": 2.0,
    "switching_penalty": 0.5,
    "virtual_resistance": 0.3,
    "virtual_inductance": 1e-3,
    "error_feedback": 0.3,
    "voltage_ki": 100,
    "reference_filter": 30000,
}


class Pair:
    """The firmware drives. The reference is told what it chose, so one near tie counts once."""

    def __init__(self, board, parameters):
        self.firmware = serial_law(board.port, 921600, parameters)
        self.reference = ReferenceDroopMpc(from_message(parameters))
        self.states, self.differed = [], 0

    def decide(self, step, values, shadow=False):
        # The reference is not in the loop, so its error feedback would sum rounding for ever. One
        # step as a shadow clears that sum in both.
        shadow |= self.reference.parameters.error_feedback > 0 and step % 100 == 99
        state = self.firmware.decide(step, values, shadow)
        expected = self.reference.decide(step, values, shadow)
        assert (state == 8) == (expected == 8), step
        self.differed += state != expected
        self.states.append(state)
        self.reference.previous = state % 8
        if self.reference.pending:
            self.reference.pending[-1] = state
        return state

    def assert_agreement(self):
        assert len(set(self.states)) >= 7
        assert self.differed <= 0.002 * len(self.states)


@pytest.mark.parametrize(
    ("settings", "run", "events"),
    [
        pytest.param({}, {}, SETPOINTS, id="set-points"),
        pytest.param({"error_feedback": 0.06}, {}, [], id="paper"),
        pytest.param({}, {}, AWAY, id="rejoining"),
        pytest.param(TUNED, {"delay_samples": 3}, [], id="tuned"),
        pytest.param({"current_limit": 15}, {"delay_samples": 0}, FAULT, id="limited"),
        pytest.param({"delay_compensation": False}, {"sample_time": 2e-5}, [], id="uncompensated"),
        pytest.param({"model_resistance": 20, "ramp_time": 0.01}, {}, [], id="overdamped"),
    ],
)
def test_same_decisions_in_closed_loop(settings, run, events, tmp_path):
    case = paper_case(0.06, events)
    case["ibr_defaults"] |= {"trip_current": math.inf, "error_feedback": 0} | settings
    case["run"] |= run
    case["fault"] = [{"name": "short", "bus": "bus2", "resistance": 1.0}]
    with Board(tmp_path) as board:
        pair = Pair(board, parameters_of(case))
        loop = LocalRun(load_scenario(case), tmp_path, laws={"ibr2": PythonLaw(pair.decide)})
        loop.step_through()
    assert loop.conclude().summary["status"] == "completed"
    pair.assert_agreement()


def live_bus(step, volts=311.0):
    turn = cmath.rect(1, math.tau * 50 * (step % 800) * 25e-6 + 1)
    vectors = volts * turn, 4.9j * turn, 0j
    return [(x * cmath.rect(1, -math.tau * n / 3)).real for x in vectors for n in range(3)] + [600]


def test_same_decisions_through_gaps_and_as_a_shadow(tmp_path):
    with Board(tmp_path) as board:
        pair, step = Pair(board, parameters_of()), 2**40
        for gap, count, shadow, volts in [
            (0, 1000, False, 311),
            (3, 200, False, 311),
            (500, 300, False, 300),
            (0, 300, True, 305),
            (5000, 900, False, 311),
        ]:
            for step in range(step + 1 + gap, step + 1 + gap + count):  # noqa: B020
                pair.decide(step, live_bus(step, volts), shadow)
    assert pair.states.count(8) == 2 * 800
    pair.assert_agreement()


@pytest.mark.slow
def test_it_synchronizes_and_restarts_on_the_hosts_own_step_at_any_sample_time(tmp_path):
    whole = [float(f"{n}e-6") for n in (*range(1, 51), 64, 80, 100, 125, 160, 200, 250, 500)]
    dividing = [0.02 / n for n in range(199, 30_000, 997)] + [0.1 / n for n in range(990, 1020)]
    # A float cannot tell these from 25 us, and the host counts each differently.
    beside = [math.nextafter(25e-6, 0), math.nextafter(25e-6, 1), 25.00000001e-6]
    for number, ts in enumerate([*whole, *dividing, *beside, 1e-9, 2.5e-8, 12.5e-6]):
        parameters = parameters_of() | {"sample_time": ts}
        sync, gap = round(0.02 / ts), round(0.1 / ts)
        steps = [0, *range(sync - 2, sync + 2)]
        for length in range(gap - 1, gap + 2):
            steps.append(steps[-1] + length)
        with Board(tmp_path, f"tty{number}") as board:
            laws = serial_law(board.port, 921600, parameters), make_law(parameters)
            firmware, host = ([law.decide(n, live_bus(n)) == 8 for n in steps] for law in laws)
        assert firmware == host, ts
        assert host[1] and not host[4] and not host[5] and host[7], "both edges are among the steps"


def test_the_angle_does_not_drift(tmp_path):
    """After 10 s with no power flow it is still within 0.1 mHz of the set-point's phase."""
    parameters = parameters_of() | {"delay_samples": 0, "error_feedback": 0, "voltage_ki": 0}
    parameters |= {"ramp_time": 0, "voltage_kp": 0.01, "sample_time": 5e-6}
    dead = [0.0] * 9 + [600.0]
    with Board(tmp_path) as board:
        law = serial_law(board.port, 921600, parameters)
        for step in range(0, 2_000_000, 4001):
            law.decide(step, dead)
        # On a dead bus the chosen vector follows the angle, from state 1 to 3 at 30 degrees. The
        # reference is one sample ahead.
        states = [law.decide(step, dead) for step in range(2_000_000, 2_000_400)]
    assert states.index(3) + 1 == pytest.approx(4000 / 12, abs=4000 * 10 * 1e-4)
