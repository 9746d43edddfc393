"""What a controller is told: its own settings, and nothing of the network or of other IBRs."""

from typing import Any

from droopline.scenario.control_keys import CONTROL_KEYS, SETPOINTS
from droopline.scenario.known import needed_keys
from droopline.scenario.model import Ibr, Scenario


def node_parameters(scenario: Scenario, ibr: Ibr) -> dict[str, Any]:
    told = {name: v for name, v in needed_keys(scenario, ibr).items() if name in CONTROL_KEYS}
    setpoints = {name: told[name] for name in SETPOINTS}
    changes = []
    for event in scenario.events:
        if event.action == "set" and event.target == ibr.name:
            setpoints = setpoints | event.setpoints
            changes.append({"step": scenario.step_at(event.at), **setpoints})
    timing = {"sample_time": scenario.run.sample_time, "delay_samples": ibr.delay_samples}
    return timing | told | {"setpoint_changes": changes}
