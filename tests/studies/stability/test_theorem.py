"""Theorem 1: its constants, and its bounds against the compiled cost core and whole runs."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import paper_case
from support.inverter_rig import bridge_voltage

import droopline
from droopline.results.metrics.waveforms import Signals
from droopline.scenario import load_scenario
from droopline.studies.stability.study import study
from droopline.studies.stability.theorem import Demand, apply_theorem
from droopline.studies.stability.tracking import measure_tracking
from droopline.studies.steady.phasors import NoPrediction

PAPER = load_scenario(paper_case(1))
DEMAND = Demand(bridge_voltage=311, current=8)


def theorem_of(demand=DEMAND, sample_time=25e-6, **keys):
    run = replace(PAPER.run, sample_time=sample_time)
    return apply_theorem(replace(PAPER.ibrs[0], **keys), run, demand)


def test_epsilon_is_the_worst_error_within_reach_and_no_further():
    theorem = theorem_of()
    assert theorem.epsilon_v == pytest.approx(230.9, abs=0.05)
    disc = np.outer(np.linspace(0, 1, 201), np.exp(1j * np.linspace(0, math.tau, 361))).ravel()
    vectors = np.array([[bridge_voltage(state, 600)] for state in range(8)])

    def worst(radius):
        return abs(radius * disc - vectors).min(axis=0).max()

    assert worst(theorem.reach_v) == pytest.approx(theorem.epsilon_v)
    assert worst(1.01 * theorem.reach_v) > 1.005 * theorem.epsilon_v


def test_the_papers_law_by_hand():
    theorem, one_step = theorem_of(error_feedback=0), 25e-6 / 3.5e-3 * 230.94
    assert theorem.one_step_bound_a == pytest.approx(one_step, rel=1e-5)
    assert theorem.bound_printed_a == pytest.approx(2**0.5 * one_step, rel=1e-5)
    assert theorem.bound_corrected_a == theorem.bound_printed_a
    assert theorem.condition_holds
    assert not theorem.too_loose

    default = theorem_of()
    assert default.bound_corrected_a / default.bound_printed_a == pytest.approx(0.12**-0.5)
    assert default.too_loose


@given(st.floats(1e-3, 1), st.complex_numbers(max_magnitude=9), st.complex_numbers(max_magnitude=9))
def test_the_lyapunov_function_has_the_stated_constants(g, d, c):
    t = theorem_of(error_feedback=g)

    def lyapunov(d, c):
        return abs(d) ** 2 + t.carry_weight * abs(c) ** 2

    size, slack = math.hypot(abs(d), abs(c)), 1e-9
    assert t.alpha1 * size**2 - slack <= lyapunov(d, c) <= t.alpha2 * size**2 + slack
    carried = (1 - g) * c - g * d
    change = lyapunov(0, carried) - lyapunov(d, c)
    assert change <= -t.alpha3 * size**2 + slack
    apart = math.hypot(abs(d), abs(c - carried))
    assert abs(change) <= t.alpha4 * (size + abs(carried)) * apart + slack


def worst_errors(v_dc, inductance, ts, g, penalty, current):
    """|d| and |x| of the cost core, following a sinusoid into a stiff one, on the paper's model."""
    model = droopline.FilterModel(inductance, 0.2, 50e-6, ts)
    turn, most = cmath.exp(314j * ts), v_dc / 3 * ts / inductance
    v, i, target, carry, state, errors = 311 + 0j, current, current, 0j, 0, []
    bridge = abs(v + current * (0.2 + inductance * (turn - 1) / ts))
    for _ in range(1500):
        carry += g * (target - i)
        carry *= turn * min(1, most / abs(carry)) if carry else 0
        target *= turn
        _, state = droopline.fcs_mpc(
            model,
            **{"i": i, "v": v, "i_out": 0j, "v_dc": v_dc, "i_ref": target + carry},
            **{"switching_penalty": penalty, "previous": state},
        )
        i += ts / inductance * (bridge_voltage(state, v_dc) - 0.2 * i - v)
        v *= turn
        error = abs(i - target - carry)
        errors.append((error, math.hypot(error, abs(carry))))
    return Demand(bridge, abs(current)), *np.max(errors, axis=0)


