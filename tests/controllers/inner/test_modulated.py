"""The inner loops that answer with a voltage, and the edges that the modulator makes of it."""

import cmath
import itertools
import re

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support import PHASOR_TABLE, assert_settled, paper_case
from support.inverter_rig import AXES, bridge_voltage, settings

import droopline
from droopline.controllers.modulator import Modulator
from droopline.controllers.parameters import from_message
from droopline.scenario import ScenarioError, load_scenario

TICKS = 4096
TEN_KHZ = {"carrier_frequency": 1e4}
both_loops = pytest.mark.parametrize("loop", ["pi_pwm", "modulated_mpc"])


def keys_of(loop, period=4, delay=1, **others):
    keys = {"inner_loop": loop, "control_period": period, "delay_samples": delay} | others
    return {f"ibr.*.{key}": value for key, value in keys.items()}


@pytest.fixture
def run(tmp_path):
    options = {"in_process": True, "report": False, "force": True, "out": tmp_path}
    return lambda case, keys=None: droopline.run(case, overrides=keys, **options)


def assert_clean_and_shared(summary):
    assert not summary["warnings"]
    for name, ibr in summary["intervals"][-1]["ibrs"].items():
        assert ibr["p_w"] == pytest.approx(PHASOR_TABLE[0][name]["p_w"], rel=0.015)
        assert ibr["q_var"] == pytest.approx(PHASOR_TABLE[0][name]["q_var"], abs=15)
        assert ibr["thd_percent"] < 0.5 and ibr["i_peak_a"] < 10


def edges(u, step=0, **keys):
    """The times, as shares of the period, and the states of the plan for a mean voltage."""
    told = settings(inner_loop="modulated_mpc", **{"control_period": 4} | keys)
    samples, flat = Modulator(from_message(told)).of_voltage(step, u, 600)
    ticks, states = np.reshape(flat, (-1, 2)).T
    return ticks / (samples * TICKS), states


@pytest.mark.parametrize("angle", np.arange(0.1, 6.2, 0.7))
def test_the_edges_are_those_of_the_closed_form_duty_cycles(angle):
    phases = np.array([(cmath.rect(320, angle) / axis).real for axis in AXES])
    duties = 0.5 + (phases - (phases.max() + phases.min()) / 2) / 600
    times, states = edges(cmath.rect(320, angle))
    for leg, duty in enumerate(duties):  # each leg switches on once, so at the carrier's frequency
        switched = times[1:][np.diff(states >> leg & 1) != 0]
        assert switched == pytest.approx([duty / 2, 1 - duty / 2], abs=0.25 / TICKS)
    for step, expected in (0, np.sort(duties)), (2, np.sort(1 - duties)):  # one slope a period
        times, _ = edges(cmath.rect(320, angle), step, control_period=2, options=TEN_KHZ)
        assert times[1:] == pytest.approx(expected, abs=0.5 / TICKS)


@pytest.mark.parametrize("size", [50, 340, 380, 450, 2000])
def test_the_mean_voltage_is_the_nearest_that_any_dwell_times_give(size):
    vectors = np.array([bridge_voltage(1 << leg, 600) for leg in range(3)])
    for u in size * np.exp(1j * np.arange(0.05, 6.2, 0.37)):
        times, states = edges(u)
        mean = np.diff(times, append=1) @ [bridge_voltage(state, 600) for state in states]
        best = lsq_linear([vectors.real, vectors.imag], [u.real, u.imag], (0, 1), "bvls").x
        assert mean == pytest.approx(best @ vectors, abs=0.1)
        assert len({*states} - {0, 7}) <= 2


def test_without_an_effort_weight_the_current_reaches_its_reference_in_a_period(run):
    keys = keys_of("modulated_mpc", delay=0, record_signals=True, options={"effort_weight": 0})
    result = run(paper_case(0.1), keys)
    assert abs(result["ibr1.i_a"][2004::4]).max() > 4
    wanted = result["ibr1.i_ref_alpha"][2000:-4:4]
    assert result["ibr1.i_a"][2004::4] == pytest.approx(wanted, abs=0.05)


@pytest.mark.slow
@both_loops
@pytest.mark.parametrize(
    ("sample", "period", "delay"),
    [(25, 2, 0), (25, 2, 1), (25, 2, 2), (50, 1, 1), (50, 2, 1), (50, 2, 2), (100, 1, 1)]
    + [(25, 4, delay) for delay in range(5)],
)
def test_the_defaults_serve_any_timing_at_10_khz(run, loop, sample, period, delay):
    keys = keys_of(loop, period, delay, options=TEN_KHZ) | {"run.sample_time": sample * 1e-6}
    assert_clean_and_shared(run(paper_case(1), keys).summary)


