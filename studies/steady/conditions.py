"""What is in circuit during each stretch of a run, and the islands that it forms."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from droopline.results.metrics.waveforms import SETTLED_SHARE
from droopline.scenario.control_keys import SETPOINTS
from droopline.scenario.graph import roots
from droopline.scenario.model import DC_PROFILES, Ibr, Load, Scenario, switched
from droopline.scenario.source_schedule import new_values

Span = tuple[float, float]  # start and end, in seconds


@dataclass(frozen=True)
class Condition:
    """All that a steady state depends on, beyond the scenario. Equal ones have equal answers."""

    connected: frozenset[str]
    blocked: frozenset[str]  # IBRs that have lost their node; their capacitors stay in circuit
    setpoints: tuple[tuple[str, str, float], ...]  # IBR or source, key, value; DC profiles' too
    demands: tuple[tuple[str, float, float], ...]  # profiled load, p, q


@dataclass(frozen=True)
class Island:
    """Elements joined by closed lines, with the set-points and demands of the moment."""

    scenario: Scenario
    blocked: frozenset[str] = frozenset()

    @property
    def driving(self) -> list[Ibr]:
        return [ibr for ibr in self.scenario.ibrs if ibr.name not in self.blocked]


def planned_spans(scenario: Scenario) -> list[Span]:
    """The intervals of a run in which nothing unforeseen happens."""
    last = scenario.steps or math.inf
    steps = {scenario.step_at(event.at) for event in scenario.events}
    edges = sorted({0, last} | {step for step in steps if step < last})
    return list(itertools.pairwise(round(n * scenario.run.sample_time, 12) for n in edges))


def conditions(
    scenario: Scenario, spans: Iterable[Span], journal: Iterable[Mapping[str, Any]] | None = None
) -> Iterator[Condition]:
    """One for each span. Spans come in order of time.

    Without a run's journal, every breaker is taken to act when it is told to.
    """
    events = scenario.events if journal is None else scenario.punctual_events
    changes = [
        (scenario.step_at(e.at), e.action, e.target, new_values(scenario, e)) for e in events
    ]
    changes += [
        (e["step"], e["action"], str(e.get("target", "")), _setpoints(e)) for e in journal or ()
    ]
    due = deque(sorted(changes, key=lambda change: change[0]))
    profiles = {load.name: np.array(load.profile) for load in scenario.loads if load.profile}
    supplies = {
        (ibr.name, key): np.array(getattr(ibr, profile))
        for ibr in scenario.ibrs
        for key, profile in DC_PROFILES.items()
        if getattr(ibr, profile)
    }
    connected, blocked = set(scenario.initially_connected()), frozenset[str]()
    setpoints: dict[tuple[str, str], float] = {}
    for start, end in spans:
        while due and due[0][0] <= scenario.step_at(start):
            _, action, target, values = due.popleft()
            own = frozenset(connected & {target})  # alone, to stay linear in a large network
            connected ^= own ^ switched(own, action, target)
            setpoints |= {(target, key): value for key, value in values.items()}
            if action == "lost":
                blocked |= {target}
            elif action in ("joined", "promote"):
                blocked -= {target}
        setpoints |= {at: _settled_mean(rows, start, end)[0] for at, rows in supplies.items()}
        demands = ((name, _settled_mean(rows, start, end)) for name, rows in profiles.items())
        yield Condition(
            frozenset(connected),
            blocked,
            tuple((*where, value) for where, value in sorted(setpoints.items())),
            tuple((name, p, q) for name, (p, q) in demands),
        )


def _setpoints(entry: Mapping[str, Any]) -> dict[str, float]:
    """Those of a journal's entry, which may have been edited."""
    given = entry.get("setpoints")
    known = given.items() if isinstance(given, dict) else ()
    return {key: value for key, value in known if key in SETPOINTS and isinstance(value, float)}


def islands(scenario: Scenario, condition: Condition) -> list[Island]:
    """Those that an IBR drives or a source feeds. Any other bus is dead."""
    changed: dict[str, dict[str, Any]] = {n: {"p": p, "q": q} for n, p, q in condition.demands}
    for name, key, value in condition.setpoints:
        changed.setdefault(name, {})[key] = value
        if key in DC_PROFILES:
            changed[name][DC_PROFILES[key]] = []
    closed = (line for line in scenario.links if line.name in condition.connected)
    root_of = roots(scenario.buses, ((line.from_bus, line.to_bus) for line in closed))
    kinds = "ibrs", "lines", "loads", "capacitors", "faults", "sources", "transformers"
    members: dict[str, dict[str, list[Any]]] = {}
    for kind in kinds:
        for element in getattr(scenario, kind):
            if element.name in condition.connected:
                root = root_of[element.buses[0]]
                now = replace(element, connected=True, **changed.get(element.name, {}))
                members.setdefault(root, {kind: [] for kind in kinds})[kind].append(now)
    found = []
    for root, elements in members.items():
        parts: dict[str, Any] = {kind: tuple(listed) for kind, listed in elements.items()}
        parts["grid"] = scenario.grid_at(root)
        found.append(Island(replace(scenario, events=(), **parts), condition.blocked))
    return [island for island in found if island.driving or island.scenario.sources]


def balanced(island: Island) -> Island:
    """With each load between two phases spread over all three."""
    loads: tuple[Load, ...] = tuple(replace(load, phases="abc") for load in island.scenario.loads)
    return replace(island, scenario=replace(island.scenario, loads=loads))


def _settled_mean(rows: Any, start: float, end: float) -> list[float]:
    """Of each of a profile's columns, over the part of the interval that is measured."""
    if math.isinf(end):
        return [float(value) for value in rows[-1, 1:]]
    first, times = end - SETTLED_SHARE * (end - start), rows[:, 0]
    edges = np.unique([first, end, *times[(times > first) & (times < end)]])
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    curves = (np.interp(middles, times, column) for column in rows.T[1:])
    return [float(np.average(curve, weights=widths)) for curve in curves]
