"""A handle on a role's process, whose own side is role_main.py. It imports little."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from typing import IO, Any, TextIO

_LAST_WORDS_S = 2.0  # for the rest of its output, which a process that it started may hold open


class Child:
    """If it is to be `heard`, its output follows a replaced `sys.stdout`, such as a notebook's."""

    def __init__(
        self,
        title: str,
        words: Sequence[str],
        verbose: bool,
        fds: Sequence[int] = (),
        heard: bool = False,
    ) -> None:
        self.title = title
        self.lifeline, theirs = multiprocessing.Pipe()
        self.news: dict[str, str] = {}
        # Idle BLAS threads poll, and would take the cores from the step loop.
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        relayed = heard and sys.stdout is not sys.__stdout__
        output = subprocess.PIPE if relayed else None
        if relayed:
            environment |= {"PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8"}
        # The mask is inherited: Ctrl-C is for the launcher alone, which stops the run in order.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            self.process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "droopline.launch.role_main",
                    *words,
                    str(theirs.fileno()),
                ],
                pass_fds=[theirs.fileno(), *fds],
                env=environment,
                stdout=output,
                stderr=output,
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            theirs.close()
        self._relays = [
            threading.Thread(target=_relay, args=ends, name="relay", daemon=True)
            for ends in ((self.process.stdout, sys.stdout), (self.process.stderr, sys.stderr))
            if relayed
        ]
        for relay in self._relays:
            relay.start()
        self.order((sys.path, verbose))

    def close(self) -> None:
        """Once the process has ended."""
        self.lifeline.close()
        for relay in self._relays:
            relay.join(_LAST_WORDS_S)

    def order(self, what: Any) -> None:
        with contextlib.suppress(OSError):  # its exit is noticed elsewhere
            self.lifeline.send(what)

    def listen(self, timeout: float = 0) -> None:
        try:
            while self.lifeline.poll(timeout):
                self.news.update([self.lifeline.recv()])
        except (EOFError, OSError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(timeout)

    def wait_until(self, deadline: float) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(max(0.0, deadline - time.monotonic()))

    def epitaph(self) -> str:
        self.listen()
        code = self.process.returncode
        how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        return self.news.get("bad input") or self.news.get("failure") or f"{self.title} {how}"


def _relay(pipe: IO[bytes], stream: TextIO | None) -> None:
    with pipe:
        for line in pipe:
            with contextlib.suppress(OSError, ValueError):  # read on, or the child would block
                if stream:
                    stream.write(line.decode(errors="replace"))


@contextlib.contextmanager
def early_plant() -> Iterator[Child]:
    """A plant that loads its libraries while the launcher loads its own, and reads the scenario."""
    plant = Child("the plant", ["plant"], verbose=True)
    try:
        yield plant
    finally:
        plant.process.kill()  # if it was never used
        plant.process.wait()
