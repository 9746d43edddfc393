"""Processes that act as nodes in one measurement after another, so that each starts only once."""

import contextlib
import multiprocessing
import subprocess
import sys
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection

from droopline.controllers.node import NodeOptions, run_node
from droopline.protocol.endpoints import Endpoint
from droopline.studies.bench import raw_exchange

Order = NodeOptions | Endpoint  # be that node, or answer at that bare socket

_READY_S = 120.0


class Pool:
    def __init__(self, size: int) -> None:
        self._workers: list[tuple[subprocess.Popen[bytes], Connection]] = []
        for _ in range(size):
            ours, theirs = multiprocessing.Pipe()
            with theirs:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                    pass_fds=[theirs.fileno()],
                    process_group=0,  # Ctrl-C is for the benchmark, which ends them
                )
            self._workers.append((process, ours))
        self._await_idle(size)

    @contextlib.contextmanager
    def serving(self, orders: Sequence[Order]) -> Iterator[None]:
        for (_, pipe), order in zip(self._workers, orders, strict=False):
            pipe.send(order)
        yield
        self._await_idle(len(orders))

    def close(self) -> None:
        for process, pipe in self._workers:
            pipe.close()
            process.kill()
        for process, _ in self._workers:
            process.wait()

    def _await_idle(self, count: int) -> None:
        for _, pipe in self._workers[:count]:
            with contextlib.suppress(EOFError, OSError):
                if pipe.poll(_READY_S) and pipe.recv():
                    continue
            raise RuntimeError("a process of the benchmark has gone")


def _work(pipe: Connection) -> None:
    with contextlib.suppress(EOFError, OSError, RuntimeError):  # the benchmark says what failed
        while True:
            pipe.send(True)
            order = pipe.recv()
            if isinstance(order, NodeOptions):
                run_node(order)
                continue
            sock, address = order.open_socket()
            with sock:
                sock.connect(address)
                raw_exchange.answer(sock.fileno())


if __name__ == "__main__":
    _work(Connection(int(sys.argv[1])))
