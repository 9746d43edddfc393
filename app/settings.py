"""How to run a scenario: the options that `droopline run` and `droopline.run` share."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from droopline.protocol.host_tuning import HostTuning
from droopline.scenario import ScenarioError, load_scenario, missing_controller_files
from droopline.scenario.model import Scenario

PathLike = str | os.PathLike[str]
ScenarioSource = PathLike | Mapping[str, Any] | Scenario | None

TRANSPORTS = ("ipc", "tcp")
LINKS = ("direct", "pyzmq")
PACES = ("none", "soft", "hard")

_FEW_ELEMENTS = 300  # these surely fit in memory, so a run starts without importing scipy to see


@dataclass(frozen=True, kw_only=True)
class Settings:
    out: PathLike | None = None
    force: bool = False
    duration: float | str | None = None
    overrides: Mapping[str, Any] | None = None
    report: bool = True
    in_process: bool = False
    transport: str | None = None  # ipc, unless nodes are to join from elsewhere
    link: str = "direct"
    pace: str | None = None  # none; soft with a speed or the live page
    speed: float | None = None
    external: Sequence[str] = ()
    bind: str | None = None
    plant_bind: str | None = None
    ui: bool = False
    ui_bind: str | None = None  # implies ui
    key: PathLike | None = None
    trusted_network: bool = False
    cpus: Sequence[int] = ()  # the plant's, then those that the nodes share
    priority: int | None = None
    lock_memory: bool = False

    def __post_init__(self) -> None:
        for key, choices in ("transport", TRANSPORTS), ("link", LINKS), ("pace", PACES):
            if getattr(self, key) not in (None, *choices):
                raise ValueError(f"{key} is {' or '.join(choices)}, not {getattr(self, key)!r}")
        resolve_pace(self.pace, self.speed)
        if isinstance(self.external, str):
            object.__setattr__(self, "external", [self.external])
        listens = self.external or self.bind or self.plant_bind or self.ui or self.ui_bind
        if self.in_process and listens:
            raise ValueError("--in-process has no sockets, so no --external, --bind or --ui")

    def pacing(self) -> tuple[str, float]:
        watched = "soft" if self.ui or self.ui_bind else None
        return resolve_pace(self.pace or watched, self.speed)

    def scenario(self, source: ScenarioSource) -> Scenario:
        scenario = load_overridden(source, self.overrides, self.duration)
        names = [ibr.name for ibr in scenario.ibrs]
        for name in self.external:
            if name not in names:
                raise ValueError(f"--external {name}: the IBRs are {', '.join(names[:20])}")
        own = tuple(ibr for ibr in scenario.ibrs if ibr.name not in self.external)
        if missing := missing_controller_files(replace(scenario, ibrs=own)):
            raise ScenarioError("\n".join(missing))
        if len(scenario.elements) <= _FEW_ELEMENTS:
            return scenario
        from droopline.studies.steady.forecast import size_warnings

        return replace(scenario, warnings=(*scenario.warnings, *size_warnings(scenario)))

    def tuning(self, node: int | None = None) -> HostTuning:
        """For the plant, or for the node of that number."""
        cpus = self.cpus[:1] if node is None else self.cpus[1:] or self.cpus
        cpu = cpus[(node or 0) % len(cpus)] if cpus else None
        return HostTuning(cpu, self.priority, self.lock_memory)


def load_overridden(
    source: ScenarioSource, overrides: Mapping[str, Any] | None, duration: float | str | None
) -> Scenario:
    shortened = {} if duration is None else {"run.duration": duration}
    return load_scenario(source, {**(overrides or {}), **shortened})


def resolve_pace(pace: str | None, speed: float | None) -> tuple[str, float]:
    if speed is None:
        return pace or "none", 1.0
    if not (math.isfinite(speed) and speed >= 1e-6):
        raise ValueError(f"--speed is simulated seconds per second, from 1e-6 up, not {speed}")
    if pace == "none" and speed != 1:
        raise ValueError("--speed needs --pace soft or hard")
    return pace or "soft", speed
