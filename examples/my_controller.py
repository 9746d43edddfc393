"""A whole controller, from measurements to switching states, with none of the built-in parts.

droopline run examples/my_controller.toml

It leaves out set-point events and joining a live bus. To change one loop only, see vsm.py.
"""

import cmath
import math
from collections import deque

import droopline


class MyDroop(droopline.Controller):
    """Droop, a PI voltage loop, and the cost core."""

    def __init__(self, parameters: droopline.Parameters) -> None:
        par = self.parameters = parameters
        lc = par.model_inductance, par.model_resistance, par.model_capacitance
        self.model = droopline.FilterModel(*lc, par.sample_time, "exact")
        self.pending = deque([0] * par.delay_samples, par.delay_samples)  # decided, not yet applied
        self.state, self.angle, self.power = 0, 0.0, 0j
        self.integral = self.i_ref = self.owed = 0j  # A, in the rotating frame

    def step(self, m: droopline.Measurement) -> int:
        par, ts = self.parameters, self.parameters.sample_time
        self.power += par.power_filter * ts * (1.5 * m.v * m.i_out.conjugate() - self.power)
        omega = math.tau * par.frequency_setpoint - par.p_droop * (self.power.real - par.p_setpoint)
        peak = math.sqrt(2) * par.voltage_setpoint
        peak -= par.q_droop * (self.power.imag - par.q_setpoint)
        frame, turn = cmath.rect(1, self.angle), cmath.rect(1, omega * ts)
        v_ref = peak * min(1, m.step * ts / max(par.ramp_time, ts))
        v_ref -= complex(par.virtual_resistance, omega * par.virtual_inductance) * m.i_out / frame
        error = v_ref - m.v / frame
        self.angle += omega * ts

        i, v, i_out = m.i, m.v, m.i_out
        for state in self.pending:  # move on to the sample at which this decision takes effect
            i, v = self.model.predict(state, i=i, v=v, i_out=i_out, v_dc=m.v_dc)
            frame, i_out = frame * turn, i_out * turn

        i_ref = (i_out + 1j * omega * par.model_capacitance * v) / frame + self.integral
        i_ref += par.voltage_kp * (v_ref - v / frame)
        if abs(i_ref) > par.current_limit:
            i_ref *= par.current_limit / abs(i_ref)
        else:
            self.integral += par.voltage_ki * ts * error
        # Eight states always miss. Making part of each miss good keeps the power from wandering.
        self.owed += par.error_feedback * (self.i_ref - i / frame)
        self.owed /= max(1, abs(self.owed) / (m.v_dc * ts / par.model_inductance / 3))
        self.i_ref += -math.expm1(-par.reference_filter * ts) * (i_ref - self.i_ref)

        _, self.state = droopline.fcs_mpc(
            self.model, i=i, v=v, i_out=i_out, v_dc=m.v_dc, previous=self.state,
            i_ref=(self.i_ref + self.owed) * frame * turn, v_ref=v_ref * frame * turn,
            voltage_weight=par.voltage_weight, current_limit=par.current_limit,
        )  # fmt: skip
        self.pending.append(self.state)
        return self.state
