from libc.stdint cimport int64_t


cdef class Sources:
    cdef int count
    cdef double[:, ::1] tones, stretches

    cdef void steer(self, int64_t step, double *state) noexcept nogil
