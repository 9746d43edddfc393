"""All of the plant's waiting: for the wall clock and for replies. Times are in nanoseconds."""

from libc.stdint cimport int64_t

from droopline.protocol.step_link.c_api cimport (
    SLICE_NS,
    now_ns,
    waiter_done,
    waiter_spin,
    waiter_yield,
)
from droopline.protocol.step_link.links cimport AWAITED, Links, Ticket

cdef int64_t SHORTEST_STALL = 100_000  # shorter gaps are ordinary turns at a shared core
cdef int64_t WAKE_EARLY = 100_000  # waking is not punctual


cdef class Clock:
    def __init__(self, Links links, pace, double period_s):
        self.links = links
        self.set_pace(pace, period_s)

    def set_pace(self, pace, double period_s):
        """Only while nothing steps."""
        self.paced, self.hard = pace != "none", pace == "hard"
        self.period = period_s * 1e9

    def restart(self, int64_t step):
        """Make `step` due now."""
        self.origin = self.free_since = now_ns()
        self.origin_step = step

    cdef int64_t deadline(self, int delay_samples) noexcept nogil:
        """For an answer to the current step. With no delay it gets most of a sample."""
        return self.started + <int64_t>(self.period * (delay_samples if delay_samples else 0.9))

    cdef int await_step(self, int64_t step) except -1 nogil:
        """True once the step may start; False if the caller should look around and ask again."""
        cdef int64_t now, stall, leave
        if not self.paced:
            if self.links.timed:
                self.due = self.started = now_ns()
            return True
        self.due = self.origin + <int64_t>((step - self.origin_step) * self.period)
        now = now_ns()
        leave = now + SLICE_NS
        while now < self.due:
            self.links._flush()
            if now >= leave or self.links.attention:
                return False
            if self.due - now > 2 * WAKE_EARLY:
                self.links._poll(min(self.due - WAKE_EARLY, leave) - now)
            elif waiter_yield(&self.waiter, now):
                self.links._poll(0)
            else:
                self.links._poll(self.due - now)
            now = now_ns()
        self.worst_lag = max(self.worst_lag, now - self.due)
        stall = now - max(self.due, self.free_since)
        if stall > max(self.period, SHORTEST_STALL):
            self.stalls += 1
            self.stalled += stall
        self.started = self.free_since = now
        return True

    cdef int await_reply(self, Ticket *ticket) except -1 nogil:
        """True once the reply is in, or given up; False as for `await_step`.

        A reply is late only if a look that began after its deadline did not find it. So one that
        came while the plant itself was stalled is in time.
        """
        cdef int64_t now = now_ns()
        cdef int64_t leave = now + SLICE_NS
        cdef int64_t nap, woken
        cdef bint deciding
        if not self.waiting_since:
            self.waiting_since = now
        self.links._flush()
        while ticket.state == AWAITED and not (self.hard and ticket.late):
            if now >= leave:
                return False
            deciding = now >= ticket.deadline and not ticket.late
            nap = 0
            if not deciding and not waiter_spin(&self.waiter, self.waiting_since, now):
                nap = (leave if ticket.late else min(leave, ticket.deadline)) - now
            self.links._poll(nap)
            if deciding and ticket.state == AWAITED:
                ticket.late = True
            woken = now_ns()
            self.free_since, now = min(now + nap, woken), woken
        waiter_done(&self.waiter, self.waiting_since, now)
        self.waiting_since = 0
        return True