@settings(max_examples=60)
@given(
    v_dc=st.floats(450, 2500),
    inductance=st.floats(1e-3, 8e-3),
    ts=st.floats(10e-6, 100e-6),
    g=st.sampled_from([0, 0.02, 0.06, 0.2]),
    penalty=st.sampled_from([0, 0, 0.3]),
    current=st.complex_numbers(max_magnitude=40),
)
@example(v_dc=910, inductance=3.5e-3, ts=25e-6, g=0.06, penalty=0, current=5)
def test_the_bounds_hold_wherever_the_premises_are_said_to(
    v_dc, inductance, ts, g, penalty, current
):
    demand, error, state = worst_errors(v_dc, inductance, ts, g, penalty, complex(current))
    keys = {"filter_inductance": inductance, "model_inductance": inductance, "dc_voltage": v_dc}
    t = theorem_of(demand, ts, error_feedback=g, switching_penalty=penalty, **keys)
    assert t.premises_hold == (t.dc_voltage_needed_v is not None and v_dc >= t.dc_voltage_needed_v)
    if t.premises_hold:
        assert t.one_step_bound_a / 3 < error <= t.one_step_bound_a * (1 + 1e-9)
        assert state <= t.z_bar_a * (1 + 1e-9) < t.bound_printed_a <= t.bound_corrected_a
    else:
        assert "headroom" in t.failed_premises[0]


def test_without_headroom_the_bound_is_broken_and_the_tool_says_so():
    demand, error, _ = worst_errors(500, 3.5e-3, 25e-6, 0, 0, 5 + 0j)
    theorem = theorem_of(demand, dc_voltage=500, error_feedback=0)
    assert error > theorem.bound_corrected_a
    assert not theorem.premises_hold


@pytest.mark.parametrize(
    ("keys", "premise"),
    [
        ({"model_inductance": 4e-3}, "model differs"),
        ({"link_delay": 1e-6}, "delay"),
        ({"delay_compensation": False}, "delay"),
        ({"link_loss": 0.01}, "loses"),
        ({"adc_bits": 10}, "quantized"),
        ({"current_limit": 10}, "current_limit"),
        ({"predictor": "exact", "voltage_weight": 1}, "voltage_weight"),
        ({"error_feedback": 0.9}, "headroom"),
        ({"demand": None}, "unknown"),
    ],
)
def test_each_broken_premise_is_named(keys, premise):
    assert theorem_of(dc_voltage=1000).premises_hold
    theorem = theorem_of(dc_voltage=1000, **keys)
    assert not theorem.premises_hold
    (failed,) = theorem.failed_premises
    assert premise in failed


def run_of(tmp_path, overrides, duration=0.15, events=None):
    case = paper_case(duration, events)
    return droopline.run(
        case, overrides=overrides, out=tmp_path / "run", in_process=True, report=False
    )


def test_in_the_papers_case_the_one_step_bound_is_tight_within_reach_and_broken_beyond(tmp_path):
    run = run_of(tmp_path, {})
    for ibr in study(run.scenario, run).document["ibrs"].values():
        theorem, tracking = ibr["theorem"], ibr["tracking"]
        bound = theorem["one_step_bound_a"]
        assert not theorem["premises_hold"]
        assert tracking["agreement"] > 0.999
        # The Euler predictor is a little off the plant.
        assert tracking["error_peak_within_reach_a"] == pytest.approx(bound, rel=0.02)
        assert bound * 1.2 < tracking["error_peak_a"] < theorem["bound_printed_a"]


@pytest.mark.parametrize(
    "overrides",
    [
        {"run.delay_samples": 0, "ibr.*.predictor": "exact", "ibr.*.voltage_weight": 0.5},
        {"run.delay_samples": 2, "ibr.*.switching_penalty": 0.2, "ibr.*.virtual_resistance": 0.3},
        {"ibr.ibr2.link_delay": 25e-6, "ibr.*.error_feedback": 0},
        {"ibr.*.reference_filter": 2e4},
    ],
)
def test_the_law_follows_a_run_through_other_settings_and_a_rejoin(tmp_path, overrides):
    events = [{"at": 0.05, "disconnect": "ibr2"}, {"at": 0.1, "connect": "ibr2"}]
    run = run_of(tmp_path, overrides, 0.9, events)  # more than one block of samples
    ibr = run.scenario.ibrs[1]
    tracking, _ = measure_tracking(Signals(run), ibr, apply_theorem(ibr, run.scenario.run, DEMAND))
    assert tracking.agreement > 0.999


def test_no_error_is_claimed_for_decisions_that_the_law_does_not_explain(tmp_path):
    run = run_of(tmp_path, {"ibr.*.current_noise": 1}, 0.05)
    with pytest.raises(NoPrediction, match="explains only"):
        measure_tracking(Signals(run), run.scenario.ibrs[0], theorem_of())
