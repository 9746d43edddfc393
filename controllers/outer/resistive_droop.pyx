"""P-V and Q-f droop, for lines that are more resistive than inductive."""

from droopline.controllers.outer.droop cimport Droop, voltage_behind
from droopline.controllers.parts cimport OuterInput


cdef class ResistiveDroop(Droop):
    """It has the droop's filter of P and Q."""

    cdef double voltage_droop, frequency_boost

    def __cinit__(self, parameters):
        self.voltage_droop = parameters.options["voltage_droop"]
        self.frequency_boost = parameters.options["frequency_boost"]

    cdef int _start(self, OuterInput m) except -1 nogil:
        self.p, self.q = m.p, m.q
        if self.starts_steady and m.step == 0 and self.voltage_droop:
            found = voltage_behind(m, self.resistance, self.inductance)
            self.p = m.p_set + (m.v_set - found) / self.voltage_droop
        return 0

    cdef int _step(self, OuterInput m) except -1 nogil:
        Droop._step(self, m)
        self._omega = m.omega_set + self.frequency_boost * (self.q - m.q_set)
        self._voltage = m.v_set - self.voltage_droop * (self.p - m.p_set)
        return 0


LOOP = ResistiveDroop
