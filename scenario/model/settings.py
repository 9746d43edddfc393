"""The [grid] and [run] tables."""

# ruff: noqa: RUF009  (`key` makes a field)

import math
from dataclasses import dataclass
from typing import Any, Literal

from droopline.scenario.declaration import Idle, key


def _timeout(meaning: str, default: float) -> Any:
    return key(meaning, "s", default, gt=0, infinite=True)


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Grid:
    phase_voltage_rms: float = key("Rated voltage from phase to neutral: 230.94 for a 400 V"
        " network", "V", gt=0, unless="line_voltage_rms")
    frequency: float = key("Rated frequency", "Hz", gt=0)

    @property
    def voltage_peak(self) -> float:
        return math.sqrt(2) * self.phase_voltage_rms

    @property
    def omega(self) -> float:
        return 2 * math.pi * self.frequency


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    duration: float = key("At least one sample; `inf` runs until stopped", "s", gt=0, infinite=True)
    sample_time: float = key("Of the plant, and of each controller without a `control_period`",
        "s", ge=1e-9)
    delay_samples: int = key("Samples from a measurement to its answer taking effect, for each IBR"
        " without its own", default=1, ge=0, le=16)
    seed: int = key("For jitter, loss and noise", default=0, ge=0, le=2**63 - 1,
        idle=Idle("while no IBR has link jitter, link loss or noise", lambda k: not any(
            e.link_jitter or e.link_loss or e.link_outage_share or e.voltage_noise
            or e.current_noise for e in k.ibrs)))
    start: Literal["black", "steady"] = key("From a dead network, or [at the steady state]"
        "(plant.md#starting-at-the-steady-state)", default="black", later=True)
    on_node_loss: Literal["stop", "block"] = key("End the run, or block that bridge and go on",
        default="stop")
    max_misses: int = key('With `fallback = "hold"`, a bridge blocks at this many missed samples'
        " in a row", default=3, ge=1, le=2**31 - 1)
    join_timeout: float = _timeout("Wait for every role to show up", 120.0)
    node_timeout: float = _timeout("Wait for a silent node", 1.5)
    step_timeout: float = _timeout("Wait for a node that says it is still computing", 30.0)
    solver: Literal["auto", "exact", "sparse"] = key("How the [plant](plant.md#large-networks) is"
        ' stepped; `"auto"` is exact for all but large networks', default="auto", later=True)
    record: list[str] = key("The [channels to keep](results.md#choosing-what-is-recorded) besides"
        " the IBRs' own, as names or patterns", default=["*"], later=True)
# fmt: on
