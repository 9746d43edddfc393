"""Shares a report's drawing with a forked process, as matplotlib draws on one core."""

import contextlib
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

_PATIENCE_S = 30.0  # beyond five times what this process's own half took


def both(own: Callable[[], Result], other: Callable[[], Result]) -> tuple[Result, Result]:
    """Their results. If the second process fails, `other` is done here, and raises here."""
    # A fork would copy the locks that other threads hold.
    if len(os.sched_getaffinity(0)) < 2 or threading.active_count() > 1:
        return own(), other()
    ours, theirs = multiprocessing.Pipe(duplex=False)
    with ours, theirs:
        try:
            child = os.fork()
        except OSError:
            return own(), other()
        if not child:
            try:
                ours.close()
                theirs.send(other())
            finally:
                os._exit(0)
        try:
            theirs.close()
            began = time.monotonic()
            first = own()
            with contextlib.suppress(EOFError):
                if ours.poll(_PATIENCE_S + 5 * (time.monotonic() - began)):
                    return first, ours.recv()
        finally:
            with contextlib.suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    return first, other()
