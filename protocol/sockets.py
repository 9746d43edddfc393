"""The pyzmq parts that Droopline's clients and servers share, set up one way everywhere."""

import time

import zmq
import zmq.backend

from droopline.protocol.credentials import Credential
from droopline.protocol.host_tuning import LINK_THREAD_PREFIX, link_threads

LINGER_MS = 500  # for last words


# For the step link: pyzmq's enums and its wrapper of `send` cost as much as sending does.
DONTWAIT, SNDMORE, EVENTS = int(zmq.DONTWAIT), int(zmq.SNDMORE), int(zmq.EVENTS)
send = zmq.backend.Socket.send


def link_context() -> zmq.Context[zmq.Socket[bytes]]:
    """A context for a step link, whose I/O thread `HostTuning` can find by its name."""
    context, known = zmq.Context(), link_threads()
    context.set(zmq.THREAD_NAME_PREFIX, LINK_THREAD_PREFIX)
    context.socket(zmq.PAIR).close()  # the first socket starts the thread, which names itself
    deadline = time.monotonic() + 1.0
    while link_threads() <= known and time.monotonic() < deadline:
        time.sleep(0.001)
    return context


def dealer(
    context: zmq.Context[zmq.Socket[bytes]], credential: Credential, max_bytes: int
) -> zmq.Socket[bytes]:
    client = context.socket(zmq.DEALER)
    client.linger = LINGER_MS
    client.maxmsgsize = max_bytes
    client.reconnect_ivl = 20
    credential.secure(client)
    return client


def monitor(watched: zmq.Socket[bytes], events: int) -> zmq.Socket[bytes]:
    """A socket that reports those events. Its queue has no limit: a full one would stop libzmq."""
    address = f"inproc://monitor-{watched.underlying}"
    watched.monitor(address, events)
    reports: zmq.Socket[bytes] = watched.context.socket(zmq.PAIR)
    reports.rcvhwm = reports.linger = 0
    reports.connect(address)
    return reports
