"""What a controller is told: its own settings, and nothing of the network or of other IBRs."""

import copy
from typing import Any

from droopline.scenario.control import LAW_KEYS, implied_loops, known_keys
from droopline.scenario.control_keys import CONTROL_KEYS, SETPOINTS, ControlKeys
from droopline.scenario.model import Ibr, Scenario


def needless_keys(scenario: Scenario, ibr: Ibr) -> list[str]:
    """The later keys that go without saying.

    Released firmware warns of them, and a stored sweep's fingerprints were taken without them.
    """
    known, implied = known_keys(ControlKeys, _own(scenario, ibr)), implied_loops(ibr.controller)
    return [
        name
        for name, key in CONTROL_KEYS.items()
        if key.later
        and getattr(ibr, name)
        == (implied.get(name) if name in LAW_KEYS else known.default_of(name))
    ]


def _own(scenario: Scenario, ibr: Ibr) -> dict[str, Any]:
    timing = {"sample_time": scenario.run.sample_time, "delay_samples": scenario.run.delay_samples}
    return timing | {name: getattr(ibr, name) for name in CONTROL_KEYS}


def node_parameters(scenario: Scenario, ibr: Ibr) -> dict[str, Any]:
    told, needless = _own(scenario, ibr), needless_keys(scenario, ibr)
    setpoints = {name: told[name] for name in SETPOINTS}
    changes = []
    for event in scenario.events:
        if event.action == "set" and event.target == ibr.name:
            setpoints = setpoints | event.setpoints
            changes.append({"step": scenario.step_at(event.at), **setpoints})
    told |= {"options": copy.deepcopy(ibr.options), "setpoint_changes": changes}
    return {name: value for name, value in told.items() if name not in needless}
