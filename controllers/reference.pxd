from libc.stdint cimport int64_t

from droopline.controllers.parts cimport OuterInput, OuterLoop


cdef class Reference:
    cdef OuterLoop outer
    cdef OuterInput m
    cdef double[:, ::1] schedule
    cdef int next_change
    cdef object news  # a schedule from another thread, to replace that one
    cdef bint has_news
    cdef bint starts_steady
    cdef double ts, ramp_share, virtual_resistance, virtual_inductance
    cdef int period  # samples
    cdef double transient_resistance, steady_smoothing, remainder_share
    cdef double current_gain  # V/A; above 0 if the outer loop answers with a current
    cdef double resync_rate, near_limit  # rad/s, A²
    cdef int64_t limited_until, sagged_until, sagged_since
    cdef bint coasting
    cdef double recent_omega  # before the limit was reached
    cdef double ramp  # V still to climb at a black start
    cdef double trim  # V between the live bus and the outer loop, at a take-over
    cdef int64_t last_step  # -1: stopped

    # Results of `update`; `turn` takes `frame` (the d axis, of length 1) on by one sample.
    cdef double omega
    cdef double complex frame, turn, voltage  # the voltage is d + jq
    cdef int64_t syncing_until
    cdef bint following  # our decisions do not reach the bridge
    # Over a long period the output current is foreseen as a steady part and a fading remainder.
    cdef bint splits_current
    cdef double complex steady, remainder  # d + jq
    cdef double remainder_kept  # each sample

    cdef int update(self, bint shadow) except -1 nogil
    cdef void _stay_in_step(self) noexcept nogil
    cdef int _take_news(self) except -1 with gil
    cdef void _follow_schedule(self) noexcept nogil
    cdef int _start(self) except -1 nogil
