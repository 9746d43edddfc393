"""Is a node fit to join a run? (docs/hardware.md)"""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from droopline.protocol.credentials import Authority
from droopline.protocol.endpoints import Endpoint
from droopline.protocol.messages import Reply
from droopline.protocol.step_link.law import PythonLaw
from droopline.scenario.model import Scenario
from droopline.scenario.parameters import (
    caveat_without_plans,
    node_parameters,
    refusal_without_plans,
)
from droopline.studies.conform.checks import (
    CHECKS,
    FRAMING,
    HANDSHAKE,
    LATENCY,
    REGULATION,
    STEP_NUMBERS,
    Unfit,
    Verdict,
)
from droopline.studies.conform.host import Host
from droopline.studies.conform.regulation import judge, require_reference
from droopline.studies.conform.steps import Examiner
from droopline.studies.in_process import LocalRun

log = logging.getLogger("droopline")

_LEAVE_S = 2.0  # for a node that we started, once it has been told to end


@dataclass(frozen=True, kw_only=True)
class Trial:
    scenario: Scenario
    name: str
    bind: Endpoint
    authority: Authority
    command: Sequence[str]  # empty: the node is started elsewhere
    max_latency: float


def conform(trial: Trial) -> list[Verdict]:
    """One verdict for each check. Raises ValueError or OSError if no node could be tried."""
    scenario, name = trial.scenario, trial.name
    if name not in (names := [ibr.name for ibr in scenario.ibrs]):
        raise ValueError(f"--name {name}: the IBRs are {', '.join(names[:20])}")
    if scenario.steps is None:
        raise ValueError("the scenario never ends: give a --duration")
    with (
        tempfile.TemporaryDirectory(prefix="droopline-") as scratch,
        Host(trial.bind, trial.authority) as host,
    ):
        reference = LocalRun(scenario, Path(scratch)).step_through().conclude().summary
        require_reference(reference, name)

        examination = _Examination(trial, host, Path(scratch))
        with _node_of(trial, host):
            examination.carry_out()
        verdicts = examination.verdicts
        if examination.loop and REGULATION not in verdicts:
            summary = examination.loop.conclude().summary
            verdicts[REGULATION] = judge(scenario, name, summary, reference)
        if examination.blocking_fault and verdicts[REGULATION].result == "pass":
            verdicts[REGULATION] = Verdict(REGULATION, "fail", examination.blocking_fault)
    cause = f"cut short by the failure of {examination.cut_short_by}"
    return [verdicts.get(check, Verdict(check, "skipped", cause)) for check in CHECKS]


class _Examination:
    def __init__(self, trial: Trial, host: Host, folder: Path) -> None:
        self._trial, self._host, self._folder = trial, host, folder
        self._in_use = threading.Lock()  # the host, by the thread that steps
        self._failure: Unfit | None = None
        self.loop: LocalRun | None = None  # once it has been stepped through
        self.verdicts: dict[str, Verdict] = {}
        self.blocking_fault: str | None = None
        self.cut_short_by = ""

    def carry_out(self) -> None:
        ending = "failed", "the check was interrupted"
        try:
            self._examine()
            ending = "completed", ""
        except Unfit as failure:
            self.verdicts[failure.check] = Verdict(failure.check, "fail", str(failure))
            self.cut_short_by = failure.check
            ending = "failed", f"failed the check of {failure.check}"
        finally:
            self._host.cancelled = True
            with self._in_use:
                self._host.dismiss(*ending)

    def _examine(self) -> None:
        scenario, name = self._trial.scenario, self._trial.name
        (ibr,) = (ibr for ibr in scenario.ibrs if ibr.name == name)
        welcome = {
            "parameters": node_parameters(scenario, ibr),
            "timeout": max(scenario.run.node_timeout, scenario.run.step_timeout),
        }
        timeout = scenario.run.join_timeout
        plans = self._host.admit(name, welcome, timeout, refusal_without_plans(scenario, ibr))
        self._examiner = Examiner(self._host, scenario, ibr, plans, self._trial.max_latency)
        self._pass(HANDSHAKE, f"joined as {name}; {_manner(plans, self._examiner.period)}")
        if not plans and (caveat := caveat_without_plans(scenario, ibr)):
            log.warning("%s", caveat)

        log.info("%s has joined; %d steps in closed loop", name, scenario.steps)
        laws = {name: PythonLaw(self._decide, plans=plans)}
        loop = LocalRun(scenario, self._folder, laws=laws).step_through()
        if self._failure:
            raise self._failure
        self.loop = loop
        self.verdicts[LATENCY] = self._examiner.latency()

        self.blocking_fault = self._examiner.probe()
        answers = f"{self._examiner.answers - self._examiner.plans_seen} decisions"
        if plans:
            answers += f" and {self._examiner.plans_seen} plans, also after lost ones"
        self._pass(FRAMING, f"{answers}; unknown messages are ignored")
        self._pass(STEP_NUMBERS, "each answered once and in order, through bursts and jumps")

    def _decide(self, step: int, values: list[float], _shadow: bool, *outcome: Any) -> Reply:
        with self._in_use:
            if self._host.cancelled:
                raise RuntimeError("interrupted")
            try:
                return self._examiner.decide(step, values, outcome or None)
            except Unfit as failure:
                self._failure = failure
                raise

    def _pass(self, check: str, detail: str) -> None:
        self.verdicts[check] = Verdict(check, "pass", detail)


def _manner(plans: bool, period: int) -> str:
    if not plans:
        return "it does not plan, so it is asked at every sample"
    if period == 1:
        return "it plans, but here for one sample at a time: check it on three_ibr_lan too"
    return f"it plans, for {period} samples at a time"


@contextlib.contextmanager
def _node_of(trial: Trial, host: Host) -> Iterator[None]:
    """Start the node, if there is a command for it, and see that nothing of it is left."""
    address = str(host.broker.endpoint.seen_from())
    if not trial.command:
        log.info("waiting for a node named %s at %s", trial.name, address)
        yield
        return
    environment = os.environ | {
        "DROOPLINE_BROKER": address,
        "DROOPLINE_NAME": trial.name,
        "DROOPLINE_TOKEN": trial.authority.credential("node", trial.name).token,
    }
    try:
        process = host.process = subprocess.Popen(
            trial.command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=sys.stderr,  # ours is for the verdicts
            process_group=0,
        )
    except OSError as error:
        raise OSError(f"cannot start {trial.command[0]}: {error.strerror}") from None
    try:
        yield
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_LEAVE_S)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
