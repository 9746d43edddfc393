"""Warnings of an overcharged DC link, and of voltage lost while locking on, in real runs."""

import re

import pytest
from support import paper_case

import droopline

MAINS = {"name": "mains", "bus": "site", "resistance": 0.6, "inductance": 4e-3}
LINK = {"dc_voltage": 850, "dc_capacitance": 2e-3, "p_droop": 3e-4}


@pytest.fixture
def simulate(tmp_path):
    def run(words, duration, ibr=(), events=(), source=(), **settings):
        case = paper_case(duration)
        case = {key: case[key] for key in ("format", "grid", "run", "ibr_defaults")}
        case["run"] |= settings
        case |= {"ibr": [{"name": "g", "bus": "site", **dict(ibr)}], "event": list(events)}
        case |= {"source": [MAINS | dict(source)], "load": [{"name": "t", "bus": "site", "p": 5e3}]}
        done = droopline.run(case, in_process=True, out=tmp_path / "run", report=False)
        return done, [warning for warning in done.summary["warnings"] if words in warning]

    return run


def test_a_link_that_its_source_cannot_drain_gains_the_energy_absorbed(simulate):
    keys = LINK | {"dc_current_limit": 0, "p_setpoint": -1500}
    run, (said,) = simulate("DC link", 0.5, keys)
    level = re.search(r"link of g is overcharged, to (\d+) V from 850 V.*dc_current_limit", said)
    power = sum(run[f"g.v_{phase}"] * run[f"g.io_{phase}"] for phase in "abc")
    absorbed = -power[run.time < run.time[-1] - 0.01].sum() * run.scenario.run.sample_time
    assert int(level[1]) == pytest.approx((850**2 + 2 * absorbed / 2e-3) ** 0.5, rel=0.01)


def test_a_link_behind_a_resistance_settles_by_ohms_law(simulate):
    keys = LINK | {"dc_resistance": 100, "p_setpoint": -2000}
    _, (said,) = simulate("DC link", 0.2, keys, start="steady")
    volts = int(re.search(r"to (\d+) V from 850 V.*dc_resistance of 100", said)[1])
    assert volts * (volts - 850) / 100 == pytest.approx(2000, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "event", "above"),
    [
        ({"dc_resistance": 50, "dc_capacitance": 2e-4}, {"set": "mains", "phase": 10}, 935),
        ({"dc_current_limit": 0.1}, {"set": "g", "dc_source_voltage": 600}, 800),
    ],
    ids=["a brief surge", "a source that falls"],
)
def test_a_link_that_is_not_overcharged(simulate, keys, event, above):
    run, said = simulate("DC link", 0.3, LINK | keys, [{"at": 0.02} | event], start="steady")
    assert run["g.v_dc"][run.time > 0.03].max() > above and not said


def test_a_link_that_is_not_recorded_is_said_to_be_unchecked(simulate):
    _, (said,) = simulate("DC link", 0.01, LINK | {"dc_resistance": 1}, record=[])
    assert "of g was not checked" in said


@pytest.mark.parametrize(
    ("connected", "lost", "keys"),
    [
        (0, 0, {}),
        (0, 0.017, {}),
        (0, 0.01, {"inner_loop": "pi_pwm", "outer_loop": "vsm", "delay_samples": 2}),
        (0.05, 0.06, {"connected": False}),
    ],
)
def test_a_grid_lost_while_locking_on(simulate, connected, lost, keys):
    events = [{"at": connected, "connect": "g"}] * bool(connected)
    run, (said,) = simulate("lock on", 0.1, keys, [*events, {"at": lost, "disconnect": "mains"}])
    end, level = map(float, re.search(r"to (\S+) s the voltage of g falls to (\d+)", said).groups())
    assert end == pytest.approx(connected + 0.02, abs=2e-4)
    squares = sum(run[f"g.v_{phase}"][run.scenario.step_at(end)] ** 2 for phase in "abc")
    assert level == pytest.approx(100 * (squares / 3) ** 0.5 / 220, abs=0.6)
    assert ('run.start = "steady"' in said) == (not connected)


@pytest.mark.parametrize(
    "settings",
    [
        {"events": [{"at": 0.021, "disconnect": "mains"}]},
        {"events": [{"at": 0.005, "disconnect": "mains"}], "start": "steady"},
        {"source": {"unbalance": 0.15, "frequency": 62.5}, "ibr": {"frequency_setpoint": 62.5}},
        {"source": {"phase_voltage_rms": 170}},
        {"source": {"connected": False}},
    ],
    ids=["lost later", "steady start", "unbalanced", "low throughout", "black start"],
)
def test_no_voltage_is_lost_while_locking_on(simulate, settings):
    assert not simulate("lock on", 0.05, **settings)[1]
