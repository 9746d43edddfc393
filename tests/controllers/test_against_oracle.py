"""The compiled law makes the decisions of the one in plain Python."""

import cmath
import math
import random

import pytest
from support.inverter_rig import PEAK, Rig, sensed, settings
from support.oracle import ReferenceDroopMpc

from droopline.controllers.factory import make_law
from droopline.controllers.parameters import from_message

SETPOINTS = [
    {"at": 0.01, "set": "ibr1", "p_setpoint": 4000, "voltage_setpoint": 200},
    {"at": 0.03, "set": "ibr1", "q_setpoint": -500, "frequency_setpoint": 51},
]
OPTIONS = [
    {},
    {"delay_samples": 0},
    {"delay_samples": 16, "sample_time": 5e-6},
    {"delay_compensation": False},
    {"predictor": "exact", "voltage_weight": 5},
    {"error_feedback": 0},
    {"error_feedback": 1},
    {"reference_filter": 1200, "sample_time": 100e-6},
    {"current_limit": 9},
    {"switching_penalty": 1.5},
    {"virtual_resistance": 0.5, "virtual_inductance": 2e-3},
    {"model_inductance": 2.5e-3, "model_resistance": 0, "model_capacitance": 65e-6},
    {"ramp_time": 0, "power_filter": 300, "voltage_ki": 200},
    {"events": SETPOINTS},
]
each_option = pytest.mark.parametrize("options", OPTIONS, ids=lambda keys: "+".join(keys))


@each_option
def test_in_closed_loop(options):
    rig = Rig(**options)
    twin, stretch = ReferenceDroopMpc(from_message(rig.settings)), 400 * rig.ts
    decisions = set(rig.run(3 * stretch, twin=twin)[2])
    rig.run(stretch, ohms=5, twin=twin)
    rig.run(stretch, v_dc=0, twin=twin)
    rig.run(2 * stretch, v_dc=650, twin=twin)
    assert len(decisions) >= 5


@each_option
def test_on_a_live_bus_with_shadowing_and_missed_steps(options):
    message, rng = settings(**options), random.Random(2)
    law, twin = make_law(message), ReferenceDroopMpc(from_message(message))
    ts, step, decisions = message["sample_time"], 100, set()
    gaps = {300: round(0.02 / ts), 700: 3, 900: 40, 1500: round(0.11 / ts), 1600: round(0.02 / ts)}
    for n in range(2200):
        step += gaps.get(n, 1)
        v = cmath.rect(0.98 * PEAK, 1 + math.tau * 49.9 * step * ts)
        ripple = complex(rng.gauss(0, 3), rng.gauss(0, 3))
        values = sensed(v, v * (0.02 + 0.016j) + ripple, v * (0.02 - 0.005j))
        shadow = 1000 < n < 1200
        decision = law.decide(step, values, shadow)
        assert twin.decide(step, values, shadow) == decision, f"at step {step}"
        decisions.add(decision)
    assert 8 in decisions and len(decisions) >= 7
