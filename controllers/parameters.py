"""A controller's own settings, as the broker hands them over. Units are SI (docs/scenario.md)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """What a controller knows: its own IBR's scenario keys, and nothing of the network."""

    name: str
    controller: str
    outer_loop: str = "droop"
    inner_loop: str = "mpc"
    record_signals: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    sample_time: float
    delay_samples: int
    dc_voltage: float
    model_inductance: float
    model_resistance: float
    model_capacitance: float
    p_droop: float  # rad/s per W
    q_droop: float  # peak phase V per var
    p_setpoint: float
    q_setpoint: float
    voltage_setpoint: float  # phase rms
    frequency_setpoint: float  # Hz
    setpoint_changes: list[dict[str, float]] = field(default_factory=list)  # step, and all four
    voltage_kp: float
    voltage_ki: float
    power_filter: float  # rad/s
    ramp_time: float
    predictor: str
    delay_compensation: bool
    voltage_weight: float
    error_feedback: float
    reference_filter: float = math.inf  # rad/s
    switching_penalty: float
    current_limit: float
    virtual_resistance: float
    virtual_inductance: float


def from_message(message: Mapping[str, Any]) -> Parameters:
    """Keys that a later release has added are left out."""
    return Parameters(**{f.name: message[f.name] for f in fields(Parameters) if f.name in message})


def setpoint_schedule(parameters: Parameters) -> list[tuple[int, float, float, float, float]]:
    """(first step, P, Q, peak voltage, angular frequency), from step 0 on."""
    return [
        (
            int(change["step"]),
            change["p_setpoint"],
            change["q_setpoint"],
            math.sqrt(2) * change["voltage_setpoint"],
            2 * math.pi * change["frequency_setpoint"],
        )
        for change in [{"step": 0, **vars(parameters)}, *parameters.setpoint_changes]
    ]
