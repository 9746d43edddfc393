"""The plant's end of the step links, whatever carries them.

IBR `n` has channels `2n` and `2n + 1`: one for the node in control, one for a shadow. Each
measurement sent gets a ticket, and only a reply to an open ticket counts, so a late, repeated or
invented one can never reach the wrong step.
"""

from collections import deque

from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport calloc, free

from droopline.protocol.step_link.c_api cimport (
    MEASURE,
    PLANNED,
    Measured,
    Plan,
    decode_decision,
    decode_plan,
    encode_measured,
    measured_bytes,
    now_ns,
    plan_add,
    plan_copy,
    sleep_on,
)
from droopline.protocol.step_link.law cimport Law

from droopline.protocol.messages import in_integers, unpack


cdef extern from *:
    int __builtin_clzll(unsigned long long) nogil


cdef inline int bucket_of(int64_t ns) noexcept nogil:
    cdef int shift = max(0, 63 - SUB_BITS - __builtin_clzll(ns | 1))
    return min((shift << SUB_BITS) + <int>(ns >> shift), BUCKETS - 1)


cdef int64_t bucket_top(int bucket):
    cdef int shift = max(0, (bucket >> SUB_BITS) - 1)
    return (<int64_t>(bucket - (shift << SUB_BITS) + 1) << shift) - 1