@pytest.mark.parametrize(
    ("loop", "period", "delay"),
    [("modulated_mpc", 1, 0), ("modulated_mpc", 1, 1)]
    + [(loop, 8, delay) for loop in ("pi_pwm", "modulated_mpc") for delay in (0, 3, 8)],
)
def test_and_with_one_carrier_period_to_a_control_period(run, loop, period, delay):
    result = run(paper_case(1), keys_of(loop, period, delay))
    assert result.scenario.ibrs[0].options["carrier_frequency"] == pytest.approx(4e4 / period)
    assert_clean_and_shared(result.summary)


@both_loops
def test_it_may_take_the_place_of_a_law_tuned_for_a_network_link(run, loop):
    last = run("three_ibr_lan", {"ibr.*.inner_loop": loop}).summary["intervals"][1]["ibrs"]
    powers = [ibr["p_w"] for ibr in last.values()]
    assert powers == pytest.approx([np.mean(powers)] * 3, rel=0.015)
    assert max(ibr["thd_percent"] for ibr in last.values()) < 0.5


@pytest.mark.parametrize("case", ["modulated_10khz", "pi_pwm_10khz"])
def test_the_bundled_case_shares_as_in_the_paper(run, case):
    summary = run(case).summary
    assert_settled(summary["intervals"][1], PHASOR_TABLE[1], peak_current=10)
    assert_clean_and_shared(summary)
    for figures in summary["intervals"][1]["ibrs"].values():
        assert figures["switching_hz"] == pytest.approx(1e4, rel=0.002)


@pytest.mark.parametrize("case", ["modulated_10khz", "pi_pwm_10khz"])
@pytest.mark.parametrize("factors", list(itertools.product([0.8, 1.2], repeat=2)))
def test_it_bears_a_filter_that_is_a_fifth_off(run, case, factors):
    keys = {"ibr.*.model_inductance": 3.5e-3, "ibr.*.filter_inductance": 3.5e-3 * factors[0]}
    keys |= {"ibr.*.model_capacitance": 50e-6, "ibr.*.filter_capacitance": 50e-6 * factors[1]}
    assert_clean_and_shared(run(case, keys).summary)


@both_loops
@pytest.mark.parametrize(("period", "delay"), [(4, 1), (4, 4), (8, 8)])
def test_it_rides_through_a_fault_at_its_current_limit(run, loop, period, delay):
    summary = run("fault", keys_of(loop, period, delay)).summary
    assert summary["intervals"][1]["ibrs"]["ibr2"]["i_peak_a"] == pytest.approx(30, rel=0.05)
    assert_clean_and_shared(summary)


def test_exact_edges_give_the_waveform_of_a_finely_sampled_carrier(run):
    fine = {"ibr.*.inner_loop": "pi_pwm", "run.sample_time": 1e-6, "run.delay_samples": 0}
    sampled = run(paper_case(0.2), fine)
    ibr, wanted = sampled.scenario.ibrs[0], np.array(sampled["ibr3.v_a"][::25])
    same = ["voltage_kp", "voltage_ki", "options", "output_current_filter", "transient_resistance"]
    keys = keys_of("pi_pwm", delay=0, **{key: getattr(ibr, key) for key in same})
    voltage = run(paper_case(0.2), keys)["ibr3.v_a"]
    fundamental = np.exp(-2j * np.pi * np.arange(4000) / 800) / 2000
    assert voltage[4000:] @ fundamental == pytest.approx(wanted[4000:] @ fundamental, abs=0.05)
    assert voltage[4000:] == pytest.approx(wanted[4000:], abs=1.5)


@both_loops
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"options": {"carrier_frequency": 9000}}, "out of step with .* try 10000 Hz"),
        ({"options": {"carrier_frequency": 2000}}, "out of step with .* try 5000 Hz"),
        ({"control_period": "600 us"}, "600 us is long for the filter"),
    ],
)
def test_doubtful_timing_is_warned_of(loop, keys, cause):
    (warning,) = load_scenario("three_ibr", keys_of(loop, **keys)).warnings
    assert re.search(cause, warning)


@both_loops
@pytest.mark.parametrize("period", [100, "2.5 ms"])
def test_a_carrier_with_more_edges_than_a_plan_holds_is_refused(loop, period):
    with pytest.raises(ScenarioError, match="carrier_frequency: may be 32 kHz at most"):
        load_scenario("three_ibr", keys_of(loop, period, options={"carrier_frequency": 33e3}))
