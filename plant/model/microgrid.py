"""The circuit together with its switches: what is connected now, and what happens next."""

import cmath
import functools
import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from droopline.plant.model.circuit import Circuit
from droopline.plant.model.network import Network
from droopline.plant.model.outputs import lay_out
from droopline.plant.model.topology import DROPPED, discretize
from droopline.scenario.model import Scenario, switched

Action = tuple[str, str]  # as in an event: ("connect", "load4")

_KEPT_TOPOLOGIES = 32
_KEPT_SWITCHINGS = 256
_LIVE = 0.5  # per unit; a lower voltage is not another source's
NEVER = 2**62
_NO_EDGES = np.empty((0, 4), np.int64)


@dataclass(frozen=True)
class Switching:
    step: int
    action: str
    target: str
    angle: float = 0.0  # degrees between the ends of a line as it closed, if both were live


class Microgrid:
    def __init__(self, scenario: Scenario, dropped: float = DROPPED) -> None:
        self.scenario = scenario
        self.network = Network(scenario)
        self.signals = lay_out(self.network)
        self.circuit = Circuit(self.network, self.signals)
        self.topology = functools.lru_cache(_KEPT_TOPOLOGIES)(
            functools.partial(discretize, self.network, self.signals, dropped=dropped)
        )
        by_step: dict[int, list[Action]] = {}
        for event in scenario.events:
            if event.action != "set":
                step = scenario.step_at(event.at)
                by_step.setdefault(step, []).append((event.action, event.target))
        self._events = deque(sorted(by_step.items()))
        self._lines = {line.name: line for line in scenario.lines}
        self.switchings: deque[Switching] = deque(maxlen=_KEPT_SWITCHINGS)  # the latest
        self.connected = scenario.initially_connected()
        self._expects_edges = False
        self.circuit.switch_to(self.topology(self.connected))

    @property
    def next_event(self) -> int:
        return self._events[0][0] if self._events else NEVER

    def prepare(self, edges: bool = False) -> None:
        """Discretize the coming topologies now, so that an event does not stall a paced run.

        With `edges`, neither does the first edge inside a sample.
        """
        connected, self._expects_edges = self.connected, edges
        if edges:
            self.circuit.prepare_edges()
        for step, actions in self._events:
            full = self.topology.cache_info().currsize == _KEPT_TOPOLOGIES
            if full or step >= (self.scenario.steps or NEVER):
                return
            connected = _after(connected, actions)
            topology = self.topology(connected)
            if edges:
                topology.edge_responses()

    def apply_due_events(self) -> None:
        if self.next_event == self.circuit.step:
            self.switch(self._events.popleft()[1])

    def switch(self, actions: Sequence[Action]) -> None:
        """Carry out actions at one instant, between two steps."""
        connected = _after(self.connected, actions)
        if connected == self.connected:
            return
        for action, target in actions:
            if (target in connected) != (target in self.connected):
                angle = self._angle_across(target) if target in connected else 0.0
                self.switchings.append(Switching(self.circuit.step, action, target, angle))
        topology = self.topology(connected)
        for bridge in self.network.bridges:
            if bridge.ibr.name in connected and bridge.ibr.name not in self.connected:
                # An ideal synchronizer: the breaker closes on a capacitor at the bus's voltage.
                voltage = self.circuit.signal(self.signals.of_bus[bridge.ibr.bus])
                self.circuit.pairs[bridge.capacitor.state] = voltage
        self.connected = connected
        self.circuit.switch_to(topology)
        if self._expects_edges:
            self.circuit.prepare_edges()

    def _angle_across(self, name: str) -> float:
        if not (line := self._lines.get(name)):
            return 0.0
        near, far = (
            self.circuit.signal(self.signals.of_bus[bus]) for bus in (line.from_bus, line.to_bus)
        )
        live = min(abs(near), abs(far)) > _LIVE * self.scenario.grid.voltage_peak
        return abs(math.degrees(cmath.phase(near / far))) if live else 0.0

    def drive(
        self, switching: NDArray[np.uint8], edges: NDArray[np.int64] = _NO_EDGES
    ) -> NDArray[np.float32]:
        """Step open loop through rows of switch positions, and through the scenario's events.

        `edges` are those inside these samples, as in edges.npy.
        """
        blocks = [np.empty((0, self.circuit.columns), dtype=np.float32)]
        while len(switching):
            self.apply_due_events()
            count = min(len(switching), self.next_event - self.circuit.step)
            due = np.searchsorted(edges[:, 0], self.circuit.step + count)
            rows = np.ascontiguousarray(switching[:count])
            blocks.append(self.circuit.drive(rows, np.ascontiguousarray(edges[:due])))
            switching, edges = switching[count:], edges[due:]
        return np.concatenate(blocks)

    def resume(
        self, step: int, checkpoint: NDArray[np.uint8], operated: Iterable[tuple[int, Action]]
    ) -> None:
        """Jump to a checkpoint, given what operators did before it."""
        history = [(at, [action]) for at, action in operated]
        scheduled = []
        while self.next_event < step:
            scheduled.append(self._events.popleft())
        for _, actions in sorted(scheduled + history, key=lambda entry: entry[0]):
            self.connected = _after(self.connected, actions)
        self.circuit.switch_to(self.topology(self.connected))
        self.circuit.restore(step, checkpoint)


def _after(connected: frozenset[str], actions: Iterable[Action]) -> frozenset[str]:
    for action, target in actions:
        connected = switched(connected, action, target)
    return connected
