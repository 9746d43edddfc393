"""P-f and Q-V droop."""

from libc.math cimport expm1

from droopline.controllers.parts cimport OuterInput, OuterLoop

from droopline.controllers.parameters import samples_per_period


cdef class Droop(OuterLoop):
    """The built-in outer loop, `outer_loop = "droop"`. Derive from it to add a term of your own.

    Attributes:
        p, q: the output power (W, var), low-passed at `power_filter`.
    """

    _SIGNALS = "p_filtered", "q_filtered"

    def __cinit__(self, parameters):
        self.p_droop, self.q_droop = parameters.p_droop, parameters.q_droop
        self.starts_steady = parameters.start == "steady"
        self.resistance = parameters.virtual_resistance
        self.inductance = parameters.virtual_inductance
        dt = samples_per_period(parameters) * parameters.sample_time
        self.smoothing = -expm1(-parameters.power_filter * dt)

    cdef int _start(self, OuterInput m) except -1 nogil:
        self.p, self.q = m.p, m.q
        if self.starts_steady and m.step == 0 and self.q_droop:
            # Under unbalance one sample of Q is far from the filter's; the voltage tells that.
            found = voltage_behind(m, self.resistance, self.inductance)
            self.q = m.q_set + (m.v_set - found) / self.q_droop
        return 0

    cdef int _step(self, OuterInput m) except -1 nogil:
        self.p += self.smoothing * (m.p - self.p)
        self.q += self.smoothing * (m.q - self.q)
        self._omega = m.omega_set - self.p_droop * (self.p - m.p_set)
        self._voltage = m.v_set - self.q_droop * (self.q - m.q_set)
        if self.tape is not None:
            self.tape.write(m.step, self.first_signal, [self.p, self.q], 2)
        return 0


LOOP = Droop
