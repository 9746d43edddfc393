from droopline.controllers.parts cimport OuterInput, OuterLoop


cdef class Droop(OuterLoop):
    cdef public double p, q
    cdef double p_droop, q_droop, smoothing
    cdef bint starts_steady
    cdef double resistance, inductance  # virtual

    cdef double _steady_voltage(self, OuterInput m) noexcept nogil
