"""A controller's own settings, as the broker hands them over. Units are SI (docs/scenario.md)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from droopline.scenario.control import implied_loops, known_keys, with_defaults
from droopline.scenario.control_keys import CONTROL_KEYS, ControlKeys


@dataclass(frozen=True, kw_only=True)
class Parameters(ControlKeys):
    """What a controller knows: its own IBR's control keys, and nothing of the network.

    The scenario's defaults (docs/scenario.md) are filled in, and numbers are in SI units.

    Attributes:
        sample_time: The plant's step (s).
        start: "black", or "steady" if at step 0 the IBR is already at its steady state.
        setpoint_changes: For each of the scenario's changes, its `step` and all four set-points.
    """

    sample_time: float
    start: str = "black"
    setpoint_changes: list[dict[str, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        for name in CONTROL_KEYS.keys() - given.keys():  # later keys, with derived defaults
            object.__setattr__(self, name, known_keys(ControlKeys, given).default_of(name))


Parameters.__doc__ = (Parameters.__doc__ or "").rstrip() + "".join(
    f"\n        {name}: {key.meaning}.{f' It is in {key.unit}.' if key.unit else ''}"
    for name, key in CONTROL_KEYS.items()
)


def from_message(message: Mapping[str, Any]) -> Parameters:
    """Keys that a later release has added are left out, and those not sent take their defaults."""
    given = implied_loops(message["controller"]) | dict(message)
    own = {name: given[name] for name in Parameters.__annotations__ if name in given}
    return Parameters(**own | with_defaults(ControlKeys, given))


def samples_per_period(parameters: Parameters) -> int:
    return round(parameters.control_period / parameters.sample_time)


def compensated_dead_time(parameters: Parameters) -> float:
    """In samples; 0 if the law is not to allow for it."""
    return parameters.dead_time_compensation * parameters.dead_time / parameters.sample_time


def setpoint_schedule(parameters: Parameters) -> list[tuple[int, float, float, float, float]]:
    """(first step, P, Q, peak voltage, angular frequency), from step 0 on."""
    return schedule_of([{"step": 0, **vars(parameters)}, *parameters.setpoint_changes])


def schedule_of(changes: list[dict[str, float]]) -> list[tuple[int, float, float, float, float]]:
    """Likewise, for these `setpoint_changes`."""
    return [
        (
            int(change["step"]),
            change["p_setpoint"],
            change["q_setpoint"],
            math.sqrt(2) * change["voltage_setpoint"],
            2 * math.pi * change["frequency_setpoint"],
        )
        for change in changes
    ]
