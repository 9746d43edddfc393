"""Moves an unpaced run's plant and nodes to where the chooser wants them, from inside the plant."""

import contextlib
import os
import random
import threading
import time
from collections.abc import Sequence
from typing import Any

from droopline.launch.chooser import Chooser, Place
from droopline.plant.stepping.session import Session
from droopline.protocol.host_tuning import link_threads

_LEAST_EXCHANGES = 16  # that a place is judged on


class Placement:
    """`nodes` are the ids of the launcher's node processes; with none, it does nothing."""

    def __init__(self, nodes: Sequence[int]) -> None:
        self._allowed = os.sched_getaffinity(0)
        self._mask = self._allowed
        self._nodes: list[int] = []  # open folders: unlike an id, one never passes to a stranger
        for pid in nodes if len(self._allowed) > 1 else ():
            with contextlib.suppress(OSError):
                self._nodes.append(os.open(f"/proc/{pid}/task", os.O_RDONLY))
        self._own: list[int] = []
        self._thread: threading.Thread | None = None
        self._over = threading.Event()
        self._account: dict[str, Any] = {}

    def watch(self, session: Session) -> None:
        """Begins once the run steps."""
        if self._nodes and not self._thread and session.loop.produced:
            # The thread that writes the waveforms is left free to use another core.
            steppers = (each.native_id for each in threading.enumerate() if each.name == "steps")
            self._own = [*filter(None, steppers), *link_threads()]
            self._thread = threading.Thread(target=self._place, args=(session,), daemon=True)
            self._thread.start()

    def close(self) -> dict[str, Any]:
        """Give all their cores back. Returns what the run's summary gains."""
        self._over.set()
        if self._thread:
            self._thread.join()
        while self._nodes:
            os.close(self._nodes.pop())
        return {"placement": self._account} if self._account else {}

    def _place(self, session: Session) -> None:
        scenario = session.scenario
        period = max(scenario.step_at(ibr.control_period) for ibr in scenario.ibrs)
        chooser = Chooser(self._allowed, _LEAST_EXCHANGES * period, random.Random())
        step, now, on_one_core = session.loop.produced, time.monotonic(), 0
        while (ours := self._move(chooser.place)) and not self._over.is_set():
            self._over.wait(chooser.seconds)
            steps, seconds = session.loop.produced - step, time.monotonic() - now
            step, now = step + steps, now + seconds
            on_one_core += 0 if chooser.place is None else steps
            if session.state != "ended":
                chooser.observe(steps, seconds)
        self._pin(self._allowed)
        chosen = "spread" if chooser.chosen is None else "one core"
        self._account = {
            "chosen": chosen if ours else "left as set",
            "one_core_share": on_one_core / step,
            "trials": chooser.trials,
        }

    def _move(self, place: Place) -> bool:
        """False if someone else has pinned a thread, as with `taskset`, or the host refuses."""
        if any(mask != self._mask and mask != self._allowed for mask in self._masks().values()):
            return False
        return self._pin(self._allowed if place is None else {place})

    def _pin(self, wanted: set[int]) -> bool:
        granted = True
        for thread, mask in self._masks().items():
            if mask != wanted and mask in (self._mask, self._allowed):
                try:
                    os.sched_setaffinity(thread, wanted)
                except OSError as error:
                    granted &= isinstance(error, ProcessLookupError)
        self._mask = wanted
        return granted

    def _masks(self) -> dict[int, set[int]]:
        threads = [each for each in self._own if os.path.exists(f"/proc/self/task/{each}")]
        masks = {}
        for folder in self._nodes:
            with contextlib.suppress(OSError):  # here and below: it has ended
                threads += map(int, os.listdir(folder))
        for thread in threads:
            with contextlib.suppress(OSError):
                masks[thread] = os.sched_getaffinity(thread)
        return masks
