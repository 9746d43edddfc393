"""The same compiled plant and controllers in one loop, with no sockets."""

import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from droopline.controllers.factory import make_law
from droopline.controllers.hosts.user_object import UNFINISHED
from droopline.plant.stepping.outcome import Outcome
from droopline.plant.stepping.pacing import Pacing
from droopline.plant.stepping.session import Session
from droopline.protocol.step_link.law import Law
from droopline.protocol.step_link.links import LocalLinks
from droopline.results.run import Run
from droopline.scenario.model import Scenario
from droopline.scenario.parameters import node_parameters
from droopline.studies.start import settle


class LocalRun:
    """A run in this process. `laws` take the place of those IBRs' own controllers.

    If it is `unattended`, no Ctrl-C will come, so a controller has only `run.step_timeout`.
    """

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        pacing: Pacing | None = None,
        laws: Mapping[str, Law] | None = None,
        unattended: bool = False,
    ) -> None:
        self.laws: dict[str, Law] = {}
        self._limit = scenario.run.step_timeout if unattended else None
        self._summary: dict[str, Any] = {}
        pacing = pacing or Pacing()
        try:
            for ibr in scenario.ibrs:
                given = (laws or {}).get(ibr.name)
                self.laws[ibr.name] = given or make_law(node_parameters(scenario, ibr))
            self.session = Session(
                scenario, folder, LocalLinks(list(self.laws.values())), pacing, settle
            )
            for name, law in self.laws.items():
                self.session.recorder.signals.follow(name, law.tape)
        except BaseException:
            self._close_laws()
            raise

    def step_through(self, tick: Callable[[], None] = lambda: None) -> Self:
        session, pacing = self.session, self.session.pacing
        step, since = 0, time.monotonic()

        def watch() -> None:
            nonlocal step, since
            if session.loop.produced != step:
                step, since = session.loop.produced, time.monotonic()
            elif self._limit and time.monotonic() - since > self._limit:
                session.end("failed", f"step {step} took over {self._limit:g} s (run.step_timeout)")
            tick()

        session.start()
        try:
            self._summary = session.run(watch)
        finally:
            unclosed = self._close_laws()
        self._summary["warnings"] += unclosed
        used = {"transport": "in-process", "link": "none"}
        self._summary["settings"] = used | {"pace": pacing.pace, "speed": pacing.speed}
        return self

    def conclude(self) -> Run:
        """Measure the run, once it has been stepped through."""
        return Outcome(self.session.recorder.writer, self._summary).conclude()

    def _close_laws(self) -> list[str]:
        """Returns a warning for each controller that did not finish."""
        troubles = dict.fromkeys(self.laws, UNFINISHED)

        def close() -> None:
            for name, law in self.laws.items():
                try:
                    law.close()
                    del troubles[name]
                except RuntimeError as error:
                    troubles[name] = str(error)

        if self._limit is None:
            close()
        else:
            closer = threading.Thread(target=close, name="close", daemon=True)
            closer.start()
            closer.join(min(self._limit, threading.TIMEOUT_MAX))
        return [f"{name}: {trouble}" for name, trouble in dict(troubles).items()]
