"""Running scenarios from Python (docs/python.md)."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from droopline.interrupts import on_interrupt
from droopline.keywords import keywords_of
from droopline.launch.launcher import Launch
from droopline.launch.role_process import Child
from droopline.operator_client import Operator, find_broker
from droopline.protocol.credentials import load_credential
from droopline.protocol.endpoints import DEFAULT_BROKER
from droopline.reporting import load_libraries, make_report
from droopline.scenario.model import Scenario
from droopline.scenario.problems import printable
from droopline.settings import PathLike, ScenarioSource, Settings

if TYPE_CHECKING:
    from droopline.results.run import Run


class RunFailed(RuntimeError):
    """The run tripped or failed. `run` holds what was recorded up to then."""

    def __init__(self, run: "Run") -> None:
        super().__init__(run)
        self.run = run

    def __str__(self) -> str:
        return str(self.run.summary.get("reason"))


class LiveRun(Operator):
    """Made by `droopline.start`. Leaving its `with` block ends a run that is still going.

    Attributes:
        folder: Where the run is kept.
        address: That of its broker.
        url: That of its live page, if it was started with `ui`.
    """

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self._launch, self._settings = Launch(scenario, settings), settings
        self._said = scenario.warnings
        self._result: Run | None = None
        self.address = str(self._launch.address)
        self.folder = self._launch.folder
        self.url = self._launch.url
        credential = self._launch.authority.credential("operator")
        super().__init__(self._launch.address, credential, scenario.run.join_timeout)

    def wait(self, timeout: float | None = None) -> "Run":
        """The finished run. Raises as `droopline.run` does, or TimeoutError.

        Args:
            timeout: The longest to wait, in s of the wall clock. Default: no limit.
        """
        if self._result is None:
            self._result = _reported(_await(self._launch, timeout), self._settings)
            self.close()
            _warn_of(self._result, self._said)
        return checked(self._result)

    def close(self) -> None:
        """Stop the run if it is still going, and wait for it to end."""
        super().close()
        if not self._launch.finished.is_set():
            self._launch.interrupt("stopped", "stopped by an operator")
            self._launch.finished.wait()


@keywords_of(Settings)
def run(scenario: ScenarioSource, settings: Settings) -> "Run":
    """Run a scenario to its end, and return its results.

    Raises ValueError or OSError on bad input, and RunFailed if the run trips or fails. Warnings
    go to the logger "droopline", and so by default to standard error.
    """
    loaded = settings.scenario(scenario)
    warn(loaded.warnings)
    result = execute(loaded, settings, verbose=False)
    _warn_of(result, loaded.warnings)
    return checked(result)


@keywords_of(Settings)
def start(scenario: ScenarioSource, settings: Settings) -> LiveRun:
    """As `run`, but return at once, with a handle that steers the run and waits for it."""
    if settings.in_process:
        raise ValueError("a run in this process cannot be steered: use droopline.run")
    loaded = settings.scenario(scenario)
    warn(loaded.warnings)
    return LiveRun(loaded, settings)


def connect(
    where: PathLike = DEFAULT_BROKER, *, key: PathLike | None = None, timeout: float = 5.0
) -> Operator:
    """Steer a run that is under way, found by its broker's address or its folder.

    Args:
        where: That address or folder. Default: "tcp://127.0.0.1:5570".
        key: An operator's key file from `droopline keys`. Default: the user's local key.
        timeout: The longest to wait for the broker, in s of the wall clock. Default: 5.
    """
    found = find_broker(where if isinstance(where, str) else Path(where))
    return Operator(found, load_credential(key, "operator"), timeout)


def execute(
    scenario: Scenario,
    settings: Settings,
    verbose: bool,
    plant: Child | None = None,
    report_follows: bool = False,
) -> "Run":
    """The run, however it ended."""
    if settings.in_process:
        from droopline.launch.in_process import run_in_process

        return _reported(run_in_process(scenario, settings, verbose), settings)
    # Loading takes a core for a moment, which a paced or tuned run cannot spare.
    spare = settings.pacing()[0] == "none" and not settings.cpus and settings.priority is None
    load = spare and (settings.report or report_follows)
    return _reported(_await(Launch(scenario, settings, plant), None, load), settings)


def checked(run: "Run") -> "Run":
    if run.summary["status"] == "interrupted":
        raise KeyboardInterrupt
    if run.summary["status"] not in ("completed", "stopped"):
        raise RunFailed(run)
    return run


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        logging.getLogger("droopline").warning("warning: %s", warning)


def _warn_of(run: "Run", said: tuple[str, ...]) -> None:
    warn(printable(text) for text in run.summary.get("warnings", ()) if text not in said)


def _await(launch: Launch, timeout: float | None, load: bool = False) -> "Run":
    with on_interrupt(launch.interrupt):
        if load:
            load_libraries()
        if not launch.finished.wait(timeout):
            raise TimeoutError(f"the run has not ended in {timeout:g} s")
    if launch.error:
        raise launch.error
    assert launch.run
    return launch.run


def _reported(run: "Run", settings: Settings) -> "Run":
    if settings.report and run.summary["status"] not in ("interrupted", "incomplete"):
        make_report(run)
    return run
