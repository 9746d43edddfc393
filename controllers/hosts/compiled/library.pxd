from libc.stdint cimport intptr_t

from droopline.protocol.step_link.c_api cimport Measured, Plan
from droopline.protocol.step_link.law cimport Law


cdef extern from "call.h":
    ctypedef struct Call:
        void *function
        intptr_t words[12]
        double reals[3]
        intptr_t result

    ctypedef struct Report:
        int signal, exited, status, logged
        char *log


cdef class Library:
    cdef void *handle
    cdef Report report
    cdef readonly bint crashed
    cdef object folder, copy

    cdef int prepare(self, Call *call, function, arguments) except -1
    cdef bint invoke(self, Call *call) noexcept nogil


cdef class CompiledLaw(Law):
    cdef readonly Library library
    cdef public dict sources
    cdef bint stepped, retired

    cdef int _answer(self, const Measured *m, Plan *plan) except -1 nogil
    cdef int _rejoin(self) except -1 with gil
    cdef int _fail(self, const Measured *m, const char *what) except -1 with gil
