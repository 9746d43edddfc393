"""Closed-loop runs of networks unlike the paper's, against an independent phasor solution."""

import numpy as np
import pytest
from support import assert_settled, paper_case, phasor
from support.grids import random_grid

import droopline
from droopline.scenario import load_scenario


@pytest.fixture
def simulate(tmp_path):
    return lambda case: droopline.run(case, in_process=True, out=tmp_path / "run", report=False)


def assert_as_predicted(interval, case, *absent, present=()):
    scenario = load_scenario(case)
    connected = scenario.initially_connected() - set(absent) | set(present)
    assert_settled(interval, phasor.steady_state(scenario, connected), peak_current=30)


# Seeds 3, 4 and 11 have an unstable droop mode; test_stability.py takes those.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 5, 6, 7, 8, 9])
def test_a_random_mesh_settles_on_its_phasor_solution(seed, simulate):
    case = random_grid(seed)
    before, after = simulate(case).summary["intervals"]
    assert_as_predicted(before, case)
    assert_as_predicted(after, case, present=[case["event"][0]["connect"]])


def test_one_ibr_with_no_line_and_no_load(simulate):
    case = paper_case(0.3)
    case |= {"ibr": case["ibr"][:1], "line": [], "load": []}
    idle = {"p_w": pytest.approx(0, abs=1), "v_peak": pytest.approx(311.13, abs=0.3)}
    measured = simulate(case).summary["intervals"][0]["ibrs"]["ibr1"]
    assert {key: measured[key] for key in idle} == idle


def test_constant_power_loads_draw_their_power_at_a_low_voltage(simulate):
    case = paper_case(1.5)
    case["ibr_defaults"]["q_setpoint"] = -4000
    for load in case["load"]:
        load |= {"model": "power", "q": 700}
    (interval,) = simulate(case).summary["intervals"]
    assert interval["ibrs"]["ibr2"]["v_peak"] < 295
    assert_as_predicted(interval, case)


def test_a_constant_power_load_is_an_impedance_below_its_limit(simulate):
    case = paper_case(0.6)
    case |= {"ibr": [case["ibr"][0] | {"voltage_setpoint": 110}], "line": []}
    case["load"] = [{"name": "drive", "bus": "bus1", "p": 4000, "model": "power"}]
    measured = simulate(case).summary["intervals"][0]["ibrs"]["ibr1"]
    assert measured["p_w"] == pytest.approx(4000 * (0.5 / 0.7) ** 2, rel=0.005)


def test_a_load_follows_its_profile(simulate, tmp_path):
    (tmp_path / "day.csv").write_text("time,p\n0,1000\n0.4,1000\n0.8,5000\n0.8,2000\n")
    case = paper_case(1.2)
    case |= {"ibr": case["ibr"][:1], "line": []}
    case["load"] = [
        {"name": "town", "bus": "bus1", "model": "power", "profile": str(tmp_path / "day.csv")}
    ]
    run = simulate(case)
    power = sum(run[f"ibr1.v_{phase}"] * run[f"ibr1.io_{phase}"] for phase in "abc")
    at = [power[np.abs(run.time - time) < 0.01].mean() for time in (0.35, 0.6, 1.1)]
    assert at == pytest.approx([1000, 3000, 2000], rel=0.01)


def test_an_ibr_leaves_and_rejoins(simulate):
    case = paper_case(4, [{"at": 1, "disconnect": "ibr3"}, {"at": 2.5, "connect": "ibr3"}])
    run = simulate(case)
    _, without, again = run.summary["intervals"]
    assert_as_predicted(without, case, "ibr3")
    assert_as_predicted(again, case)
    assert max(np.abs(run[f"ibr3.i_{phase}"]).max() for phase in "abc") < 20


def test_set_points_move_the_shares(simulate):
    changes = {"p_setpoint": 1500, "q_setpoint": -100}
    case = paper_case(2.5, [{"at": 0.5, "set": "ibr1", **changes}])
    after = simulate(case).summary["intervals"][1]
    case["ibr"][0] |= changes
    assert_as_predicted(after, case)


def test_a_split_makes_islands_and_a_dead_bus(simulate):
    case = paper_case(2, [{"at": 0.5, "disconnect": name} for name in ("line2", "spur")])
    case["line"].append(case["line"][0] | {"name": "spur", "from": "bus1", "to": "far"})
    case["load"].append({"name": "farm", "bus": "far", "p": 500, "q": 200})
    after = simulate(case).summary["intervals"][1]
    assert after["buses"]["far"]["v_peak"] == pytest.approx(0, abs=1e-6)
    for buses, lines in (("bus1", "bus2"), case["line"][:1]), (("bus3",), []):
        own = {kind: [e for e in case[kind] if e["bus"] in buses] for kind in ("ibr", "load")}
        assert_as_predicted(after, case | own | {"line": lines, "event": []})


def test_ibrs_share_a_passive_bus_through_coupling_inductors(simulate):
    case = paper_case(2)
    case["ibr_defaults"] |= {"coupling_inductance": 1e-3, "coupling_resistance": 0.2}
    for ibr in case["ibr"]:
        ibr["bus"] = "bus1"
    case["ibr"][1]["p_droop"] = 3e-5
    case["capacitor"] = [{"name": "bank", "bus": "bus3", "capacitance": "10 uF"}]
    assert_as_predicted(simulate(case).summary["intervals"][0], case)
