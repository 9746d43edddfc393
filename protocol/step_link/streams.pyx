"""The direct step link's hot loops: ZMTP frames straight on the socket, with no I/O thread."""

from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from droopline.protocol.step_link.c_api cimport (
    DECISION_BYTES,
    PLANNED,
    POLLIN,
    POLLOUT,
    SLICE_NS,
    STREAM_CLOSED,
    STREAM_ILLEGAL,
    Frame,
    Measured,
    Plan,
    Stream,
    Waiter,
    decode_measured,
    encode_decision,
    encode_measured,
    encode_plan,
    measured_bytes,
    now_ns,
    plan_bytes,
    pollfd,
    sleep_on,
    stream_fill,
    stream_flush,
    stream_next,
    stream_open,
    stream_reserve,
    waiter_done,
    waiter_spin,
)
from droopline.protocol.step_link.law cimport Law
from droopline.protocol.step_link.links cimport Channel, Links

cdef dict FAULTS = {
    STREAM_CLOSED: "closed its step link",
    STREAM_ILLEGAL: "sent an oversized or illegal ZMTP frame",
}


cdef inline uint8_t *make_room(Stream *stream, size_t size) noexcept nogil:
    """NULL if the peer has stopped reading."""
    cdef uint8_t *body = stream_reserve(stream, 0, size)
    if body:
        return body
    stream_flush(stream)
    return stream_reserve(stream, 0, size)


cdef void send_message(Stream *stream, bytes message) noexcept:
    cdef uint8_t *body = stream_reserve(stream, 0, len(message))
    if body:
        memcpy(body, <const char *>message, len(message))
    stream_flush(stream)


cdef class StreamLinks(Links):
    """The plant's end. It borrows file descriptors, and never closes one."""

    cdef Stream *streams
    cdef pollfd *fds

    def __init__(self, int ibrs):
        super().__init__(ibrs)
        self.streams = <Stream *>calloc(self.count, sizeof(Stream))
        self.fds = <pollfd *>calloc(self.count, sizeof(pollfd))
        if not (self.streams and self.fds):
            raise MemoryError
        for channel in range(self.count):
            self.fds[channel].fd = -1
            self.fds[channel].events = POLLIN

    def __dealloc__(self):
        free(self.streams)
        free(self.fds)

    def adopt(self, int channel, int fd):
        stream_open(&self.streams[channel], fd)
        self.fds[channel].fd = fd
        self.open(channel)

    def release(self, int channel, bytes farewell):
        if self.fds[channel].fd >= 0:
            send_message(&self.streams[channel], farewell)
        self.fds[channel].fd = -1
        self.shut(channel)

    cdef int _post(self, int channel, const Measured *m) except -1 nogil:
        cdef bint plans = self.channels[channel].plans
        cdef uint8_t *body = make_room(&self.streams[channel], measured_bytes(m, plans))
        if body:
            encode_measured(body, m, plans)
        return 0

    cdef int _flush(self) except -1 nogil:
        cdef int channel
        for channel in range(self.count):
            # A failed send is left for the next read to report, after the node's last words.
            if self.fds[channel].fd >= 0:
                stream_flush(&self.streams[channel])
        return 0

    cdef int _poll(self, int64_t timeout_ns) except -1 nogil:
        cdef int channel
        cdef Channel *books
        self.polls += 1
        if timeout_ns > 0 and sleep_on(self.fds, self.count, timeout_ns) <= 0:
            return 0
        for channel in range(self.count):
            books = &self.channels[channel]
            if self.fds[channel].fd < 0:
                continue
            if (self.fds[channel].revents != 0) if timeout_ns > 0 else books.sent > books.answered:
                self._read(channel)
        return 0

    cdef int _read(self, int channel) except -1 nogil:
        cdef Stream *stream = &self.streams[channel]
        cdef Frame frame
        cdef long status = stream_fill(stream)
        while status > 0:
            status = stream_next(stream, &frame)
            if status <= 0:
                break
            if not self._take(channel, frame.body, frame.size):
                self._deliver(channel, &frame)
        if status < 0:
            self._break(channel, status)
        return 0

    cdef int _deliver(self, int channel, Frame *frame) except -1 with gil:
        self.deliver(channel, (<const char *>frame.body)[:frame.size])
        return 0

    cdef int _break(self, int channel, int fault) except -1 with gil:
        self.fds[channel].fd = -1
        self.notify("broken", channel, FAULTS[fault])
        return 0


def answer(Law law not None, bytes message):
    """The law's answer to a measurement that came by another way; None for any other message."""
    cdef Measured m
    cdef Plan plan
    if not decode_measured(message, len(message), &m):
        return None
    cdef int state = law._decide(&m, &plan)
    cdef bytearray body = bytearray(plan_bytes(&plan) if state == PLANNED else DECISION_BYTES)
    if state == PLANNED:
        encode_plan(body, m.step, &plan)
    else:
        encode_decision(body, m.step, state)
    return bytes(body)


cdef class Responder:
    """A node's end: answers each measurement with a law's decision."""

    cdef Stream stream
    cdef Waiter waiter
    cdef int64_t waiting_since
    cdef readonly int64_t steps

    def __init__(self, int fd):
        stream_open(&self.stream, fd)

    def send(self, bytes message):
        send_message(&self.stream, message)

    def serve(self, Law law not None):
        """Return the next message that is no measurement, or None after about 50 ms."""
        cdef Frame frame
        cdef int status
        with nogil:
            status = self._serve(law, &frame)
        if status < 0:
            raise ConnectionError(FAULTS[status])
        return (<const char *>frame.body)[:frame.size] if status else None

    cdef int _serve(self, Law law, Frame *frame) except -9 nogil:
        cdef int64_t leave = now_ns() + SLICE_NS
        cdef Measured m
        cdef Plan plan
        cdef int state, status
        cdef uint8_t *body
        while True:
            status = stream_next(&self.stream, frame)
            if status == 0:
                stream_flush(&self.stream)
                status = self._await_bytes(leave)
                if status <= 0:
                    return status
                continue
            if status < 0:
                return status
            if not decode_measured(frame.body, frame.size, &m):
                return 1
            state = law._decide(&m, &plan)
            self.steps += 1
            body = make_room(
                &self.stream, plan_bytes(&plan) if state == PLANNED else DECISION_BYTES
            )
            if body and state == PLANNED:
                encode_plan(body, m.step, &plan)
            elif body:
                encode_decision(body, m.step, state)

    cdef int _await_bytes(self, int64_t leave) noexcept nogil:
        cdef pollfd watched
        cdef int64_t now = now_ns()
        cdef long count
        if not self.waiting_since:
            self.waiting_since = now
        while now < leave:
            # Wait before looking: nothing can have come in answer to what was just sent.
            if waiter_spin(&self.waiter, self.waiting_since, now):
                now = self.waiter.resumed
            else:
                watched.fd = self.stream.fd
                watched.events = POLLIN | POLLOUT if self.stream.queued else POLLIN
                sleep_on(&watched, 1, leave - now)
                stream_flush(&self.stream)
                now = now_ns()
            count = stream_fill(&self.stream)
            if count:
                waiter_done(&self.waiter, self.waiting_since, now)
                self.waiting_since = 0
                return count
        return 0
