"""Dispatchable virtual oscillator control, in polar form. With v = E exp(jθ) and S = P + jQ,

    (dv/dt)/v = jω* + η exp(jκ) conj(S*/V*² − S/E²) + ηα (1 − E²/V*²).
"""

from libc.math cimport M_PI

from droopline.controllers.outer.droop cimport voltage_behind
from droopline.controllers.parts cimport OuterInput, OuterLoop
from droopline.controllers.vectors cimport polar, scaled, vector

cdef double LEAST = 0.1  # per unit; an overload must not take the amplitude through zero


cdef class Dvoc(OuterLoop):
    """η is `p_droop` V*², and α is 1/(2 `q_droop` V*), which give the droop's slopes at V*."""

    cdef double amplitude, p_droop, q_droop
    cdef double resistance, inductance  # virtual
    cdef double complex rotation
    cdef bint starts_steady

    def __cinit__(self, parameters):
        self.p_droop, self.q_droop = parameters.p_droop, parameters.q_droop
        self.resistance = parameters.virtual_resistance
        self.inductance = parameters.virtual_inductance
        self.rotation = polar(parameters.options["line_angle"] * M_PI / 180)
        self.starts_steady = parameters.start == "steady"

    cdef int _start(self, OuterInput m) except -1 nogil:
        cdef double found = voltage_behind(m, self.resistance, self.inductance)
        cdef bint running = self.starts_steady and m.step == 0 and found > LEAST * m.v_set
        self.amplitude = found if running else m.v_set
        return 0

    cdef int _step(self, OuterInput m) except -1 nogil:
        cdef double level = self.amplitude * self.amplitude / (m.v_set * m.v_set)
        cdef double complex lack = vector(m.p_set - m.p / level, m.q / level - m.q_set)
        cdef double complex rate = scaled(self.rotation * lack, self.p_droop)
        cdef double pull = self.p_droop * m.v_set  # 2ηα `q_droop`
        # The amplitude's own term is taken implicitly, so `q_droop` may be as small as 0.
        cdef double growth = self.q_droop * rate.real + pull * (1 - level) / 2
        self.amplitude *= 1 + m.dt * growth / (self.q_droop + m.dt * pull)
        self.amplitude = max(self.amplitude, LEAST * m.v_set)
        self._omega, self._voltage = m.omega_set + rate.imag, self.amplitude
        return 0


LOOP = Dvoc
