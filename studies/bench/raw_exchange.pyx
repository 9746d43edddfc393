"""The floor of a step's cost: as many bytes as ours over bare sockets, with no computation.

Both ends poll, and yield the core between looks.
"""

from libc.errno cimport EAGAIN, EINTR, errno
from libc.stdint cimport int64_t

from droopline.protocol.step_link.c_api cimport DECISION_BYTES, MEASUREMENT_BYTES, now_ns


cdef extern from "<sys/socket.h>" nogil:
    enum:
        MSG_DONTWAIT
        MSG_NOSIGNAL

    ssize_t recv(int fd, void *data, size_t size, int flags)
    ssize_t send(int fd, const void *data, size_t size, int flags)


cdef extern from "<sched.h>" nogil:
    int sched_yield()


cdef enum:  # with a ZMTP frame's two bytes
    DOWN = MEASUREMENT_BYTES + 2
    UP = DECISION_BYTES + 2

cdef int64_t PATIENCE_NS = 30_000_000_000
cdef char[256] scratch


cdef bint take(int fd, ssize_t size) noexcept nogil:
    """False if the peer has left or fallen silent."""
    cdef int64_t give_up = 0, looks = 0
    cdef ssize_t count
    while size:
        count = recv(fd, scratch, size, MSG_DONTWAIT)
        if count > 0:
            size -= count
            continue
        if count == 0 or errno not in (EAGAIN, EINTR):
            return False
        looks += 1
        if looks % 1024 == 0:
            give_up = give_up or now_ns() + PATIENCE_NS
            if now_ns() > give_up:
                return False
        sched_yield()
    return True


def answer(int fd):
    """A node's end, until the other closes."""
    with nogil:
        while take(fd, DOWN):
            send(fd, scratch, UP, MSG_NOSIGNAL)


def exchange(const int[::1] fds, double seconds, double period, int64_t[::1] taken):
    """Step for that long, back to back if `period` is 0. Fills `taken` with each round trip in
    nanoseconds from when its step was due. Returns the counts of steps and of seconds."""
    cdef int64_t began = now_ns(), now = began, due, steps = 0
    cdef Py_ssize_t n, count = fds.shape[0]
    with nogil:
        while now - began < seconds * 1e9 and (steps + 1) * count <= taken.shape[0]:
            due = began + <int64_t>(steps * period * 1e9) if period else now
            while now < due:
                sched_yield()
                now = now_ns()
            for n in range(count):
                send(fds[n], scratch, DOWN, MSG_NOSIGNAL)
            for n in range(count):
                if not take(fds[n], UP):
                    with gil:
                        raise RuntimeError("a process of the benchmark has gone")
                now = now_ns()
                taken[steps * count + n] = now - due
            steps += 1
    return steps, (now - began) / 1e9
