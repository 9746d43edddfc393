"""Features that are tested alone elsewhere, in each other's company."""

import tomllib

import numpy as np
import pytest

import droopline
from droopline.scenario import load_scenario
from droopline.studies.steady.forecast import voltage_warnings
from droopline.studies.sweep.point import run_point
from droopline.studies.tuning.trial import shortened

SITE = """
format = 1
grid = { line_voltage_rms = 480, frequency = 60 }
run = { duration = 0.1, sample_time = "20 us", start = "steady" }
ibr = [{ name = "one", bus = "site" }]
load = [{ name = "works", bus = "site", p = "40 kW" }]

[ibr_defaults]
dc_voltage = 850
filter_inductance = "0.6 mH"
filter_resistance = "10 mohm"
filter_capacitance = "150 uF"
coupling_inductance = "0.5 mH"
coupling_resistance = "40 mohm"
p_droop = "0.003 Hz/kW"
q_droop = "0.2 V/kvar"

[[transformer]]
name = "xf"
from = "site"
to = "far"
from_voltage = 480
to_voltage = 440
leakage = "5 %"
rated_power = "500 kVA"
"""


@pytest.fixture
def site():
    return tomllib.loads(SITE)


@pytest.fixture
def run(tmp_path):
    def run(case, name="run"):
        return droopline.run(case, in_process=True, report=False, out=tmp_path / name)

    return run


def verdict(case):
    found = droopline.stability(case)
    assert all(island["switching"] for each in found["intervals"] for island in each["islands"])
    return found.verdict


@pytest.mark.parametrize(
    ("key", "enough", "short"), [("dc_power_profile", 1e5, 1e4), ("dc_voltage_profile", 850, 500)]
)
def test_a_dc_profile_counts_with_its_value_at_the_time(site, run, key, enough, short):
    site["ibr"][0] |= {"dc_capacitance": 0.01, key: [[1, enough], [1.1, short]]}
    assert run(site)["one.p"][-1] == pytest.approx(40e3, rel=0.03)
    site["run"]["duration"], site["event"] = 3, [{"at": 1, "set": "one", "p_setpoint": 1}]
    (warning,) = voltage_warnings(load_scenario(site))
    assert warning.startswith("steady state from 1 s: one would need")


def test_short_runs_do_not_play_what_happens_at_set_times(site):
    sunrise = [[0, 0], [5, 0], [6, 1e5]]
    site["ibr"][0] |= {"dc_capacitance": 0.01, "dc_power_profile": sunrise}
    site["ibr"][0]["link_outages"] = [[0.8, 0.1], [3.5, 0.1]]
    site["run"] |= {"duration": 20, "start": "black"}
    assert verdict(site) == "stable"
    (ibr,) = shortened(load_scenario(site), wait=1, last=2).ibrs
    assert (ibr.dc_source_power, ibr.dc_power_profile, ibr.link_outages) == (1e5, [], [])


def test_studies_do_not_depend_on_what_is_recorded(site, tmp_path):
    site["run"]["record"], site["transformer"][0]["connected"] = ["xf.i"], False
    assert verdict(site) == "stable"
    row = run_point(load_scenario(site), str(tmp_path))
    assert row["outcome"] == "ok"
    assert "was not checked" in row["reason"]


def test_a_black_start_across_a_phase_shift_is_warned_of_and_is_no_instability(site, run):
    site["run"]["start"], site["transformer"][0]["phase_shift"] = "black", 150
    site["ibr"].append({"name": "two", "bus": "far"})
    (warning,) = load_scenario(site).warnings
    assert "start 150 degrees out of phase" in warning
    with pytest.raises(droopline.RunFailed, match="overcurrent"):
        run(site)
    assert verdict(site) == "stable"
    for cure in {"run.start": "steady"}, {"ibr.two.connected": False}, {"ibr.two.bus": "site"}:
        assert not load_scenario(site, cure).warnings
    site["source"] = [{"name": "grid", "bus": "far", "inductance": 1e-3}]
    assert not load_scenario(site).warnings


@pytest.mark.parametrize(("shift", "left"), [(-30, None), (330, None), (30, 60), (180, 150)])
def test_phase_shifts_must_cancel_round_a_loop(site, shift, left):
    first = site["transformer"][0] | {"phase_shift": 30}
    back = {"from": "far", "to": "site", "from_voltage": 440, "to_voltage": 480}
    site["transformer"] = [first, first | back | {"name": "back", "phase_shift": shift}]
    said = [f"add up to {left} degrees" in each for each in load_scenario(site).warnings]
    assert said == [True] * bool(left)


def test_a_rectifier_is_resolved_alike_at_any_voltage_level(site, run):
    def dc_voltage(ratio):
        site["run"] |= {"start": "black", "duration": 0.03}
        site["ibr"][0] |= {"inner_loop": "pi_pwm", "control_period": 5}
        site["transformer"][0]["to_voltage"] = 480 * ratio
        site["load"] = [
            {"name": "drive", "bus": "far", "model": "rectifier"}
            | {"inductance": 2e-5 * ratio**2, "dc_resistance": 20 * ratio**2}
        ]
        return run(site, str(ratio))["drive.v_dc"] / ratio

    low, high = dc_voltage(1), dc_voltage(25)
    assert np.abs(low - high).max() < 1e-5 * low.max()


def test_a_dead_rectifier_is_not_called_0_watts(site):
    site["transformer"][0]["connected"] = False
    diodes = {"model": "rectifier", "inductance": 1e-3, "dc_resistance": 20}
    site["load"] = [{"name": "drive", "bus": "far"} | diodes]
    (warning,) = load_scenario(site).warnings
    assert warning.startswith("load.drive: this load is dead")


def test_compare_says_when_the_runs_name_their_channels_differently(site, run):
    site["run"]["duration"] = 0.01
    first = run(site, "first")
    site["ibr"][0]["name"] = "other"
    with pytest.raises(ValueError, match="by other names"):
        droopline.compare(first, run(site), channels="*.p")


@pytest.mark.parametrize(
    ("keys", "blamed"),
    [
        ({"dc_source_voltage": 650}, ["dc_source_voltage"]),
        ({"dc_voltage_profile": [[0, 640], [1, 650]]}, ["dc_voltage_profile"]),
        ({"dc_voltage": 650}, ["dc_voltage"]),
        ({"dc_voltage": 650, "dc_source_voltage": 850}, []),
    ],
)
def test_a_link_has_the_voltage_of_its_source(site, keys, blamed):
    site["ibr"][0] |= {"dc_capacitance": 0.01} | keys
    said = [each.partition(" is too low")[0] for each in load_scenario(site).warnings]
    assert said == [f"ibr.one.{key}: 650 V" for key in blamed]
    (island,) = droopline.stability(site, check=False)["intervals"][0]["islands"]
    assert ("overmodulation" in str(island["notes"])) == bool(blamed)


@pytest.mark.parametrize(
    ("key", "value", "count"),
    [("phase_voltage_rms", 440, 1), ("phase_voltage_rms", 50, 0), ("frequency", 50, 1)],
)
def test_an_event_that_takes_a_source_far_from_its_rating_is_warned_of(site, key, value, count):
    site["source"] = [{"name": "grid", "bus": "far", "inductance": 1e-3}]
    site["event"] = [{"at": 0.05, "set": "grid", key: value}]
    said = ["(set by the event at 0.05 s) is far" in w for w in load_scenario(site).warnings]
    assert said == [True] * count
