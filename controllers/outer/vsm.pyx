"""A virtual synchronous machine: J dω/dt = (P* − P)/ω* − D (ω − ω*)."""

from libc.math cimport expm1

from droopline.controllers.outer.droop cimport Droop
from droopline.controllers.parts cimport OuterInput

from droopline.controllers.parameters import samples_per_period


cdef class Vsm(Droop):
    """D is 1/(`p_droop` ω*), and J is `time_constant` × D. The voltage is the droop's."""

    cdef double speed, acceleration  # rad/s; and the share of its error made good in a period

    def __cinit__(self, parameters):
        dt = samples_per_period(parameters) * parameters.sample_time
        self.acceleration = -expm1(-dt / parameters.options["time_constant"])

    cdef int _start(self, OuterInput m) except -1 nogil:
        self.speed = m.omega_set - self.p_droop * (m.p - m.p_set)
        return Droop._start(self, m)

    cdef int _step(self, OuterInput m) except -1 nogil:
        cdef double balanced = m.omega_set - self.p_droop * (m.p - m.p_set)  # no torque is left
        Droop._step(self, m)
        self.speed += self.acceleration * (balanced - self.speed)
        self._omega = self.speed
        return 0


LOOP = Vsm
