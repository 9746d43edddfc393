from libc.stdint cimport int64_t

from droopline.protocol.step_link.c_api cimport Waiter
from droopline.protocol.step_link.links cimport Links, Ticket


cdef class Clock:
    cdef Links links
    cdef readonly bint paced, hard
    cdef double period
    cdef int64_t origin, origin_step, free_since, waiting_since
    cdef int64_t due, started  # of the current step
    cdef Waiter waiter
    cdef readonly int64_t worst_lag, stalls, stalled

    cdef int64_t deadline(self, int delay_samples) noexcept nogil
    cdef int await_step(self, int64_t step) except -1 nogil
    cdef int await_reply(self, Ticket *ticket) except -1 nogil
