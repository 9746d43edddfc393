from libc.stdint cimport int64_t


cdef class Droop:
    cdef double[:, ::1] schedule
    cdef int next_change
    cdef double p_set, q_set, v_set, omega_set
    cdef double ts, p_droop, q_droop, smoothing, ramp_share
    cdef double virtual_resistance, virtual_inductance
    cdef double p, q, ramp, trim
    cdef int64_t last_step  # -1: stopped

    # Results of `update`; `turn` takes `frame` (the d axis, of length 1) on by one sample.
    cdef double omega
    cdef double complex frame, turn, reference
    cdef int64_t syncing_until
    cdef bint following

    cdef void update(
        self, int64_t step, double complex v, double complex i_out, bint shadow
    ) noexcept nogil
    cdef void _start(self, int64_t step, double complex v, double complex power) noexcept nogil
