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
    """The keyword arguments of `run` and `start`, whose docstrings end with this section.

    Args:
        scenario: A file, a bundled case's name or a mapping shaped like a file. Default: the
            paper's three-IBR case.
        out: The run's folder. Default: runs/DATE-TIME.
        force: Replace an earlier run in that folder. Default: False.
        duration: Simulated time, in s or as text with a unit; "inf" runs until stopped. Default:
            the scenario's.
        overrides: Dotted keys and their values, such as {"ibr.ibr2.p_droop": 1e-4} or
            {"ibr.*.outer_loop": MyClass}. Default: none.
        report: Write the HTML report and its figures. Default: True.
        in_process: One loop in this process, with no sockets; not for `start`. Default: False.
        transport: Of the step links, "ipc" or "tcp". Default: "ipc", or "tcp" with `external`.
        link: The step link's implementation, "direct" or "pyzmq". Default: "direct".
        pace: Hold to the wall clock: "soft" waits for late replies, and "hard" does not. Default:
            "none", or "soft" with `speed` or `ui`.
        speed: Simulated seconds per second of the wall clock, when paced. Default: 1.
        external: The names of IBRs that are left to nodes started elsewhere. Default: none.
        bind: The address at which the broker listens. Default: a free one.
        plant_bind: The address at which the plant listens for step links. Default: a free one.
        ui: Serve the live page. Default: False.
        ui_bind: Serve it at this "HOST:PORT"; implies `ui`. Default: 127.0.0.1:8570 if free.
        key: A key file from `droopline keys`. Default: the user's local key.
        trusted_network: Allow listening beyond loopback without CURVE keys. Default: False.
        cpus: Pin the plant to the first of these CPUs, and the nodes to the rest. Default: none.
        priority: Real-time (FIFO) priority, from 1 to 99. Default: ordinary scheduling.
        lock_memory: Keep all memory resident. Default: False.
    """

    out: PathLike | None = None
    force: bool = False
    duration: float | str | None = None
    overrides: Mapping[str, Any] | None = None
    report: bool = True
    in_process: bool = False
    transport: str | None = None
    link: str = "direct"
    pace: str | None = None
    speed: float | None = None
    external: Sequence[str] = ()
    bind: str | None = None
    plant_bind: str | None = None
    ui: bool = False
    ui_bind: str | None = None
    key: PathLike | None = None
    trusted_network: bool = False
    cpus: Sequence[int] = ()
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
        if len(scenario.elements) <= _FEW_ELEMENTS and scenario.run.record == ["*"]:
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
    return load_scenario(source, with_duration(overrides, duration))


def with_duration(
    overrides: Mapping[str, Any] | None, duration: float | str | None
) -> dict[str, Any]:
    return {**(overrides or {}), **({} if duration is None else {"run.duration": duration})}


def resolve_pace(pace: str | None, speed: float | None) -> tuple[str, float]:
    if speed is None:
        return pace or "none", 1.0
    if not (math.isfinite(speed) and speed >= 1e-6):
        raise ValueError(f"--speed is simulated seconds per second, from 1e-6 up, not {speed}")
    if pace == "none" and speed != 1:
        raise ValueError("--speed needs --pace soft or hard")
    return pace or "soft", speed
