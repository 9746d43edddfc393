from libc.stdint cimport int64_t

cdef enum:
    WINDOW = 64  # steps of tickets kept; a power of two, above delay_samples + backlog
    AWAITED = -1
    # HDR histogram of nanoseconds: 128 buckets an octave (under 1 % wide), up to 73 minutes.
    SUB_BITS = 7
    BUCKETS = 36 << 7


cdef struct Ticket:
    int64_t step, serial
    int64_t due, deadline, arrived  # monotonic nanoseconds
    int kind, state
    bint late


cdef struct Channel:
    bint open
    int64_t sent, answered  # serial numbers: `sent - answered` measurements are in flight
    int64_t rejected
    Ticket tickets[WINDOW]


cdef class Links:
    cdef Channel *channels
    cdef int64_t *histograms
    cdef int64_t *slowest
    cdef readonly int count
    cdef readonly int64_t polls
    cdef public bint attention
    cdef public bint timed
    cdef readonly object notices

    cdef Ticket *_issue(
        self, int channel, int kind, int64_t step, int64_t due, int64_t deadline
    ) noexcept nogil
    cdef void _accept(self, int channel, int64_t step, int state) noexcept nogil
    cdef int _post(self, int channel, Ticket *ticket, const double *values) except -1 nogil
    cdef int _flush(self) except -1 nogil
    cdef int _poll(self, int64_t timeout_ns) except -1 nogil
