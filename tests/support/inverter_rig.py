"""One inverter on a test bench: a law, its LC filter and a load, sharing no code with the plant."""

import cmath
import math
from collections import deque

import numpy as np
from scipy.linalg import expm
from support import paper_case

from droopline.controllers.factory import make_law
from droopline.scenario import load_scenario
from droopline.scenario.parameters import node_parameters

PEAK = 220 * math.sqrt(2)
AXES = [cmath.exp(2j * math.pi * leg / 3) for leg in range(3)]


def bridge_voltage(state, v_dc):
    return 2 / 3 * v_dc * sum(axis for leg, axis in enumerate(AXES) if state >> leg & 1)


def sensed(v, i, i_out, v_dc=600.0):
    """The ten values of a measurement."""
    return [(x / axis).real for x in (v, i, i_out) for axis in AXES] + [v_dc]


def settings(sample_time=25e-6, delay_samples=1, events=(), **keys):
    """What the paper's ibr1 is told, with some keys changed."""
    case = paper_case(1, list(events))
    case["run"] |= {"sample_time": sample_time, "delay_samples": delay_samples}
    case["ibr_defaults"] |= keys
    scenario = load_scenario(case)
    return node_parameters(scenario, scenario.ibrs[0])


class Rig:
    """The paper's filter feeding a resistor."""

    def __init__(self, **keys):
        self.settings = settings(**keys)
        self.law, self.ts = make_law(self.settings), self.settings["sample_time"]
        self.step, self.i, self.v = 0, 0j, 0j
        self.pending = deque([0] * self.settings["delay_samples"])

    def run(self, seconds, ohms=50.0, v_dc=600.0, twin=None):
        """This stretch's (v, i, decisions). A `twin` must make the same decisions."""
        inductance, capacitance = 3.5e-3, 50e-6
        rates = [np.array([-0.2, -1, 1]) / inductance, np.array([1, -1 / ohms, 0]) / capacitance]
        (ii, iv, iu), (vi, vv, vu), _ = expm(np.array([*rates, [0, 0, 0]]) * self.ts).tolist()
        rows = []
        for step in range(self.step, self.step + round(seconds / self.ts)):
            i, v = self.i, self.v
            values = sensed(v, i, v / ohms, v_dc)
            self.pending.append(decision := self.law.decide(step, values))
            assert twin is None or twin.decide(step, values) == decision, f"at step {step}"
            rows.append((v, i, decision))
            state = self.pending.popleft()
            i, u = (0, v) if state == 8 else (i, bridge_voltage(state, v_dc))
            self.i, self.v = ii * i + iv * v + iu * u, vi * i + vv * v + vu * u
        self.step += len(rows)
        v, i, decisions = np.array(rows).T
        return v, i, decisions.real.astype(int)

    def fundamental(self, v):
        """Its amplitude, its frequency, and the rest of `v` as a percentage."""
        time = np.arange(len(v)) * self.ts
        omega = np.polyfit(time, np.unwrap(np.angle(v)), 1)[0]
        dq = v * np.exp(-1j * omega * time)
        return abs(dq.mean()), omega / math.tau, 100 * dq.std() / abs(dq.mean())

    def switching_hz(self, decisions):
        return np.bitwise_count(decisions[1:] ^ decisions[:-1]).mean() / 6 / self.ts
