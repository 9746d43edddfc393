"""droop_pi_pwm: its options in a scenario, and its life on a grid."""

import runpy
import tomllib

import numpy as np
import pytest
from support import ROOT, paper_case
from support.inverter_rig import PEAK, Rig

import droopline
from droopline.scenario import ScenarioError, load_scenario

PWM = {"ibr.*.controller": "droop_pi_pwm", "run.sample_time": 5e-6, "run.delay_samples": 5}


def test_gains_follow_the_filter_and_the_carrier():
    changes = {"ibr.ibr2.filter_inductance": 7e-3, "ibr.ibr3.options.carrier_frequency": "2.5 kHz"}
    changes |= {"ibr.ibr2.filter_capacitance": 150e-6}
    scenario = load_scenario("three_ibr", PWM | changes)
    gains = np.array([(ibr.options["current_kp"], ibr.voltage_kp) for ibr in scenario.ibrs])
    assert gains / gains[0] == pytest.approx(np.array([[1, 1], [2, 3], [0.5, 0.5]]))
    assert load_scenario(scenario) == scenario and not scenario.warnings


def test_the_default_gains_are_those_that_the_tuning_script_finds():
    tuning = runpy.run_path(ROOT / "benchmarks/tune_pi_pwm.py")
    ibr, period = load_scenario("pi_pwm").ibrs[0], tuning["PERIOD"]
    current_kp = ibr.options["current_kp"]
    assert tuning["best_gains"]()[0] == pytest.approx((
        ibr.voltage_kp * period / ibr.model_capacitance, ibr.voltage_ki / ibr.voltage_kp,
        current_kp * period / ibr.model_inductance, ibr.options["current_ki"] / current_kp,
        ibr.options["feedforward"],
    ))  # fmt: skip


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("carrier_freqency", 5000, "did you mean 'carrier_frequency'"),
        ("carrier_frequency", "5 kV", "the unit must be Hz"),
        ("carrier_frequency", 0, "must be at least 1"),
        ("carrier_frequency", "500 kHz", "may be 400 kHz at most"),
        ("current_kp", True, "expected a number"),
        ("feedforward", 90, "must be at most 1"),
    ],
)
def test_a_bad_option_is_refused_with_its_key(key, value, cause):
    with pytest.raises(ScenarioError, match=f"ibr.ibr2.options.{key}: .*{cause}"):
        load_scenario("pi_pwm", {f"ibr.ibr2.options.{key}": value})


def test_coarse_pulses_are_warned_of():
    (warning,) = load_scenario("three_ibr", {"ibr.ibr2.controller": "droop_pi_pwm"}).warnings
    assert "carrier of ibr2 has only 8 samples per period" in warning and "try 2.5 us" in warning


def test_it_recovers_from_skipped_steps():
    rig = Rig(controller="droop_pi_pwm", sample_time=5e-6, voltage_ki=40)
    rig.run(0.05)
    for skipped in (1, 7, 13, 50):
        rig.step += skipped
        v, i, _ = rig.run(0.005)
        assert abs(v[-1]) == pytest.approx(PEAK, rel=0.01) and abs(i).max() < 16


def test_it_rejoins_a_live_bus_gently_and_takes_its_share(tmp_path):
    case = paper_case(1.2, [{"at": 0.1, "disconnect": "ibr2"}, {"at": 0.307, "connect": "ibr2"}])
    damped = {"ibr.*.virtual_inductance": 1e-3, "ibr.*.voltage_ki": 16}
    run = droopline.run(
        case, overrides=PWM | damped, in_process=True, report=False, out=tmp_path / "run"
    )
    assert max(abs(run[f"ibr2.i_{phase}"][run.time > 0.3]).max() for phase in "abc") < 12
    powers = [ibr["p_w"] for ibr in run.summary["intervals"][-1]["ibrs"].values()]
    assert powers == pytest.approx([1657] * 3, rel=0.015)


PUBLISHED = {  # by Pogaku et al., whose current loop has no voltage feed-forward
    "controller": "droop_pi_pwm", "voltage_kp": 0.05, "voltage_ki": 390,
    "options": {"carrier_frequency": 8000, "current_kp": 10.5, "current_ki": 16000,
                "feedforward": 0.75, "voltage_feedforward": 0},
}  # fmt: skip


def run_published(folder, events):
    case = tomllib.loads((ROOT / "scenario/cases/pogaku.toml").read_text())
    case["run"] |= {"sample_time": 2e-6, "duration": 1.2}
    case["ibr_defaults"] |= PUBLISHED
    return droopline.run(case | {"event": list(events)}, in_process=True, report=False, out=folder)


def assert_on_the_phasor_solution(run):
    settled = run.summary["intervals"][-1]["ibrs"].values()
    assert [ibr["p_w"] for ibr in settled] == pytest.approx([4347.9] * 3, rel=0.005)
    assert [ibr["q_var"] for ibr in settled] == pytest.approx([18.7, -533.0, 593.5], abs=15)
    assert max(ibr["thd_percent"] for ibr in settled) < 0.5


def test_the_published_gains_settle_and_rejoin_without_an_inrush(tmp_path):
    events = {"at": 0.1, "disconnect": "ibr2"}, {"at": 0.207, "connect": "ibr2"}
    assert_on_the_phasor_solution(run := run_published(tmp_path, events))
    assert max(abs(run[f"ibr2.i_{phase}"][run.time > 0.2]).max() for phase in "abc") < 25


def test_it_leaves_a_saturation_that_its_integrals_hold_it_in():
    lowered = [{"at": 0.3, "set": "ibr1", "voltage_setpoint": 150}]
    gains = {"voltage_kp": 0.005, "voltage_ki": 3, "options": {"voltage_feedforward": 0}}
    gains["options"] |= {"current_kp": 10, "current_ki": 8000, "feedforward": 0.75}
    rig = Rig(controller="droop_pi_pwm", sample_time=1e-5, events=lowered, **gains)
    rig.run(0.25)
    v, _, _ = rig.run(0.35, v_dc=400)  # too little for 220 V, and enough for 150 V
    assert rig.fundamental(v[-4000:])[0] == pytest.approx(150 * 2**0.5, rel=0.01)
