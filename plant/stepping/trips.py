"""Says why an IBR is likely to have tripped."""

import math

from droopline.plant.model.microgrid import Microgrid, Switching
from droopline.results.report.tabulation import name_action
from droopline.scenario.defaults import default_trip_current
from droopline.scenario.model import Ibr
from droopline.scenario.problems import listed

_RECENT_CYCLES = 10
_OUT_OF_PHASE = 2.0  # degrees; across a short line, little more drives a fault's current


def describe_trip(grid: Microgrid, ibr: Ibr, step: int) -> str:
    """One line: what happened at `step`, its likely cause, and what would cure it."""
    scenario = grid.scenario
    opening = f"{ibr.name} tripped on overcurrent at {_time(grid, step)}: its inductor current"
    if math.isinf(ibr.trip_current):
        return f"{opening} is no longer a number. `droopline stability` may say why"
    is_default = math.isclose(
        ibr.trip_current, default_trip_current(scenario.grid_at(ibr.bus), ibr.filter_inductance)
    )
    level = f"{ibr.trip_current:.5g} A ({'the default ' * is_default}trip_current)"
    return f"{opening} passed {level}. {_cause(grid, ibr, step)}"


def _cause(grid: Microgrid, ibr: Ibr, step: int) -> str:
    scenario = grid.scenario
    window = scenario.step_at(_RECENT_CYCLES / scenario.grid.frequency)
    setpoints = (
        Switching(scenario.step_at(event.at), event.action, event.target)
        for event in scenario.events
        if event.action == "set"
    )
    recent = [each for each in (*grid.switchings, *setpoints) if 0 <= step - each.step <= window]
    limit = "raise trip_current, or set a current_limit below it"
    if ibr.current_limit < ibr.trip_current:
        limit = "raise trip_current, or lower current_limit, which did not hold the current"

    if faults := [fault.name for fault in scenario.faults if fault.name in grid.connected]:
        subject = f"Fault {faults[0]} is" if len(faults) == 1 else f"Faults {listed(faults)} are"
        return f"{subject} applied: to ride through, {limit}"
    if closings := [each for each in recent if each.angle > _OUT_OF_PHASE]:
        worst = max(closings, key=lambda each: each.angle)
        table = next(e.table for e in scenario.elements if e.name == worst.target)
        return (
            f"{table.capitalize()} {worst.target} closed at {_time(grid, worst.step)} with its ends"
            f" {worst.angle:.0f} degrees out of phase: close it when they are in phase, as its"
            " sync_angle does"
        )
    otherwise = "If the current had been growing, `droopline stability` may say why"
    if recent:
        last = max(each.step for each in recent)
        actions = listed([name_action(e.action, e.target) for e in recent if e.step == last])
        event = f"the event at {_time(grid, last)} ({actions})"
        return f"This follows {event}: to ride through its inrush, {limit}. {otherwise}"
    when = "This is during start-up" if step <= window else "No recent event explains it"
    return f"{when}: if the load needs that current, raise trip_current. {otherwise}"


def _time(grid: Microgrid, step: int) -> str:
    return f"{step * grid.scenario.run.sample_time:g} s"
