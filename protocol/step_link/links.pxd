from libc.stdint cimport int64_t, uint8_t

from droopline.protocol.step_link.c_api cimport Measured, Plan

cdef enum:
    WINDOW = 64  # tickets kept; a power of two, above the measurements that a node may owe
    AWAITED = -1
    # HDR histogram of nanoseconds: 128 buckets an octave (under 1 % wide), up to 73 minutes.
    SUB_BITS = 7
    BUCKETS = 36 << 7


cdef struct Ticket:
    int64_t step, serial
    int64_t due, deadline, arrived  # monotonic nanoseconds
    int kind, state
    bint late
    Plan *plan  # the answer, if the state is PLANNED; NULL until the channel has had such a node


cdef struct Channel:
    bint open, plans
    int period  # samples between its measurements: 1 unless it plans
    int64_t sent, answered  # serial numbers: `sent - answered` measurements are in flight
    int64_t rejected
    Ticket tickets[WINDOW]


cdef inline Ticket *place_of(Channel *books, int64_t step) noexcept nogil:
    return &books.tickets[(step if books.period == 1 else step // books.period) & (WINDOW - 1)]


cdef inline Ticket *ticket_of(Channel *books, int64_t step) noexcept nogil:
    """NULL unless the node that is there now was sent that step."""
    if not books.open or step < 0:
        return NULL
    cdef Ticket *ticket = place_of(books, step)
    return ticket if ticket.step == step else NULL


cdef class Links:
    cdef list periods
    cdef Channel *channels
    cdef int64_t *histograms
    cdef int64_t *slowest
    cdef readonly int count
    cdef readonly int64_t polls
    cdef public bint attention
    cdef public bint timed
    cdef readonly object notices

    cdef void _issue(
        self, int channel, int kind, int64_t step, int64_t due, int64_t deadline
    ) noexcept nogil
    cdef bint _take(self, int channel, const uint8_t *message, size_t size) noexcept nogil
    cdef void _accept(self, int channel, int64_t step, int state, const Plan *plan) noexcept nogil
    cdef int _post(self, int channel, const Measured *m) except -1 nogil
    cdef int _flush(self) except -1 nogil
    cdef int _poll(self, int64_t timeout_ns) except -1 nogil
