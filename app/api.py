"""Running scenarios from Python (docs/python.md)."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from droopline.interrupts import on_interrupt
from droopline.launch.launcher import Launch
from droopline.launch.role_process import Child
from droopline.operator_client import Operator, find_broker
from droopline.protocol.credentials import load_credential
from droopline.protocol.endpoints import DEFAULT_BROKER
from droopline.scenario.model import Scenario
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
    """Made by `droopline.start`. Leaving its `with` block ends a run that is still going."""

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self._launch, self._settings = Launch(scenario, settings), settings
        self._result: Run | None = None
        self.address = str(self._launch.address)
        self.folder = self._launch.folder
        self.url = self._launch.url
        credential = self._launch.authority.credential("operator")
        super().__init__(self._launch.address, credential, scenario.run.join_timeout)

    def wait(self, timeout: float | None = None) -> "Run":
        """The finished run. Raises as `droopline.run` does, or TimeoutError."""
        if self._result is None:
            self._result = _reported(_await(self._launch, timeout), self._settings)
            self.close()
        return checked(self._result)

    def close(self) -> None:
        super().close()
        if not self._launch.finished.is_set():
            self._launch.interrupt("stopped", "stopped by an operator")
            self._launch.finished.wait()


def run(scenario: ScenarioSource = None, **options: Any) -> "Run":
    """Run a scenario file, bundled case or mapping; with none, the paper's three-IBR case.

    The options are those of `droopline run`, such as `out="results"`, `duration=1`,
    `in_process=True`, `report=False` or `overrides={"ibr.ibr2.p_droop": 1e-4}`. Raises
    ValueError or OSError on bad input, and RunFailed if the run trips or fails.
    """
    settings = Settings(**options)
    return checked(execute(settings.scenario(scenario), settings, verbose=False))


def start(scenario: ScenarioSource = None, **options: Any) -> LiveRun:
    """As `run`, but return at once, with a handle that steers the run and waits for it."""
    settings = Settings(**options)
    if settings.in_process:
        raise ValueError("a run in this process cannot be steered: use droopline.run")
    return LiveRun(settings.scenario(scenario), settings)


def connect(
    where: PathLike = DEFAULT_BROKER, *, key: PathLike | None = None, timeout: float = 5.0
) -> Operator:
    """Steer a run that is under way, found by its broker's address or its folder."""
    found = find_broker(where if isinstance(where, str) else Path(where))
    return Operator(found, load_credential(key, "operator"), timeout)


def execute(
    scenario: Scenario, settings: Settings, verbose: bool, plant: Child | None = None
) -> "Run":
    """The run, however it ended."""
    if settings.in_process:
        from droopline.launch.in_process import run_in_process

        return _reported(run_in_process(scenario, settings, verbose), settings)
    return _reported(_await(Launch(scenario, settings, plant), None), settings)


def checked(run: "Run") -> "Run":
    if run.summary["status"] == "interrupted":
        raise KeyboardInterrupt
    if run.summary["status"] not in ("completed", "stopped"):
        raise RunFailed(run)
    return run


def _await(launch: Launch, timeout: float | None) -> "Run":
    with on_interrupt(launch.interrupt):
        if not launch.finished.wait(timeout):
            raise TimeoutError(f"the run has not ended in {timeout:g} s")
    if launch.error:
        raise launch.error
    assert launch.run
    return launch.run


def _reported(run: "Run", settings: Settings) -> "Run":
    if settings.report and run.summary["status"] not in ("interrupted", "incomplete"):
        from droopline.reporting import make_report

        make_report(run)
    return run
