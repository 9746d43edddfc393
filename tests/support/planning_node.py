"""A node that plans, from docs/protocol.md alone, with any fault named on the command line.

It runs the plain node's law on its own prediction of the filter, once for each sample of a plan.
"""

import cmath
import math
import os
import sys
from pathlib import Path

import msgpack

sys.path.append(str(Path(__file__).parents[2] / "examples"))

from plain_node import BLOCKED, BRIDGE, SHADOW, Law, join, receive, space_vector

TICKS = 4096
FAULT = sys.argv[1] if sys.argv[1:] else ""


class Planner:
    def __init__(self, parameters):
        self.par, self.delay = parameters, parameters["delay_samples"]
        self.ts = parameters["sample_time"]
        self.period = round(parameters.get("control_period", self.ts) / self.ts)
        self.law = Law(parameters | {"delay_samples": 0})
        self.playing = {}  # step: state

    def answer(self, kind, step, *fields):
        *values, v_dc, _applied, instead = fields
        v, i, i_out = (space_vector(*values[n : n + 3]) for n in (0, 3, 6))
        for tick, state in zip(instead[::2], instead[1::2], strict=True):
            for n in range(tick // TICKS, self.delay % self.period or self.period):
                self.playing[step + n] = state
        self.playing = {at: state for at, state in self.playing.items() if at >= step}
        if v_dc == 0:
            self.law.started = None
        states = []
        for at in range(step, step + self.delay + self.period):
            if at >= step + self.delay:
                v_ref = self.law.droop(at, v, i_out, kind == SHADOW) if v_dc else None
                state = BLOCKED if v_ref is None else self.law.track(v_ref, v, i, i_out, v_dc)
                self.playing[at] = state
                states += len(states) // 2 * TICKS, state
            v, i, i_out = self.predict(self.playing.get(at, 0), v, i, i_out, v_dc)
        return [4, step, self.period, states]

    def predict(self, state, v, i, i_out, v_dc):
        par, u = self.par, v if state == BLOCKED else v_dc * BRIDGE[state]
        after = i + self.ts / par["model_inductance"] * (u - par["model_resistance"] * i - v)
        v += ((i + after) / 2 - i_out) * self.ts / par["model_capacitance"]
        return v, after, i_out * cmath.rect(1, math.tau * par["frequency_setpoint"] * self.ts)


def spoiled(plan, measurement):
    _, step, samples, states = plan
    if FAULT == "short":
        return [4, step, 1, states[:2]]
    if FAULT == "unordered":
        return [4, step, samples, [*states, 1, 1]]
    if FAULT == "fussy" and measurement[-1]:
        sys.exit("it cannot take `instead`")
    if FAULT == "wakes" and measurement[11] == 0:
        return [4, step, samples, [0, BLOCKED, TICKS, 0]]
    return plan


env = os.environ
me = {"version": 1, "name": env["DROOPLINE_NAME"], "token": env["DROOPLINE_TOKEN"]}
broker, welcome = join(env["DROOPLINE_BROKER"], {"type": "hello", "role": "node", **me}, "welcome")
planner = Planner(welcome["parameters"])
offer = {} if FAULT == "unagreed" else {"capabilities": ["plans"]}
plant, _ = join(welcome["link"], {"type": "attach", **me, **offer}, "attached")
while measurement := receive(plant, None, 60):
    measurement += [-1, []] if FAULT == "unagreed" else []
    plant.send(msgpack.packb(spoiled(planner.answer(*measurement), measurement)))