cdef class Links:
    """Keeps the books. A subclass moves the bytes: in C, or by `transmit` and `receive`."""

    def __init__(self, int ibrs):
        self.count = 2 * ibrs
        self.timed = True
        self.notices = deque()
        self.channels = <Channel *>calloc(self.count, sizeof(Channel))
        self.histograms = <int64_t *>calloc(ibrs * BUCKETS, sizeof(int64_t))
        self.slowest = <int64_t *>calloc(ibrs, sizeof(int64_t))
        if not (self.channels and self.histograms and self.slowest):
            raise MemoryError
        self.periods = [1] * ibrs
        for channel in range(self.count):
            self.channels[channel].period = 1

    def __dealloc__(self):
        for channel in range(self.count if self.channels else 0):
            free(self.channels[channel].tickets[0].plan)
        free(self.channels)
        free(self.histograms)
        free(self.slowest)

    cdef void _issue(
        self, int channel, int kind, int64_t step, int64_t due, int64_t deadline
    ) noexcept nogil:
        cdef Ticket *ticket = place_of(&self.channels[channel], step)
        self.channels[channel].sent += 1
        ticket.step, ticket.serial = step, self.channels[channel].sent
        ticket.kind, ticket.state, ticket.late = kind, AWAITED, False
        ticket.due, ticket.deadline = due, deadline

    cdef bint _take(self, int channel, const uint8_t *message, size_t size) noexcept nogil:
        """Book an answer; False if the message is none."""
        cdef int64_t step = 0
        cdef Plan plan
        cdef int state = decode_decision(message, size, &step)
        if state < 0 and self.channels[channel].plans and decode_plan(message, size, &step, &plan):
            state = PLANNED
        if state >= 0:
            self._accept(channel, step, state, &plan)
        return state >= 0

    cdef void _accept(self, int channel, int64_t step, int state, const Plan *plan) noexcept nogil:
        cdef Channel *books = &self.channels[channel]
        cdef Ticket *ticket = place_of(books, step)
        cdef int64_t taken
        if ticket.step != step or ticket.state != AWAITED:
            books.rejected += 1
            return
        if state == PLANNED:
            plan_copy(ticket.plan, plan)
        elif books.period > 1:  # one state for the whole period
            ticket.plan.samples, ticket.plan.count = books.period, 0
            plan_add(ticket.plan, 0, state)
            state = PLANNED
        ticket.state = state
        books.answered = max(books.answered, ticket.serial)
        if self.timed:
            ticket.arrived = now_ns()
            if ticket.kind == MEASURE:
                taken = max(0, ticket.arrived - ticket.due)
                self.histograms[channel // 2 * BUCKETS + bucket_of(taken)] += 1
                self.slowest[channel // 2] = max(self.slowest[channel // 2], taken)

    cdef int _post(self, int channel, const Measured *m) except -1 nogil:
        cdef bint plans = self.channels[channel].plans
        with gil:
            body = bytearray(measured_bytes(m, plans))
            encode_measured(body, m, plans)
            self.transmit(channel, bytes(body))
        return 0

    cdef int _flush(self) except -1 nogil:
        return 0

    cdef int _poll(self, int64_t timeout_ns) except -1 nogil:
        """Take in replies, sleeping up to the timeout if there are none yet."""
        self.polls += 1
        with gil:
            self.receive(timeout_ns * 1e-9)
        return 0

    def transmit(self, channel, message):
        raise NotImplementedError

    def receive(self, timeout):
        pass

    def deliver(self, int channel, bytes message):
        """Book a message from a channel's node."""
        if self._take(channel, message, len(message)):
            return
        cdef bytes plain = in_integers(message)
        if self._take(channel, plain, len(plain)):
            return
        if unpack(message)["type"] == "error" and len(self.notices) < 4 * self.count:
            self.notify("error", channel, message)
        else:
            if not self.channels[channel].rejected:
                self.notify("malformed", channel, message)
            self.channels[channel].rejected += 1

    def notify(self, *notice):
        """Queue something for the thread that steps, and have it look. Any thread may call."""
        self.notices.append(notice)
        self.attention = True

    def poll(self, double timeout):
        with nogil:
            self._flush()
            self._poll(<int64_t>(timeout * 1e9))

    def set_period(self, int ibr, int samples):
        """Of that IBR's nodes that plan."""
        self.periods[ibr] = samples
        for channel in 2 * ibr, 2 * ibr + 1:
            self.agree(channel, self.channels[<int>channel].plans)

    def agree(self, int channel, bint plans):
        """Whether the node that is about to get this channel answers with plans."""
        cdef Channel *books = &self.channels[channel]
        cdef Plan *room
        cdef int n
        if plans and not books.tickets[0].plan:
            room = <Plan *>calloc(WINDOW, sizeof(Plan))
            if not room:
                raise MemoryError
            for n in range(WINDOW):
                books.tickets[n].plan = room + n
        books.plans, books.period = plans, self.periods[channel // 2] if plans else 1

    def open(self, int channel):
        cdef Channel *books = &self.channels[channel]
        for n in range(WINDOW):
            books.tickets[n].step = -1
        books.open, books.answered = True, books.sent

    def shut(self, int channel):
        self.channels[channel].open = False

    def progress(self, int channel):
        """The first step that the node owes an answer to, or None."""
        cdef Channel *books = &self.channels[channel]
        cdef Ticket *tickets = books.tickets
        if not books.open:
            return None
        return min(
            [
                tickets[n].step
                for n in range(WINDOW)
                if tickets[n].step >= 0 and tickets[n].state == AWAITED
            ],
            default=None,
        )

    def rejected(self, int ibr):
        return self.channels[2 * ibr].rejected + self.channels[2 * ibr + 1].rejected

    def round_trips(self, int ibr, bint exact_top=True):
        """(upper bound in ns, count) of each bucket in use, ascending."""
        cdef int64_t *counts = self.histograms + ibr * BUCKETS
        cdef int64_t top = self.slowest[ibr] if exact_top else bucket_top(BUCKETS - 1)
        return [(min(bucket_top(n), top), counts[n]) for n in range(BUCKETS) if counts[n]]


cdef class LocalLinks(Links):
    """No link at all: each law is called where its measurement would be sent."""

    cdef list laws
    cdef void **pointers  # borrowed from `laws`, for use without the GIL

    def __init__(self, laws):
        super().__init__(len(laws))
        self.timed = False
        self.laws = list(laws)
        self.pointers = <void **>calloc(len(laws), sizeof(void *))
        if not self.pointers:
            raise MemoryError
        for n, law in enumerate(self.laws):
            self.pointers[n] = <void *>(<Law?>law)
            self.agree(2 * n, law.plans)
            self.open(2 * n)

    def __dealloc__(self):
        free(self.pointers)

    cdef int _post(self, int channel, const Measured *m) except -1 nogil:
        cdef Plan plan
        cdef int state = (<Law>self.pointers[channel // 2])._decide(m, &plan)
        self._accept(channel, m.step, state, &plan)
        return 0

    cdef int _poll(self, int64_t timeout_ns) except -1 nogil:
        if timeout_ns > 0:
            sleep_on(NULL, 0, timeout_ns)
        return 0
