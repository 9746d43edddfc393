"""What follows from the keys of rectifiers and DC links."""

import math

from droopline.scenario.model import DC_PROFILES, Ibr, Load, Scenario
from droopline.scenario.problems import Problems
from droopline.scenario.units import format_quantity

MOST_PARTS = 64  # of a sample
_RESONANCE_ANGLE, _GRID_ANGLE = 0.04, 0.003  # rad; the most that a part of a sample may take
_LINK_ANGLE = 0.2  # rad; the most that a sample may take of the link's resonance with the filter


def has_dc_link(ibr: Ibr) -> bool:
    """Whether its DC voltage can move."""
    return ibr.dc_capacitance < math.inf


def dc_schedules(scenario: Scenario, ibr: Ibr) -> list[list[tuple[float, float]]]:
    """The source's voltage, then its power, each as rows of step and value to interpolate."""
    schedules = []
    for name, profile in DC_PROFILES.items():
        rows = [(time / scenario.run.sample_time, value) for time, value in getattr(ibr, profile)]
        rows = rows or [(0, getattr(ibr, name))]
        for event in scenario.events:
            if event.target == ibr.name and name in event.setpoints:
                step = scenario.step_at(event.at)
                rows += [(step, rows[-1][1]), (step, event.setpoints[name])]
        schedules.append(rows)
    return schedules


def why_link_fails(ibr: Ibr, power: float, bridge_voltage: float) -> str | None:
    """Why the link may not hold this bridge's power (W) and peak voltage, at a profile's lowest."""
    if not has_dc_link(ibr):
        return None
    source, most = (
        min((value for _, value in getattr(ibr, profile)), default=getattr(ibr, name))
        for name, profile in DC_PROFILES.items()
    )
    voltage = (source + math.sqrt(max(0, square := source**2 - 4 * ibr.dc_resistance * power))) / 2
    if square < 0 or power > most or abs(power) > ibr.dc_current_limit * voltage:
        return f"{ibr.name} would need {power:.4g} W, which is beyond its DC source"
    if bridge_voltage > (reach := 2 * voltage / math.pi):
        return f"{ibr.name} would need {bridge_voltage:.4g} V peak; its DC link gives {reach:.4g} V"
    return None


def commutation_parts(scenario: Scenario, load: Load) -> int:
    """Into how many parts a sample is divided for this rectifier."""
    return min(MOST_PARTS, math.ceil(_parts_wanted(scenario, load)))


def _parts_wanted(scenario: Scenario, load: Load) -> float:
    """Its inductance rings with the capacitors on its bus, or else with the smallest one."""
    banks = [(c.bus, c.capacitance) for c in scenario.capacitors]
    banks += [(ibr.bus, ibr.filter_capacitance) for ibr in scenario.ibrs]
    capacitance = min([c for bus, c in banks if bus == load.bus] or [c for _, c in banks])
    if 4 * load.dc_resistance**2 * load.dc_capacitance > load.inductance:  # not overdamped
        capacitance = min(capacitance, 4 * load.dc_capacitance)
    resonance = 1 / math.sqrt(load.inductance * capacitance)
    rate = max(resonance / _RESONANCE_ANGLE, scenario.grid.omega / _GRID_ANGLE)
    return rate * scenario.run.sample_time


def check_nonlinear(scenario: Scenario, problems: Problems) -> None:
    """Errors and warnings that need the resolved scenario."""
    sample_time = scenario.run.sample_time
    for load in scenario.loads:
        if load.model != "rectifier":
            continue
        if (parts := _parts_wanted(scenario, load)) > MOST_PARTS:
            enough = format_quantity(float(f"{sample_time * MOST_PARTS / parts:.2g}"), "s")
            problems.warn(
                f"load.{load.name}.inductance",
                f"rings too fast for its commutation to be resolved well; raise it, or bring"
                f" run.sample_time under {enough}",
            )
    for ibr in scenario.ibrs:
        label = f"ibr.{ibr.name}"
        if ibr.dc_capacitance < (least := (sample_time / _LINK_ANGLE) ** 2 / ibr.filter_inductance):
            problems.error(
                f"{label}.dc_capacitance",
                f"must be at least {least:.3g} F at this run.sample_time; inf is a stiff link",
            )
        changed = {key for e in scenario.events if e.target == ibr.name for key in e.setpoints}
        for name, profile in DC_PROFILES.items():
            times = [time for time, _ in getattr(ibr, profile)]
            if times != sorted(times):
                problems.error(f"{label}.{profile}", "its times must not go back")
            if times and name in changed:
                problems.error(f"{label}.{profile}", f"an event sets {name} too; use one of them")
