"""A PI voltage loop, and modulated MPC of the current that it asks for.

Two adjacent active vectors and the zero vectors share each period, for the dwell times of least
cost. The cost grows with the distance of their mean from one voltage, so that voltage is the
answer: the modulator makes the nearest point of the bridge's hexagon, from just those vectors.
"""

from dataclasses import replace

from droopline.controllers.inner.cost cimport Filter, Model, discretize, predict
from droopline.controllers.parts cimport MODULATED, InnerInput, InnerLoop
from droopline.controllers.vectors cimport norm2, polar, scaled, vector, within

from droopline.controllers.filter_model import model_of


cdef class ModulatedMpc(InnerLoop):
    cdef Model predictor  # over a control period
    cdef double kp, ki, inductance, resistance, capacitance, current_limit, effort_weight
    cdef double complex integral  # A, in the rotating frame

    modulated = True
    _SIGNALS = "i_ref_alpha", "i_ref_beta", "u_ref_alpha", "u_ref_beta"

    def __cinit__(self, parameters):
        par = parameters
        self.predictor = discretize(replace(model_of(par, "exact"), sample_time=par.control_period))
        self.kp, self.ki, self.capacitance = par.voltage_kp, par.voltage_ki, par.model_capacitance
        self.inductance, self.resistance = par.model_inductance, par.model_resistance
        self.current_limit, self.effort_weight = par.current_limit, par.options["effort_weight"]

    cdef int _hold(self, InnerInput m) except -1 nogil:
        self.integral = 0
        return 0

    cdef int _step(self, InnerInput m) except -1 nogil:
        cdef double complex midway = polar(m.omega * m.dt / 2)
        cdef Filter coasting = predict(&self.predictor, Filter(m.i, m.v), 0, m.i_out * midway)
        cdef bint free

        wanted = m.i_out + vector(0, m.omega * self.capacitance) * m.v
        wanted += scaled(m.reference * m.frame - m.v, self.kp) + self.integral * m.frame
        i_ref = within(wanted, self.current_limit)

        # The cost is |i_ref − i′|² + effort_weight |i′ − idle|². u gives its least, in the limit.
        u = (m.v + vector(self.resistance, m.omega * self.inductance) * m.i) * midway
        idle = coasting.i + scaled(u, self.predictor.iu)  # where the steady state's voltage leads
        best = idle + scaled(i_ref * m.turn - idle, 1 / (1 + self.effort_weight))
        u = scaled(within(best, self.current_limit) - coasting.i, 1 / self.predictor.iu)

        # At the current limit, or beyond the hexagon's corners, the integral may only shrink.
        free = i_ref == wanted and 9 * norm2(u) < 4 * m.v_dc * m.v_dc
        if free or (self.integral.conjugate() * m.error).real < 0:
            self.integral += scaled(m.error, self.ki * m.dt)

        if self.tape is not None:
            i_ref *= m.turn
            self.tape.write(m.step, self.first_signal, [i_ref.real, i_ref.imag, u.real, u.imag], 4)
        self._voltage = u
        return MODULATED


LOOP = ModulatedMpc
