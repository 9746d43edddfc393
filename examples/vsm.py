"""A virtual synchronous machine on the built-in inner loop.

droopline run --set 'ibr.*.outer_loop=examples/vsm.py:Vsm'
"""

import droopline


class Vsm(droopline.OuterLoop):
    def start(self, m: droopline.OuterInput) -> None:
        self.omega = m.omega_set - self.parameters.p_droop * (m.p - m.p_set)
        self.q = m.q

    def step(self, m: droopline.OuterInput) -> tuple[float, float]:
        par = self.parameters
        damping = 1 / (par.p_droop * m.omega_set)  # so that it shares power as the droop does
        inertia = damping * par.options.get("time_constant", 0.02)
        torque = (m.p_set - m.p) / m.omega_set - damping * (self.omega - m.omega_set)
        self.omega += m.dt * torque / inertia
        self.q += m.dt * par.power_filter * (m.q - self.q)
        self.record(rotor_speed=self.omega)
        return self.omega, m.v_set - par.q_droop * (self.q - m.q_set)
