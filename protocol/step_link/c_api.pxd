# Declarations of this folder's C headers.
from libc.stdint cimport int64_t, uint8_t, uint32_t


cdef extern from "<poll.h>" nogil:
    enum:
        POLLIN
        POLLOUT

    struct pollfd:
        int fd
        short events
        short revents


cdef extern from "wire.h" nogil:
    enum:
        MEASURE
        SHADOW
        VALUES
        MEASUREMENT_BYTES
        DECISION_BYTES
        BLOCKED

    ctypedef struct Frame:
        const uint8_t *body
        size_t size

    void encode_decision(uint8_t *out, int64_t step, int state)
    int decode_decision(const uint8_t *data, size_t size, int64_t *step)


cdef extern from "plan.h" nogil:
    enum:
        PLANNED
        TICKS
        LONGEST_PLAN
        MOST_STATES
        MOST_EDGES

    ctypedef struct Plan:
        int samples, count
        uint32_t entries[MOST_STATES]

    ctypedef struct Measured:
        int kind
        int64_t step
        double values[VALUES]
        int64_t applied
        Plan instead

    int entry_tick(uint32_t entry)
    int entry_state(uint32_t entry)
    void plan_add(Plan *plan, int tick, int state)
    void plan_copy(Plan *to, const Plan *source)
    const char *plan_fault(const Plan *plan)
    size_t plan_bytes(const Plan *plan)
    void encode_plan(uint8_t *out, int64_t step, const Plan *plan)
    bint decode_plan(const uint8_t *data, size_t size, int64_t *step, Plan *plan)
    size_t measured_bytes(const Measured *m, bint plans)
    void encode_measured(uint8_t *out, const Measured *m, bint plans)
    bint decode_measured(const uint8_t *data, size_t size, Measured *m)


cdef extern from "stream.h" nogil:
    enum:
        STREAM_CLOSED
        STREAM_ILLEGAL

    ctypedef struct Stream:
        int fd
        size_t queued

    void stream_open(Stream *s, int fd)
    uint8_t *stream_reserve(Stream *s, int flags, size_t size)
    int stream_flush(Stream *s)
    long stream_fill(Stream *s)
    int stream_next(Stream *s, Frame *frame)


cdef extern from "waiting.h" nogil:
    enum:
        SLICE_NS

    ctypedef struct Waiter:
        int64_t resumed

    int64_t now_ns()
    bint waiter_yield(Waiter *w, int64_t now)
    bint waiter_spin(Waiter *w, int64_t began, int64_t now)
    void waiter_done(Waiter *w, int64_t began, int64_t now)
    int sleep_on(pollfd *fds, int count, int64_t timeout_ns)
