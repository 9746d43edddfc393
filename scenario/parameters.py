"""What a controller is told: its own settings, and nothing of the network or of other IBRs."""

import math
from typing import Any

from droopline.scenario.control_keys import CONTROL_KEYS, MOST_DELAY_IN_PERIODS, SETPOINTS
from droopline.scenario.known import needed_keys
from droopline.scenario.loops.registry import is_planned
from droopline.scenario.model import Ibr, Scenario


def node_parameters(scenario: Scenario, ibr: Ibr) -> dict[str, Any]:
    told = {name: v for name, v in needed_keys(scenario, ibr).items() if name in CONTROL_KEYS}
    timing = {"sample_time": scenario.run.sample_time, "delay_samples": ibr.delay_samples}
    if scenario.run.start != "black":  # released firmware warns of keys that it does not know
        told["start"] = scenario.run.start
    return timing | told | {"setpoint_changes": setpoint_changes(scenario, ibr)}


def setpoint_changes(
    scenario: Scenario, ibr: Ibr, operated: dict[str, float] | None = None
) -> list[dict[str, float]]:
    """A step and all four set-points, for each change; or from an operator's such change on."""
    latest = operated or {"step": -1} | {name: getattr(ibr, name) for name in SETPOINTS}
    changes, after = [operated] if operated else [], latest["step"]
    for event in scenario.events:
        own = {name: value for name, value in event.setpoints.items() if name in SETPOINTS}
        if own and event.target == ibr.name:
            latest_step = scenario.step_at(event.at)
            if latest_step > after:
                latest = latest | own | {"step": latest_step}
                changes.append(latest)
    return changes


def refusal_without_plans(scenario: Scenario, ibr: Ibr) -> str | None:
    """Why a node that answers one sample at a time cannot drive this IBR, if it cannot."""
    delay = f"{ibr.name} has delay_samples = {ibr.delay_samples}"
    if ibr.delay_samples > MOST_DELAY_IN_PERIODS:
        limit = f"can have {MOST_DELAY_IN_PERIODS} at most"
    elif (
        is_planned(ibr.control_period, scenario.run.sample_time)
        and ibr.delay_samples > 1
        and ibr.output_current_filter < math.inf
    ):
        # Such a node predates that key, and without it oscillates against its neighbours.
        limit = "lacks the output_current_filter that keeps it stable"
    else:
        return None
    return f"{delay}, and a node that does not answer with plans {limit}; {_remedy(ibr)}"


def caveat_without_plans(scenario: Scenario, ibr: Ibr) -> str | None:
    """What is amiss if such a node does drive it."""
    if not is_planned(ibr.control_period, scenario.run.sample_time):
        return None
    return (
        f"a node of {ibr.name} does not answer with plans, so it is asked at every sample and"
        f" control_period has no effect on it; {_remedy(ibr)}"
    )


def _remedy(ibr: Ibr) -> str:
    return f"run with --set ibr.{ibr.name}.control_period=1 --set ibr.{ibr.name}.delay_samples=1"
