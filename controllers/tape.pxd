from cpython.pythread cimport PyThread_type_lock
from libc.stdint cimport int32_t, int64_t


cdef struct Entry:
    int64_t step
    int32_t signal
    float value


cdef class Tape:
    cdef Entry *entries
    cdef Py_ssize_t count, room
    cdef PyThread_type_lock lock
    cdef dict numbers

    cdef int write(self, int64_t step, int first, const double *values, int count) except -1 nogil
