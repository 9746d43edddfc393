"""Messages and the progress line, both on standard error."""

import contextlib
import logging
import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from droopline.plant.stepping.session import Session


def show_log(level: int = logging.INFO) -> None:
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""  # over any progress line
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(clear + "droopline: %(message)s"))
    log = logging.getLogger("droopline")
    log.handlers[:] = [handler]
    log.setLevel(level)
    log.propagate = logging.raiseExceptions = False


class Progress:
    """A few string operations a second: it shares the cores with a real-time loop."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._live = shown, shown and sys.stderr.isatty()
        self._last: tuple[float, int] | None = None  # wall time and step

    def __call__(self, session: "Session") -> None:
        if not self._shown or session.state == "waiting":
            return
        now, step = time.monotonic(), session.loop.produced
        if self._last is None:
            self._last = now, step
        then, earlier = self._last
        if now - then < (0.2 if self._live else 1.0):
            return
        self._last = now, step
        sample_time, steps = session.scenario.run.sample_time, session.scenario.steps
        line = f"{step * sample_time:8.2f} s"
        if steps:
            bar = ("#" * (30 * step // steps)).ljust(30, ".")
            line = f"[{bar}] {100 * step // steps:3d} %{line} of {steps * sample_time:g} s"
        speed = f"{(step - earlier) * sample_time / (now - then):.3g} x real time"
        self._write(f"{line}, {'paused' if session.state == 'paused' else speed}")

    def clear(self) -> None:
        if self._live:
            self._write("")

    def _write(self, line: str) -> None:
        with contextlib.suppress(OSError):  # a closed terminal must not end a run
            sys.stderr.write(f"\r\x1b[K{line}" if self._live else line + "\n")
            sys.stderr.flush()
