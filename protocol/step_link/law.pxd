from libc.stdint cimport int64_t


cdef class Law:
    cdef readonly bint busy
    cdef public object tape
    cdef int _decide(self, int64_t step, const double *values, bint shadow) except -1 nogil
