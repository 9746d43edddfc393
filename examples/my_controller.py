"""A whole controller, from measurements to switching states, with none of the built-in parts.

droopline run examples/my_controller.toml

It leaves out set-point events, lost plans and dead time. To change one loop, see vsm.py.
"""

import cmath
import math
from typing import Any

import droopline


class MyDroop(droopline.Controller):
    """Droop, a PI voltage loop, and the cost core for each sample of the control period."""

    def __init__(self, parameters: droopline.Parameters) -> None:
        par = self.parameters = parameters
        lc = par.model_inductance, par.model_resistance, par.model_capacitance
        self.model = droopline.FilterModel(*lc, par.sample_time, "exact")
        self.pending = [0] * par.delay_samples  # decided, not yet applied
        self.state, self.angle, self.power = 0, 0.0, 0j
        self.ramp: float | None = None  # the share of the voltage that is asked for
        self.steady = self.integral = self.i_ref = self.owed = 0j  # A, in the rotating frame

    def step(self, m: droopline.Measurement) -> int | droopline.Plan:
        par, ts, dt = self.parameters, self.parameters.sample_time, self.parameters.control_period
        self.power += par.power_filter * dt * (1.5 * m.v * m.i_out.conjugate() - self.power)
        omega = math.tau * par.frequency_setpoint - par.p_droop * (self.power.real - par.p_setpoint)
        peak = math.sqrt(2) * par.voltage_setpoint
        peak -= par.q_droop * (self.power.imag - par.q_setpoint)
        if self.ramp is None:  # the first step: take up the bus's voltage, if it has one
            self.ramp = abs(m.v) / peak
            self.angle = cmath.phase(m.v) if self.ramp > 0.1 else omega * m.step * ts
        frame, turn = cmath.rect(1, self.angle), cmath.rect(1, omega * ts)
        self.angle += omega * dt

        self.steady -= math.expm1(-par.output_current_filter * dt) * (m.i_out / frame - self.steady)
        beyond = m.i_out / frame - self.steady
        fading = par.output_current_share * beyond
        impedance = complex(par.virtual_resistance, omega * par.virtual_inductance)
        v_ref = peak * self.ramp
        self.ramp = min(1, self.ramp + dt / max(par.ramp_time, dt))
        v_ref -= impedance * (self.steady + fading) + par.transient_resistance * beyond
        self.integral += par.voltage_ki * dt * (v_ref - m.v / frame) * self.unlimited()

        i, v, states = m.i, m.v, self.pending
        for n in range(par.delay_samples + round(dt / ts)):
            now = {"i": i, "v": v, "i_out": (self.steady + fading) * frame, "v_dc": m.v_dc}
            if n == len(states):  # the model has reached the samples that this answer covers
                states.append(self.choose(now, v_ref, omega, frame, turn))
            i, v = self.model.predict(states[n], **now)
            frame, fading = frame * turn, fading * math.exp(-par.output_current_decay * ts)
        plan, self.pending = states[par.delay_samples :], states[round(dt / ts) :]
        return droopline.Plan(plan) if len(plan) > 1 else plan[0]

    def unlimited(self) -> bool:
        return abs(self.i_ref) < 0.99 * self.parameters.current_limit

    def choose(
        self, now: dict[str, Any], v_ref: complex, omega: float, frame: complex, turn: complex
    ) -> int:
        par, ts = self.parameters, self.parameters.sample_time
        i_ref = (now["i_out"] + 1j * omega * par.model_capacitance * now["v"]) / frame
        i_ref += par.voltage_kp * (v_ref - now["v"] / frame) + self.integral
        i_ref /= max(1, abs(i_ref) / par.current_limit)
        # Eight states always miss. Making part of each miss good keeps the power from wandering.
        self.owed += par.error_feedback * (self.i_ref - now["i"] / frame)
        self.owed /= max(1, abs(self.owed) / (now["v_dc"] * ts / par.model_inductance / 3))
        self.i_ref -= math.expm1(-par.reference_filter * ts) * (i_ref - self.i_ref)
        _, self.state = droopline.fcs_mpc(
            self.model, **now, previous=self.state, i_ref=(self.i_ref + self.owed) * frame * turn,
            v_ref=v_ref * frame * turn, voltage_weight=par.voltage_weight,
            current_limit=par.current_limit,
        )  # fmt: skip
        return self.state
