"""Errors about sources' events and buses' rated voltages."""

import math

from droopline.scenario.levels import phase_voltages
from droopline.scenario.problems import Problems
from droopline.scenario.reading.tables import Entry, Tables


def rated_voltages(tables: Tables) -> dict[str, float]:
    """The phase voltage of each bus that a transformer rates."""
    lines = ((e.values.get("from", ""), e.values.get("to", "")) for e in tables.arrays["line"])
    return phase_voltages(((bus, volts) for _, bus, volts in _windings(tables)), lines)


def _windings(tables: Tables) -> list[tuple[str, str, float]]:
    return [
        (f"{e.label}.{side}_voltage", e.values[side], e.values[f"{side}_voltage"])
        for e in tables.arrays["transformer"]
        for side in ("from", "to")
        if {side, f"{side}_voltage"} <= e.values.keys()
    ]


def check_grid(tables: Tables, problems: Problems) -> None:
    rated = rated_voltages(tables)
    for key, bus, volts in _windings(tables):
        if not math.isclose(other := math.sqrt(3) * rated[bus], volts, rel_tol=1e-6):
            problems.error(
                key,
                f"is {volts:g} V, but another winding rates bus {bus!r}, or a bus that lines join"
                f" to it, at {other:g} V; give an off-nominal ratio as tap",
            )
    sources = {source.values.get("name"): source for source in tables.arrays["source"]}
    for event in tables.arrays["event"]:
        if "set" in event.values and (source := sources.get(event.values["set"])):
            _check_strength(event, source, problems)
    cycle = tables.run.values.get("sample_time", 0) * tables.grid.values.get("frequency", 0)
    for source in sources.values():
        if any(order * cycle >= 0.5 for order, _ in source.values.get("harmonics", ())):
            problems.error(f"{source.label}.harmonics", "must lie below half the sampling rate")


def _check_strength(event: Entry, source: Entry, problems: Problems) -> None:
    direct, by_ratio = event.given & {"resistance", "inductance"}, "short_circuit_ratio"
    inductive = source.values.get("inductance") or source.values.get(by_ratio)
    if by_ratio in event.given and direct:
        problems.error(event.label, f"give {by_ratio}, or resistance and inductance, not both")
    elif by_ratio in event.given and not source.values.get("rated_power"):
        problems.error(f"{event.label}.{by_ratio}", f"needs {source.label}.rated_power")
    elif (direct or by_ratio in event.given) and not inductive:
        problems.error(event.label, "only a source with inductance can change its strength")
