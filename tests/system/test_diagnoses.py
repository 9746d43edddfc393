"""What a real run says about loads that lack voltage, and about why an IBR tripped."""

import math
import re

import pytest
from support import paper_case

import droopline

TIE = {"name": "tie", "from": "near", "to": "far", "resistance": 0.2, "inductance": 3e-4}
TOWN = {"name": "town", "bus": "far", "p": 4000}


@pytest.fixture
def simulate(tmp_path):
    def summary(**tables):
        case = paper_case(duration=0.5)
        case = {key: case[key] for key in ("format", "grid", "run", "ibr_defaults")}
        case |= {"ibr": [{"name": "g1", "bus": "near"}], "line": [TIE], "load": [TOWN]} | tables
        try:
            run = droopline.run(case, in_process=True, out=tmp_path / "run", report=False)
        except droopline.RunFailed as error:
            return str(error)
        return "\n".join(w for w in run.summary["warnings"] if w.startswith("from "))

    return summary


def test_a_low_load_bus_is_named_with_its_level(simulate):
    load_ohms = 3 * 220**2 / 4000
    said = simulate(line=[TIE | {"resistance": load_ohms / 3}])
    assert said == "from 0 to 0.5 s the voltage at load bus far falls to 75 % of its rating"


@pytest.mark.parametrize(("least", "starved"), [(0.99, True), (0.7, False)])
def test_a_constant_power_load_under_its_min_voltage(simulate, least, starved):
    load = TOWN | {"model": "power", "min_voltage": least}
    said = simulate(line=[TIE | {"resistance": 1.5}], load=[load])
    assert "town is less than was set: below min_voltage" in said if starved else not said


@pytest.mark.parametrize(
    ("closed", "events", "warned"),
    [
        (True, [("disconnect", "tie")], True),
        (True, [("disconnect", "tie"), ("disconnect", "town")], False),
        (True, [("disconnect", "tie"), ("connect", "tie")], False),
        (False, [], False),  # the scenario's own warning
        (False, [("connect", "tie"), ("disconnect", "tie")], True),
    ],
)
def test_a_load_left_dead(simulate, closed, events, warned):
    timed = [{"at": 0.1 + 0.1 * n, action: target} for n, (action, target) in enumerate(events)]
    said = simulate(line=[TIE | {"connected": closed}], event=timed)
    assert "nothing supplies town" in said if warned else not said


def test_a_trip_names_an_applied_fault(simulate):
    fault = {"name": "short", "bus": "far", "resistance": 0.01}
    said = simulate(fault=[fault], event=[{"at": 0.1, "apply": "short"}])
    assert "(the default trip_current). Fault short is applied" in said
    assert "stability" not in said


def test_a_trip_names_a_recent_event(simulate):
    said = simulate(
        ibr=[{"name": "g1", "bus": "near", "trip_current": 50}],
        load=[TOWN | {"p": 40e3, "connected": False}],
        event=[{"at": 0.1, "connect": "town"}],
    )
    assert "passed 50 A (trip_current). This follows the event at 0.1 s (connect town)" in said


def test_a_trip_gives_the_angle_of_a_closing(simulate):
    fixed = {"p_droop": 0, "q_droop": 0}
    said = simulate(
        ibr=[
            {"name": "g1", "bus": "near", **fixed},
            {"name": "g2", "bus": "far", "frequency_setpoint": 50.5, **fixed},
        ],
        line=[TIE | {"connected": False}],
        event=[{"at": 0.3, "connect": "tie"}],
    )
    angle = re.search(r"Line tie closed at 0.3 s with its ends (\d+) degrees out of phase", said)
    assert math.isclose(int(angle[1]), 360 * 0.5 * 0.3, abs_tol=1)
