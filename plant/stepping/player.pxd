from libc.stdint cimport int64_t, uint16_t

from droopline.protocol.step_link.c_api cimport MOST_EDGES, Plan


cdef struct Pattern:  # what a bridge does in one sample
    uint16_t state, edges  # at its start; how many follow
    uint16_t entries[MOST_EDGES]  # as in a plan


cdef struct Cursor:
    int state, next  # the state in force, and the plan's next entry
    int64_t start, end  # the steps that the latest answer covers
    int64_t gap  # samples in a row that none has covered


cdef class Player:
    cdef Cursor cursor
    cdef Plan plan
    cdef int64_t hold_for, echo_until  # a gap is held, and then echoed, up to these lengths
    cdef int half_cycle
    cdef Pattern *past  # the last half cycle, by step; NULL without echo
    cdef double peak, decay  # of the inductor current lately
    cdef double trip_current
    cdef int64_t guard_for, guarded_until

    cdef void take(self, int64_t step, int state, const Plan *plan) noexcept nogil
    cdef void block(self) noexcept nogil
    cdef bint play(self, int64_t step, const double *currents, Pattern *out) noexcept nogil
    cdef void foresee(self, int64_t step, int samples, Plan *out) noexcept nogil
    cdef bint _render(self, Cursor *at, int64_t step, Pattern *out) noexcept nogil
