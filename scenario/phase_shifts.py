"""Where transformers' phase shifts set buses against each other, in the circuit at the start."""

import math
from collections import defaultdict

from droopline.scenario.control import loops_of
from droopline.scenario.model import Scenario

_HARMLESS = 10.0  # degrees; less is a phase shifter's setting, and no vector group


def _walk(scenario: Scenario) -> tuple[dict[str, tuple[str, float]], dict[str, float]]:
    """Each bus's island and lag (degrees), and what is left over in each link that ends a loop."""
    closed = scenario.initially_connected()
    onward = defaultdict(list)
    for link in scenario.links:
        if link.name in closed:
            shift = getattr(link, "phase_shift", 0.0)
            onward[link.from_bus].append((link.name, link.to_bus, shift))
            onward[link.to_bus].append((link.name, link.from_bus, -shift))
    places: dict[str, tuple[str, float]] = {}
    left_over = {}
    for root in scenario.buses:
        frontier = [("", root, 0.0)] * (root not in places)
        while frontier:
            name, bus, lag = frontier.pop()
            if bus in places:
                left_over[name] = _apart(lag, places[bus][1])
            else:
                places[bus] = root, lag
                frontier += [(link, far, lag + shift) for link, far, shift in onward[bus]]
    return places, left_over


def _apart(one: float, other: float) -> float:
    return abs(math.remainder(one - other, 360))


def mismatched_loop(scenario: Scenario) -> tuple[str, float] | None:
    """A link of a closed loop whose shifts do not cancel, and what they add up to (degrees)."""
    left_over = _walk(scenario)[1] if scenario.transformers else {}
    return next(((name, angle) for name, angle in left_over.items() if angle >= _HARMLESS), None)


def opposed_at_black_start(scenario: Scenario) -> tuple[str, str, float] | None:
    """Two IBRs that would start a dead island out of phase, and by how much (degrees).

    On a dead bus each built-in law starts from an angle of 0, as it knows of no transformer.
    """
    if not scenario.transformers:
        return None
    places, closed = _walk(scenario)[0], scenario.initially_connected()
    live = {places[source.bus][0] for source in scenario.sources if source.name in closed}
    first: dict[str, tuple[str, float]] = {}
    for ibr in scenario.ibrs:
        island, lag = places[ibr.bus]
        forms = loops_of(ibr)[0] not in ("", "grid_following")
        if forms and ibr.name in closed and island not in live:
            other, its_lag = first.setdefault(island, (ibr.name, lag))
            if (angle := _apart(lag, its_lag)) >= _HARMLESS:
                return other, ibr.name, angle
    return None
