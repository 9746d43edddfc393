"""Droop that restores the frequency with no link: ω = ω* − m (s + εk)/(s + k) (P − P*)."""

from libc.math cimport expm1

from droopline.controllers.outer.droop cimport Droop
from droopline.controllers.parts cimport OuterInput

from droopline.controllers.parameters import samples_per_period


cdef class Washout(Droop):
    """k is `washout_rate`, and ε is `residual_droop`."""

    cdef double restored  # rad/s, added to the droop's frequency
    cdef double washing, washed_share

    def __cinit__(self, parameters):
        dt = samples_per_period(parameters) * parameters.sample_time
        self.washing = -expm1(-parameters.options["washout_rate"] * dt)
        self.washed_share = 1 - parameters.options["residual_droop"]

    cdef int _start(self, OuterInput m) except -1 nogil:
        self.restored = 0
        if self.starts_steady and m.step == 0:
            self.restored = self.washed_share * self.p_droop * (m.p - m.p_set)
        return Droop._start(self, m)

    cdef int _step(self, OuterInput m) except -1 nogil:
        Droop._step(self, m)
        cdef double fall = m.omega_set - self._omega
        self.restored += self.washing * (self.washed_share * fall - self.restored)
        self._omega += self.restored
        return 0


LOOP = Washout
