"""The whole scenario, its events, and what follows from them."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Literal, get_args

from droopline.scenario.levels import phase_voltages
from droopline.scenario.model.element import Element, Interrupted
from droopline.scenario.model.ibr import Ibr
from droopline.scenario.model.network import Capacitor, Fault, Line, Load, Source, Transformer
from droopline.scenario.model.settings import Grid, RunSettings

FORMAT = 1  # of scenario files


@dataclass(frozen=True, kw_only=True)
class Event:
    at: float
    action: Literal["connect", "disconnect", "apply", "clear", "set"]  # the key in a file
    target: str  # that key's value
    setpoints: dict[str, float] = field(default_factory=dict)  # for "set": keys of its target
    ramp: float = 0.0  # s that a source takes to reach them


@dataclass(frozen=True, kw_only=True)
class Scenario:
    grid: Grid
    run: RunSettings
    ibrs: tuple[Ibr, ...]
    lines: tuple[Line, ...] = ()
    loads: tuple[Load, ...] = ()
    capacitors: tuple[Capacitor, ...] = ()
    faults: tuple[Fault, ...] = ()
    sources: tuple[Source, ...] = ()
    transformers: tuple[Transformer, ...] = ()
    events: tuple[Event, ...] = ()  # in order of time, then of the file
    title: str = ""
    warnings: tuple[str, ...] = field(default=(), compare=False)

    @property
    def elements(self) -> tuple[Element, ...]:
        return tuple(e for table in ELEMENTS for e in getattr(self, f"{table}s"))

    @property
    def buses(self) -> list[str]:
        """Bus names, in order of first mention."""
        return list(dict.fromkeys(bus for e in self.elements for bus in e.buses))

    @property
    def links(self) -> tuple[Line | Transformer, ...]:
        """The elements that join two buses."""
        return *self.lines, *self.transformers

    def grid_at(self, bus: str) -> Grid:
        """The ratings of a bus: the grid's, unless a transformer gives it another voltage."""
        return self._grids.get(bus, self.grid)

    @cached_property
    def _grids(self) -> dict[str, Grid]:
        windings = (
            winding
            for e in self.transformers
            for winding in ((e.from_bus, e.from_voltage), (e.to_bus, e.to_voltage))
        )
        rated = phase_voltages(windings, ((e.from_bus, e.to_bus) for e in self.lines))
        return {bus: replace(self.grid, phase_voltage_rms=rms) for bus, rms in rated.items()}

    @cached_property
    def self_timed(self) -> frozenset[str]:
        """The elements whose breakers choose their instant. A run's journal says when they act."""
        elements = (e for e in self.elements if isinstance(e, Interrupted))
        return frozenset(e.name for e in elements if e.self_timed)

    @property
    def punctual_events(self) -> list[Event]:
        """The events that take effect at their own time."""
        return [e for e in self.events if e.action == "set" or e.target not in self.self_timed]

    @property
    def steps(self) -> int | None:
        """Length of the run in samples; None if it goes on until stopped."""
        return None if math.isinf(self.run.duration) else self.step_at(self.run.duration)

    def step_at(self, time: float) -> int:
        """The sample nearest to `time`."""
        return round(time / self.run.sample_time)

    def initially_connected(self) -> frozenset[str]:
        return frozenset(e.name for e in self.elements if e.connected)

    def ever_connected(self) -> frozenset[str]:
        """The elements that are in circuit at some time, unless an operator acts."""
        closed = (switched(frozenset(), event.action, event.target) for event in self.events)
        return self.initially_connected().union(*closed)


_HELD = [held for f in fields(Scenario) for held in get_args(f.type)[:1]]
ELEMENTS: dict[str, type[Element]] = {k.table: k for k in _HELD if issubclass(k, Element)}
ACTIONS = {  # and the tables whose elements each can act on
    action: [table for table, kind in ELEMENTS.items() if action in kind.actions]
    for action in get_args(Event.__annotations__["action"])
}


def switched(connected: frozenset[str], action: str, target: str) -> frozenset[str]:
    """The elements in circuit after an action; one that switches nothing changes nothing."""
    if action in ("connect", "apply"):
        return connected | {target}
    if action in ("disconnect", "clear"):
        return connected - {target}
    return connected
