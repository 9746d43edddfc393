"""Steady states and modes of IBRs that plan or filter their output current, against runs."""

import math

import numpy as np
import pytest
from scipy.optimize import curve_fit
from support import paper_case
from support.verdicts import examine, first_island, is_lost, simulate


def tuning(**keys):
    return {f"ibr.*.{key}": value for key, value in ({"predictor": "exact"} | keys).items()}


# fmt: off
EVERY_SAMPLE = tuning(
    voltage_kp=0.287, voltage_weight=0.0455, error_feedback=0.134, output_current_filter=818,
    output_current_share=0.7, output_current_decay=1758, virtual_resistance=0.065,
    virtual_inductance=1.75e-3)
EVERY_FOURTH = tuning(
    control_period=100e-6, delay_samples=4, voltage_kp=0.0377, voltage_ki=0.0388,
    voltage_weight=0.0089, error_feedback=0.143, output_current_filter=348,
    output_current_share=0.087, output_current_decay=14267, virtual_resistance=1.21,
    virtual_inductance=2.71e-3)
EVERY_EIGHTH = tuning(
    control_period=200e-6, delay_samples=8, voltage_kp=0.0784, voltage_ki=0.0815,
    voltage_weight=0.0183, error_feedback=0.006, output_current_filter=34,
    output_current_share=0.66, output_current_decay=33500, virtual_resistance=1.84,
    virtual_inductance=2.03e-3)
# fmt: on
MIXED = EVERY_FOURTH | {
    "ibr.ibr1.control_period": 25e-6,
    "ibr.ibr1.delay_samples": 1,
    "ibr.ibr2.control_period": 125e-6,
    "ibr.ibr2.delay_samples": 3,
}
UNBALANCED = {"load.load3.phases": "ab"}


@pytest.mark.parametrize(
    ("case", "overrides"),
    [
        ("three_ibr_lan", {}),
        ("modulated_10khz", {}),
        ("pi_pwm_10khz", {}),
        ("three_ibr", EVERY_SAMPLE),
        ("three_ibr", EVERY_FOURTH),
        ("three_ibr", MIXED),
        ("three_ibr", EVERY_FOURTH | UNBALANCED),
        ("three_ibr", EVERY_EIGHTH | UNBALANCED),
    ],
)
def test_the_steady_state_is_that_of_a_run(tmp_path, case, overrides):
    (island,) = examine(case, overrides)["intervals"][1]["islands"]
    run = simulate(case, overrides | {"run.duration": 3}, tmp_path / "run")
    assert (island["verdict"], run.summary["status"]) == ("stable", "completed")
    for name, measured in run.summary["intervals"][1]["ibrs"].items():
        assert measured["v_peak"] == pytest.approx(island["ibrs"][name]["v_peak"], abs=0.5)
        assert measured["p_w"] == pytest.approx(island["ibrs"][name]["p_w"], rel=0.015)


@pytest.mark.parametrize(
    "overrides",
    [
        EVERY_EIGHTH,
        EVERY_EIGHTH,
        EVERY_EIGHTH | {"ibr.*.transient_resistance": 2},
        EVERY_EIGHTH | {"ibr.ibr2.control_period": 125e-6, "ibr.ibr2.delay_samples": 5},
    ],
)
def test_the_slow_swing_has_the_frequency_and_damping_of_a_run(tmp_path, overrides):
    """A pulse of set-point at one end of the chain rings the mode between its ends."""
    case = paper_case(5)
    case["event"] = [
        {"at": at, "set": name, "p_setpoint": sign * power}
        for at, power in ((0.5, 5e3), (1, 0))
        for name, sign in (("ibr1", 1), ("ibr3", -1))
    ]
    run = simulate(case, overrides, tmp_path / "run")
    power = sum(
        sign * run[f"{name}.v_{p}"].astype(float) * run[f"{name}.io_{p}"]
        for name, sign in (("ibr1", 1), ("ibr3", -1))
        for p in "abc"
    )
    power = power[:200_000].reshape(-1, 800).mean(axis=1)[60:]  # by cycles, from 1.2 s
    swings = [m for m in first_island(case, overrides)["modes"] if 0.2 < m["frequency_hz"] < 5]
    between_ends = [m for m in swings if {"ibr1", "ibr3"} == set(m["elements"])]
    mode = min(between_ends, key=lambda m: m["damping"])

    def swing(t, rate, hertz, a, b, mean, drift):
        turns = math.tau * hertz * t
        ringing = np.exp(rate * t) * (a * np.cos(turns) + b * np.sin(turns))
        return ringing + mean + drift * np.exp(-t)

    peak = np.argmax(abs(np.fft.rfft(power - power.mean(), 5000))) / 100
    times = np.arange(len(power)) / 50
    (rate, hertz, *_), _ = curve_fit(swing, times, power, [-0.5, peak, 1e3, 1e3, 0, 0])
    assert hertz == pytest.approx(mode["frequency_hz"], rel=0.02)
    assert -rate / abs(complex(rate, math.tau * hertz)) == pytest.approx(mode["damping"], abs=0.015)


@pytest.mark.parametrize(
    "overrides",
    [
        {"ibr.*.control_period": "200 us", "ibr.*.delay_samples": 8, "ibr.*.voltage_kp": 0.6},
        {"ibr.ibr2.control_period": 8, "ibr.ibr2.delay_samples": 8, "ibr.*.voltage_kp": 0.6},
        {"ibr.*.delay_samples": 8},
        EVERY_EIGHTH | {"ibr.*.delay_compensation": False},
        EVERY_EIGHTH | {"ibr.*.link_delay": "100 us"},
    ],
)
def test_gains_that_do_not_suit_the_timing_are_not_called_stable(tmp_path, overrides):
    assert is_lost(simulate(paper_case(1), overrides, tmp_path / "run"))
    assert "unstable" in examine(paper_case(1), overrides)["verdict"]


def test_the_theorem_says_where_it_does_not_apply():
    first, second, _ = examine(paper_case(1), MIXED)["ibrs"].values()
    assert "it foresees a filtered output current" in first["theorem"]["failed_premises"]
    assert second["theorem"] is None
    assert "do not apply" in second["notes"][0]
