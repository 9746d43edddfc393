"""Asks the host for a core, real-time priority and locked memory, where that is allowed."""

import contextlib
import ctypes
import os
import resource
from dataclasses import dataclass
from pathlib import Path

LINK_THREAD_PREFIX = 7  # libzmq starts its threads' names with a number of our choice

_PR_SET_TIMERSLACK = 29
_MCL_CURRENT_AND_FUTURE = 3


@dataclass(frozen=True)
class HostTuning:
    cpu: int | None = None
    priority: int | None = None  # SCHED_FIFO, 1 to 99
    lock_memory: bool = False

    def apply(self) -> list[str]:
        """Tune the calling thread and its link's. Returns a warning for each thing refused."""
        libc = ctypes.CDLL(None, use_errno=True)
        libc.prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(1), 0, 0, 0)  # the default is two samples
        warnings, carriers = [], link_threads()
        if self.cpu is not None:
            try:
                for thread in 0, *carriers:
                    os.sched_setaffinity(thread, {self.cpu})
            except (OSError, OverflowError):
                allowed = sorted(os.sched_getaffinity(0))
                warnings.append(f"not pinned to CPU {self.cpu}: this process may use {allowed}")
        if self.priority is not None:
            try:
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(self.priority))
                for thread in carriers:
                    _raise_above(thread, self.priority)
            except OSError:
                warnings.append("no real-time priority: it needs CAP_SYS_NICE or `ulimit -r`")
        if self.lock_memory and not (
            _may_lock_all() and not libc.mlockall(_MCL_CURRENT_AND_FUTURE)
        ):
            warnings.append("memory is not locked: it needs root or `ulimit -l unlimited`")
        return warnings


def link_threads() -> set[int]:
    """The ids of the libzmq I/O threads that carry this process's step links."""
    found = set()
    for task in Path("/proc/self/task").glob("*"):
        with contextlib.suppress(OSError):  # a thread may end meanwhile
            if (task / "comm").read_bytes().startswith(b"%d/ZMQbg/IO" % LINK_THREAD_PREFIX):
                found.add(int(task.name))
    return found


def _raise_above(thread: int, priority: int) -> None:
    """One higher, so that it interrupts the thread that spins for its bytes; else the same."""
    try:
        os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(priority + 1))
    except OSError:
        os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(priority))


def _may_lock_all() -> bool:
    """Under a finite limit, locking future pages would make a later allocation fail."""
    unlimited = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY
    return unlimited or os.geteuid() == 0


def allow_many_files() -> None:
    """A link per IBR can pass the usual soft limit of 1024 descriptors."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 16384)), hard))
