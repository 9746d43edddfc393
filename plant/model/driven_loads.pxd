from libc.stdint cimport int64_t


cdef class DrivenLoads:
    cdef int count
    cdef double ts, rated_omega
    cdef double[:, ::1] settings, profiles, memory

    cdef void steer(self, int64_t step, const double *signals, double *state) noexcept nogil
