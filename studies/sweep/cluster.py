"""Runs a sweep's points on Dask: a cluster of its own on loopback, or one that is already there."""

import contextlib
import itertools
import logging
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from droopline.scenario.model import Scenario
from droopline.studies.sweep.folder import Row

CONNECT_S = 10.0
NO_WORKER_S = 120.0

Numbered = tuple[int, Scenario]
Task = Callable[[Scenario], Row]

_KILLED = {"outcome": "failed", "reason": "each worker that ran it died"}
_LOST = "the Dask scheduler was lost"
_LOOPBACK = "127.0.0.1"
_POLL_S = 1.0
_QUEUED = 8  # points handed to the scheduler beyond two for each worker thread


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise ValueError("a sweep needs Dask: pip install 'droopline[sweep]'") from None
    return distributed


@contextlib.contextmanager
def connect(scheduler: str | None, workers: int, scratch: Path) -> Iterator[Any]:
    distributed = require_dask()
    with contextlib.ExitStack() as stack:
        # Dask logs a traceback for each connection that closes; what matters is raised here.
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        if scheduler:
            try:
                client = distributed.Client(scheduler, timeout=CONNECT_S)
            except (OSError, ValueError) as error:
                raise OSError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        else:
            stack.enter_context(_main_left_alone())
            with _deaf_to_ctrl_c():
                cluster = stack.enter_context(_local_cluster(workers, scratch))
            client = distributed.Client(cluster)
        yield stack.enter_context(client)


@contextlib.contextmanager
def _main_left_alone() -> Iterator[None]:
    """Workers started inside do not run the user's script again, so it needs no `__main__` guard.

    multiprocessing passes over a main module whose spec is named "__main__".
    """
    main = sys.modules["__main__"]
    before, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Workers started inside never see it, so we close them in order, and without tracebacks."""
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _local_cluster(workers: int, scratch: Path) -> Iterator[Any]:
    """Dask gives each worker process one BLAS thread."""
    import dask

    settings = {
        "temporary-directory": str(scratch.absolute()),
        # By default a worker is given up for good if it is restarting 15 s after any death.
        "distributed.deploy.lost-worker-timeout": "365d",
    }
    with (
        dask.config.set(settings),
        require_dask().LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0", "allowed_failures": 0},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


def run_points(
    client: Any, points: Iterable[Numbered], task: Task | None = None
) -> Iterator[tuple[int, Row]]:
    """Each point's row, as it finishes: a sweep's row, unless another `task` makes it."""
    suspects, task = [], task or _task
    for point, row in _results(client, iter(points), task):
        if row is _KILLED:
            suspects.append(point)
        else:
            yield point[0], row
    # Dask also blames a point that had just finished on a worker that died: try each alone.
    for suspect in suspects:
        for _, row in _results(client, iter([suspect]), task):
            yield suspect[0], row


def _results(
    client: Any, waiting: Iterator[Numbered], task: Task
) -> Iterator[tuple[Numbered, Row]]:
    """Points are taken only a little ahead of the workers."""
    distributed = require_dask()
    running: dict[Any, Numbered] = {}
    threads, staffed = _threads(client), time.monotonic()
    while True:
        room = max(0, 2 * threads + _QUEUED - len(running))
        for number, scenario in itertools.islice(waiting, room):
            running[client.submit(task, scenario, pure=False, priority=-number)] = number, scenario
        if not running:
            return
        with contextlib.suppress(TimeoutError, distributed.CancelledError):
            distributed.wait(list(running), _POLL_S, "FIRST_COMPLETED")
        for future in [future for future in running if future.done()]:
            if row := _row(future):
                yield running.pop(future), row
        if threads := _threads(client):
            staffed = time.monotonic()
        elif time.monotonic() - staffed > NO_WORKER_S:
            raise RuntimeError(f"the cluster has had no worker for {NO_WORKER_S:g} s")


def _threads(client: Any) -> int:
    with contextlib.suppress(OSError):
        if client.status == "running":
            return sum(client.nthreads(callback_timeout=NO_WORKER_S).values())
    raise RuntimeError(_LOST)


def _row(future: Any) -> Row | None:
    """None if it is not to be had yet, as when it went with its worker and is being run again."""
    if future.status == "cancelled":
        raise RuntimeError(_LOST)
    try:
        row: Row = future.result(CONNECT_S)
    except require_dask().KilledWorker:
        return _KILLED
    except Exception as error:
        return {"outcome": "failed", "reason": repr(error)} if future.status == "error" else None
    return row


def _task(scenario: Scenario) -> Row:
    from droopline.studies.sweep.point import run_point

    # Dask clears a worker's own folder, even of what a killed one left.
    row = run_point(scenario, require_dask().get_worker().local_directory)
    print(end="", flush=True)  # a controller's prints, as a worker may end unflushed
    return row
