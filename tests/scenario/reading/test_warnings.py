"""What is said before a run of useless settings and bad states."""

import re
import tomllib

import pytest
from support import ROOT, paper_case

from droopline.scenario import load_scenario, to_toml
from droopline.scenario.bundled import bundled_cases
from droopline.scenario.control import SHORTHANDS
from droopline.studies.steady.forecast import size_warnings, voltage_warnings

PI = {"ibr.*.controller": "droop_pi_pwm", "run.sample_time": "5 us"}
MPC_KEYS = {
    "predictor": "exact",
    "voltage_weight": 1,
    "error_feedback": 0,
    "reference_filter": 5000,
    "switching_penalty": 1,
}


def warnings(overrides):
    return load_scenario(None, overrides).warnings


@pytest.mark.parametrize(
    ("key", "value", "useless", "useful"),
    [
        *((f"ibr.ibr2.{k}", v, PI, {"ibr.*.predictor": "exact"}) for k, v in MPC_KEYS.items()),
        ("ibr.ibr2.voltage_weight", 1, {}, {"ibr.*.controller": "mine:Law"}),
        ("ibr.ibr2.options", {"gain": 2}, {}, {"ibr.*.controller": "mine:Law"}),
        ("ibr.ibr2.p_setpoint", 500, {"ibr.ibr2.p_droop": 0}, {}),
        ("ibr.ibr2.q_setpoint", 500, {"ibr.ibr2.q_droop": 0}, {}),
        ("ibr.ibr2.adc_voltage_range", 400, {}, {"ibr.*.adc_bits": 12}),
        ("ibr.ibr2.adc_current_range", 40, {}, {"ibr.*.adc_bits": 12}),
        ("load.load1.min_voltage", 0.5, {}, {"load.*.model": "power"}),
        ("load.load1.bandwidth", 50, {}, {"load.*.model": "power"}),
        ("run.seed", 3, {}, {"ibr.ibr1.link_loss": 0.01}),
    ],
)
def test_a_key_is_warned_of_only_where_nothing_reads_it(key, value, useless, useful):
    (warning,) = warnings(useless | {key: value})
    assert warning.startswith(f"{key}: has no effect")
    assert not warnings(useful | {key: value})


@pytest.mark.parametrize("overrides", [{}, PI, {"ibr.*.trip_current": "inf"}])
def test_a_run_folders_scenario_spells_out_every_key_without_a_warning(overrides):
    assert not load_scenario(tomllib.loads(to_toml(load_scenario(None, overrides)))).warnings


@pytest.mark.parametrize("source", [*bundled_cases(), *(ROOT / "examples").glob("*.toml")])
def test_nothing_that_ships_is_warned_of(source):
    scenario = load_scenario(source)
    assert not [*scenario.warnings, *size_warnings(scenario), *voltage_warnings(scenario)]


def test_a_set_point_that_only_an_event_gives_is_warned_of_too():
    case = paper_case(1, [{"at": 0.3, "set": "ibr1", "p_setpoint": 500}])
    (warning,) = load_scenario(case, {"ibr.ibr1.p_droop": 0}).warnings
    assert warning == "ibr.ibr1.p_setpoint: has no effect while p_droop is 0"


def test_a_direct_voltage_law_needs_the_exact_predictor():
    direct = {"ibr.*.voltage_kp": 0, "ibr.*.voltage_weight": 1}
    assert re.search('nothing regulates.*predictor = "exact"', " ".join(warnings(direct)))
    assert not warnings(direct | {"ibr.*.predictor": "exact"})


def test_an_events_set_points_are_checked_as_an_ibrs_are():
    event = {"at": 0.3, "set": "ibr1", "voltage_setpoint": 311, "frequency_setpoint": 60}
    dc, voltage, frequency = load_scenario(paper_case(1, [event])).warnings
    assert "too low for 311 V" in dc and "the rms value is 220 V" in dc
    assert "311 V (set by the event at 0.3 s) is far" in voltage and "60 Hz" in frequency


@pytest.mark.parametrize("law", SHORTHANDS)
@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({}, "nothing between them"),
        ({"virtual_inductance": 2e-3}, "no resistance between them"),
        ({"coupling_inductance": 2e-3}, "no resistance between them"),
        ({"virtual_inductance": 4e-3, "virtual_resistance": 1}, "^$"),
        ({"coupling_resistance": 0.1}, "^$"),
    ],
)
def test_parallel_ibrs_need_resistance_between_them(law, keys, said):
    own = {f"ibr.*.{key}": value for key, value in (keys | {"controller": law}).items()}
    assert re.search(said, "".join(warnings(PI | own | {"ibr.ibr2.bus": "bus1"})))


def test_a_lossless_line_is_no_resistance_either():
    assert "no resistance between them" in warnings({"line.*.resistance": 0})[0]


def remote_load(load=None, line=None, events=()):
    """A stiff 220 V source, 10 ohm, and a load of 40 ohm: a divider that leaves 80 %."""
    case = paper_case(1, list(events))
    case["ibr"] = case["ibr"][:1]
    ends = {"from": "bus1", "to": "end"}
    case["line"] = [{"name": "long", **ends, "resistance": 10, "inductance": 0, **(line or {})}]
    case["load"] = [{"name": "farm", "bus": "end", "p": 3 * 220**2 / 40, **(load or {})}]
    return load_scenario(case)


def test_load_is_dead_unless_an_event_feeds_it():
    (warning,) = remote_load(line={"connected": False}).warnings
    assert warning.startswith("load.farm: 3.63 kW of load is dead from the start")
    closing = [{"at": 0.5, "connect": "long"}]
    assert not remote_load(line={"connected": False}, events=closing).warnings
    assert "is dead" in warnings({"ibr.*.connected": False})[0]


def test_a_low_bus_is_warned_of_from_when_it_is_low():
    later = remote_load({"connected": False}, events=[{"at": 0.5, "connect": "farm"}])
    (warning,) = voltage_warnings(later)
    assert re.fullmatch(r"steady state from 0.5 s: .* end at 80.0 %", warning)
    assert not voltage_warnings(remote_load(line={"resistance": 4}))


def test_a_constant_power_load_under_its_floor_says_what_it_draws():
    # Under its floor it is 40 × 0.98² = 38.4 ohm, which behind 2 ohm has 95 % and draws 3.41 kW.
    scenario = remote_load({"model": "power", "min_voltage": 0.98}, {"resistance": 2})
    (warning,) = voltage_warnings(scenario)
    assert warning.endswith("draws only 3.41 kW of 3.63 kW: farm")


def test_a_load_beyond_the_ibrs_is_warned_of():
    scenario = load_scenario(None, {"ibr.*.current_limit": 2})
    assert "above its current_limit" in voltage_warnings(scenario)[0]


@pytest.mark.parametrize("command", [["check"], ["stability", "--json"]])
def test_the_commands_give_the_warning(command, spawn, tmp_path):
    (tmp_path / "s.toml").write_text(to_toml(remote_load()))
    spawn(*command, "s.toml").ends_with(0, "warning: .*end at 80.0 %")
