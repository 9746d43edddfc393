from libc.stdint cimport int64_t

from droopline.controllers.tape cimport Tape

cdef enum:
    MODULATED = 10  # where a state would be: see the inner loop's voltage


cdef class Input:
    cdef readonly int64_t step
    cdef readonly double dt, v_dc
    cdef readonly double complex v, i, i_out, frame

    cdef Input copy(self)


cdef class OuterInput(Input):
    cdef readonly double p, q, p_set, q_set, v_set, omega_set


cdef class InnerInput(Input):
    cdef readonly double omega
    cdef readonly double complex reference, error, turn
    cdef readonly int previous
    cdef readonly bint blocked, tentative


cdef class Part:
    cdef public object parameters
    cdef public dict _signals_due
    cdef Tape tape  # None unless the scenario asks for the built-in signals
    cdef int first_signal


cdef class OuterLoop(Part):
    cdef double _omega
    cdef double complex _voltage

    cdef int _start(self, OuterInput m) except -1 nogil
    cdef int _step(self, OuterInput m) except -1 nogil


cdef class InnerLoop(Part):
    cdef double complex _voltage

    cdef int _hold(self, InnerInput m) except -1 nogil
    cdef int _step(self, InnerInput m) except -1 nogil
