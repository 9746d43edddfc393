"""A steady start of an island that has a source and no IBR, against where a plain start settles."""

import numpy as np
import pytest
from support import paper_case

import droopline

MAINS = {"name": "mains", "bus": "far", "resistance": 1, "inductance": 3e-3}
MAINS |= {"phase": 40, "frequency": 62.5}  # a period is a whole number of samples
TIE = {"name": "tie", "from": "near", "to": "far", "resistance": 0.2, "inductance": 2e-3}
TOWN = {"name": "town", "bus": "far", "p": 6000, "q": 2000}
POWER = TOWN | {"name": "drive", "model": "power"}
STEP_UP = {"name": "t", "from": "high", "to": "far", "from_voltage": 690, "to_voltage": 381}
STEP_UP |= {"phase_shift": 150, "leakage": 0.06, "rated_power": 3e4, "x_over_r": 3}
DISTORTED = {"unbalance": 0.05, "unbalance_angle": 70, "harmonics": [[5, 0.04], [7, 0.03]]}
RECTIFIER = {"name": "r", "bus": "far", "model": "rectifier", "dc_resistance": 100}


def case(**tables):
    document = paper_case(0.1)
    document = {key: document[key] for key in ("format", "grid", "run", "ibr_defaults")}
    document["grid"] = document["grid"] | {"frequency": 60}
    document |= {"ibr": [{"name": "g", "bus": "near"}], "line": [TIE | {"connected": False}]}
    return document | {"source": [MAINS], "load": [TOWN]} | tables


def simulate(document, folder, duration, start):
    settings = {"in_process": True, "report": False, "overrides": {"run.start": start}}
    return droopline.run(document, duration=duration, out=folder / start, **settings)


CASES = {
    "no load": case(load=[]),
    "impedance": case(),
    "constant power and generation": case(load=[POWER, POWER | {"name": "pv", "p": -2000, "q": 0}]),
    "profile": case(load=[TOWN | {"profile": [[0, 2000, 500], [5, 2000, 500]]}]),
    "between two phases": case(load=[TOWN | {"phases": "bc"}]),
    "distorted": case(source=[MAINS | DISTORTED], load=[TOWN | {"phases": "bc"}]),
    "two sources": case(source=[MAINS, MAINS | {"name": "second", "phase": 45}], load=[POWER]),
    "transformer": case(source=[MAINS | {"bus": "high"}], transformer=[STEP_UP], load=[POWER]),
    "open transformer": case(
        source=[MAINS | {"bus": "high"}],
        transformer=[STEP_UP | {"connected": False}],
        line=[TIE],
        load=[POWER | {"bus": "high"}],
    ),
    "opened and set at time 0": case(
        line=[TIE], event=[{"at": 0, "disconnect": "tie"}, {"at": 0, "set": "mains", "phase": 200}]
    ),
    "no voltage": case(source=[MAINS | {"phase_voltage_rms": 0}]),
}


@pytest.mark.parametrize("name", CASES)
def test_the_first_period_equals_a_settled_one(name, tmp_path):
    black = simulate(CASES[name], tmp_path, 0.32, "black")
    steady = simulate(CASES[name], tmp_path, 0.016, "steady")
    for channel in "mains.i_a", "mains.i_b":
        first = steady[channel]
        assert first == pytest.approx(black[channel][-len(first) :], abs=0.02)


def test_a_rectifier_there_starts_empty_and_the_rest_steady(tmp_path):
    plain = simulate(case(), tmp_path / "plain", 0.001, "steady")
    run = simulate(case(load=[TOWN, RECTIFIER | {"inductance": 2e-3}]), tmp_path, 0.02, "steady")
    assert run["town.i_a"][0] == pytest.approx(plain["town.i_a"][0], abs=1e-3)
    assert run["r.i_a"][0] == 0 and run["r.v_dc"][-1] > 400
    assert any("r starts empty" in warning for warning in run.summary["warnings"])


def test_an_island_resynchronizes_and_stability_judges_both_sides_of_it(tmp_path):
    document = case(
        source=[MAINS | {"frequency": 60.5, "phase": -20}],
        line=[TIE | {"connected": False, "sync_angle": 2}],
        event=[{"at": 0.01, "connect": "tie"}],
    )
    run = simulate(document, tmp_path, 0.2, "steady")
    (closed,) = (e["time_s"] for e in run.summary["events"] if e["action"] == "connect")
    a, b, c = (run[f"far.v_{phase}"][0] for phase in "abc")
    lag = -np.angle(a + 1j * (b - c) / np.sqrt(3), deg=True)
    assert closed == pytest.approx((lag - 2) / (360 * 0.5), abs=0.005)
    document["source"] = [MAINS | {"frequency": 60}]
    apart, joined = droopline.stability(document, check=False)["intervals"]
    assert [list(island["buses"]) for island in apart["islands"]] == [["near"]]
    assert apart["islands"][0]["modes"] and joined["islands"][0]["modes"]


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"source": [MAINS, MAINS | {"name": "b", "frequency": 60}]}, "different frequencies"),
        ({"load": [POWER | {"p": 1e5, "min_voltage": 0.01}]}, "mains may not carry the power"),
    ],
)
def test_one_with_no_steady_state_is_refused(tables, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        simulate(case(**tables), tmp_path, 0.001, "steady")
