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


def idle_dc_voltage(ibr: Ibr) -> tuple[str, float]:
    """The key that sets its DC voltage at no load, and that voltage; a profile's highest."""
    if not has_dc_link(ibr):
        return "dc_voltage", ibr.dc_voltage
    if ibr.dc_voltage_profile:
        return "dc_voltage_profile", max(value for _, value in ibr.dc_voltage_profile)
    own = ibr.dc_source_voltage != ibr.dc_voltage
    return "dc_source_voltage" if own else "dc_voltage", ibr.dc_source_voltage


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
    """Why the link may not hold this bridge's power (W) and peak voltage. It reads no profile."""
    if not has_dc_link(ibr):
        return None
    source, most = ibr.dc_source_voltage, ibr.dc_source_power
    voltage = (source + math.sqrt(max(0, square := source**2 - 4 * ibr.dc_resistance * power))) / 2
    if square < 0 or power > most or abs(power) > ibr.dc_current_limit * voltage:
        verb = "need" if power > 0 else "take in"
        amount = format_quantity(float(f"{abs(power):.4g}"), "W")
        return f"{ibr.name} would {verb} {amount}, which is beyond its DC source"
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
    rated = scenario.grid_at(load.bus).voltage_peak  # those beyond a transformer are referred to it
    referred = [c * (scenario.grid_at(bus).voltage_peak / rated) ** 2 for bus, c in banks]
    capacitance = min([c for bus, c in banks if bus == load.bus] or referred)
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
