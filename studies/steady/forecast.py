"""What can be told of a run before it starts: whether it fits, and where its voltages settle."""

import itertools
from collections.abc import Iterator

from droopline.plant.model.network import Network
from droopline.plant.model.outputs import lay_out, recorded_channels
from droopline.plant.model.size import ADVICE, choose_solver, require_room
from droopline.results.metrics.transients import NORMAL_BAND
from droopline.scenario.model import Scenario
from droopline.scenario.problems import listed, printable
from droopline.scenario.units import format_quantity
from droopline.studies.steady.conditions import (
    Condition,
    Island,
    Span,
    conditions,
    islands,
    planned_spans,
)
from droopline.studies.steady.phasors import NoPrediction
from droopline.studies.steady.prediction import (
    affordable_solutions,
    bus_voltages,
    operating_point,
    why_unpredictable,
)

_MOST_SPANS = 200  # searched for conditions that differ
_SLOW_BYTES = 5e8  # matrices this large are slow to make


def size_warnings(scenario: Scenario) -> list[str]:
    """Warn of a network that is slow to prepare.

    Raises ValueError for one that cannot be, or that lacks a channel which `run.record` names.
    """
    network = Network(scenario)
    recorded_channels(network, lay_out(network))
    topologies = {condition.connected for condition in _first_conditions(scenario)}
    solver = choose_solver(network)
    needed = max(require_room(network, connected, solver) for connected in topologies)
    if needed < _SLOW_BYTES or solver != "exact":
        return []
    warning = (
        f"network: preparing it takes over {needed / 1e9:.1f} GB of memory and may take many"
        f" minutes, as so much of it is coupled within one sample; to shorten that, {ADVICE}"
    )
    return [warning]


def voltage_warnings(scenario: Scenario) -> list[str]:
    """One for each kind of trouble in the droop steady state, from when it first shows."""
    found: dict[str, str] = {}
    for condition, (start, _) in _first_conditions(scenario).items():
        for island in islands(scenario, condition):
            for kind, trouble in _troubles(island):
                found.setdefault(kind, printable(f"steady state from {start:g} s: {trouble}"))
    return list(found.values())


def _first_conditions(scenario: Scenario) -> dict[Condition, Span]:
    """As many as can be solved quickly, each with its first interval."""
    spans, most = planned_spans(scenario)[:_MOST_SPANS], affordable_solutions(scenario, least=1)
    first: dict[Condition, Span] = {}
    pairs = zip(conditions(scenario, spans), spans, strict=True)
    for condition, span in itertools.takewhile(lambda _: len(first) < most, pairs):
        first.setdefault(condition, span)
    return first


def _troubles(island: Island) -> Iterator[tuple[str, str]]:
    if why_unpredictable(island):
        return
    try:
        peaks = bus_voltages(operating_point(island))
    except NoPrediction as why:
        yield "none", str(why)
        return
    level = {bus: peak / island.scenario.grid_at(bus).voltage_peak for bus, peak in peaks.items()}
    loads = [load for load in island.scenario.loads if load.p or load.q]
    loads.sort(key=lambda load: -abs(level[load.bus] - 1))
    buses = dict.fromkeys(load.bus for load in loads)
    if far := [f"{b} at {100 * level[b]:.1f} %" for b in buses if abs(level[b] - 1) > NORMAL_BAND]:
        yield (
            "level",
            f"load buses are over {100 * NORMAL_BAND:g} % off rated voltage: {listed(far)}",
        )
    if under := [e for e in loads if e.model == "power" and level[e.bus] < e.min_voltage]:
        asked = sum(e.p for e in under)
        drawn = sum(e.p * (level[e.bus] / e.min_voltage) ** 2 for e in under)
        powers = " of ".join(format_quantity(float(f"{p:.3g}"), "W") for p in (drawn, asked))
        trouble = f"constant-power load is under its min_voltage, so it draws only {powers}"
        yield "floor", f"{trouble}: {listed([load.name for load in under])}"
