"""What a controller is told: its own settings, and nothing of the network or of other IBRs."""

import copy
from typing import Any

from droopline.scenario.model import Ibr, Scenario

_SETPOINTS = ("p_setpoint", "q_setpoint", "voltage_setpoint", "frequency_setpoint")
_PLANT_ONLY = (
    "bus", "connected", "trip_current", "filter_", "coupling_", "link_", "adc_",
    "voltage_noise", "current_noise",
)  # fmt: skip


def node_parameters(scenario: Scenario, ibr: Ibr) -> dict[str, Any]:
    own = {key: value for key, value in vars(ibr).items() if not key.startswith(_PLANT_ONLY)}
    setpoints = {key: own[key] for key in _SETPOINTS}
    changes = []
    for event in scenario.events:
        if event.action == "set" and event.target == ibr.name:
            setpoints = setpoints | event.setpoints
            changes.append({"step": scenario.step_at(event.at), **setpoints})
    return own | {
        "options": copy.deepcopy(ibr.options),
        "sample_time": scenario.run.sample_time,
        "delay_samples": scenario.run.delay_samples,
        "setpoint_changes": changes,
    }
