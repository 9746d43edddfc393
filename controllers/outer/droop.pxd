from libc.math cimport sqrt

from droopline.controllers.parts cimport OuterInput, OuterLoop
from droopline.controllers.vectors cimport norm2, vector


cdef inline double voltage_behind(OuterInput m, double ohms, double henries) noexcept nogil:
    """The amplitude behind that virtual impedance."""
    return sqrt(norm2(m.v + vector(ohms, m.omega_set * henries) * m.i_out))


cdef class Droop(OuterLoop):
    cdef public double p, q
    cdef double p_droop, q_droop, smoothing
    cdef bint starts_steady
    cdef double resistance, inductance  # virtual
