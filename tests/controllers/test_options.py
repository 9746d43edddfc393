"""Each setting of the built-in laws does what it says, on one inverter with a resistive load."""

import cmath
import math

import numpy as np
import pytest
from support.inverter_rig import PEAK, Rig, sensed, settings

from droopline.controllers.factory import make_law

PWM = {"controller": "droop_pi_pwm", "sample_time": 5e-6, "delay_samples": 5}
# With no other inverter to fight, a quick integrator is safe and keeps these runs short.
QUICK = {"voltage_ki": 40, "power_filter": 200}
both_laws = pytest.mark.parametrize("law", [QUICK, PWM | QUICK], ids=["mpc", "pi_pwm"])


def settled(ohms=50.0, **keys):
    rig = Rig(**keys)
    rig.run(0.06, ohms)
    return rig, *rig.run(0.04, ohms)


def distortion(**keys):
    rig, v, _, _ = settled(**keys)
    return rig.fundamental(v)[2]


@both_laws
def test_frequency_and_voltage_droop_from_their_setpoints(law):
    rig, v, _, _ = settled(**law, p_droop=1e-3, p_setpoint=1000, q_setpoint=-2000)
    amplitude, hertz, rest = rig.fundamental(v)
    assert amplitude == pytest.approx(PEAK - 4e-3 * 2000, abs=0.3)
    assert hertz == pytest.approx(50 - 1e-3 * (1.5 * amplitude**2 / 50 - 1000) / math.tau, abs=5e-3)
    assert rest < 0.5


@both_laws
def test_setpoints_change_on_schedule(law):
    change = {"at": 0.06, "set": "ibr1", "voltage_setpoint": 200, "frequency_setpoint": 51}
    rig = Rig(**law, p_droop=0, events=[change])
    for volts, hertz in (220, 50), (200, 51):
        rig.run(0.04)
        assert rig.fundamental(rig.run(0.02)[0])[:2] == pytest.approx(
            (volts * math.sqrt(2), hertz), rel=0.002
        )


@both_laws
def test_virtual_impedance_divides_the_voltage_like_a_real_one(law):
    rig, v, _, _ = settled(ohms=30, **law, virtual_resistance=2, virtual_inductance=0.02)
    divider = abs(30 / complex(32, math.tau * 50 * 0.02))
    assert rig.fundamental(v)[0] == pytest.approx(PEAK * divider, abs=0.3)


@both_laws
def test_the_current_limit_holds_and_the_integrator_does_not_wind_up(law):
    rig, *_ = settled(**law, current_limit=15)
    overloaded = abs(rig.run(0.04, ohms=5)[1])
    ripple = 0.15 if "controller" in law else 0.01  # PWM limits its reference, MPC each sample
    assert overloaded[-200:].mean() > 13 and overloaded.max() < 15 * (1 + ripple)
    assert abs(rig.run(0.02)[0]).max() < 1.05 * PEAK


@both_laws
def test_a_sagging_dc_link_does_not_wind_up_the_integrator(law):
    rig, *_ = settled(**law)
    assert abs(rig.run(0.04, v_dc=400)[0]).mean() < 0.85 * PEAK
    rig.run(0.005)
    assert abs(rig.run(0.01)[0]).max() < 1.03 * PEAK


@both_laws
def test_without_dc_the_bridge_blocks_and_then_ramps_up_afresh(law):
    rig, *_ = settled(**law, ramp_time=0.03)
    assert set(rig.run(0.02, v_dc=0)[2]) == {8}
    assert abs(rig.run(0.015)[0][-1]) == pytest.approx(PEAK / 2, rel=0.03)
    assert abs(rig.run(0.03)[0][-1]) == pytest.approx(PEAK, rel=0.01)


@both_laws
def test_on_a_live_bus_the_bridge_stays_blocked_for_20_ms(law):
    message = settings(**law)
    controller, ts = make_law(message), message["sample_time"]
    steps = range(5000, 5000 + round(0.025 / ts))
    bus = [sensed(cmath.rect(PEAK, 2 + math.tau * 50 * step * ts), 0, 0) for step in steps]
    decisions = list(map(controller.decide, steps, bus))
    blocked = decisions.count(8)
    assert blocked == pytest.approx(0.02 / ts, abs=1) and 8 not in decisions[blocked:]


@both_laws
def test_a_wrong_model_changes_decisions_but_not_the_voltage(law):
    right = settled(**law)[3]
    for wrong in {"model_inductance": 1.25 * 3.5e-3}, {"model_capacitance": 0.75 * 50e-6}:
        rig, v, _, decisions = settled(**law, **wrong)
        amplitude, _, rest = rig.fundamental(v)
        assert amplitude == pytest.approx(PEAK, abs=0.3) and rest < 1
        assert (decisions != right).any()


@pytest.mark.parametrize("delay", [1, 3])
def test_delay_compensation_undoes_the_delay(delay):
    prompt = distortion(delay_samples=0)
    assert distortion(delay_samples=delay) < 1.3 * prompt
    assert distortion(delay_samples=delay, delay_compensation=False) > 2 * prompt


def test_a_voltage_weight_acts_only_with_the_exact_predictor():
    assert (settled(voltage_weight=20)[3] == settled()[3]).all()
    no_voltage_loop = {"predictor": "exact", "voltage_kp": 0}
    assert abs(settled(**no_voltage_loop)[1]).mean() < 0.5 * PEAK
    held = abs(settled(**no_voltage_loop, voltage_weight=20)[1])
    assert held.mean() == pytest.approx(PEAK, rel=0.01)  # no integrator, so not exactly


def test_a_switching_penalty_lowers_the_switching_frequency():
    runs = [settled(switching_penalty=penalty) for penalty in (0, 2, 6)]
    free, light, heavy = (rig.switching_hz(decisions) for rig, _, _, decisions in runs)
    assert heavy < 0.9 * light and light < 0.9 * free


def test_error_feedback_quietens_the_slow_part_of_the_voltage_error():
    def slow_error(share):
        rig, v, _, _ = settled(error_feedback=share, voltage_ki=0)
        return abs(v).reshape(-1, round(4e-3 / rig.ts)).mean(axis=1).std()

    assert slow_error(0.06) < 0.5 * slow_error(0)


def test_the_reference_filter_slows_the_answer_to_a_load_step():
    def lowest(**keys):
        rig, *_ = settled(voltage_kp=0.05, **keys)
        return abs(rig.run(0.005, ohms=25)[0]).min()

    assert lowest(reference_filter=1000) < lowest(reference_filter=3000) - 5 < lowest() - 10


@pytest.mark.parametrize("carrier", [4000, 5357.3])
def test_pwm_switches_at_its_carrier_frequency(carrier):
    rig, _, _, decisions = settled(**PWM, options={"carrier_frequency": carrier})
    assert rig.switching_hz(decisions) == pytest.approx(carrier, rel=0.005)


def test_feedforward_short_of_1_acts_as_a_resistance():
    _, v, _, _ = settled(**PWM, voltage_kp=0.15, voltage_ki=0, options={"feedforward": 0.7})
    assert np.mean(abs(v)) == pytest.approx(PEAK * 50 / (50 + 0.3 / 0.15), abs=1)
