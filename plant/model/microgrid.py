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
from droopline.plant.model.energized import energize
from droopline.plant.model.equations import AXES
from droopline.plant.model.jumps import jumps
from droopline.plant.model.legs import Legs
from droopline.plant.model.network import Network
from droopline.plant.model.outputs import lay_out
from droopline.plant.model.rectifiers import Rectifiers
from droopline.plant.model.size import EXACT_LIVE, affords_exact, choose_solver, live_part
from droopline.plant.model.topology import DROPPED, Topology, discretize
from droopline.plant.model.variants import Alterations, altered, variant
from droopline.scenario.model import Scenario, Source, Tie, Transformer, switched
from droopline.scenario.nonlinear import has_dc_link
from droopline.scenario.source_schedule import impedances

Action = tuple[str, str]  # as in an event: ("connect", "load4")

# A breaker's first pole opens, and these phases go on conducting.
POLE_ACTIONS = {"open_a": "bc", "open_b": "ca", "open_c": "ab"}

_KEPT_TOPOLOGIES = 32
_KEPT_SWITCHINGS = 256
_LIVE = 0.5  # per unit; a lower voltage is not another source's
NEVER = 2**62
POOR_SOLUTION = 1e-3  # as Microgrid.solver_error
_NO_EDGES = np.empty((0, 4), np.int64)


@dataclass(frozen=True)
class Switching:
    step: int
    action: str
    target: str
    angle: float = 0.0  # degrees between the ends of a line as it closed, if both were live


class Microgrid:
    def __init__(self, scenario: Scenario, dropped: float = DROPPED, solver: str = "") -> None:
        self.scenario = scenario
        self.network = Network(scenario)
        self.signals = lay_out(self.network)
        imperfect = any(ibr.dead_time or has_dc_link(ibr) for ibr in scenario.ibrs)
        self.circuit = Circuit(
            self.network,
            self.signals,
            Legs(self.network, self.signals) if imperfect else None,
            Rectifiers(self.network, self.signals) if self.network.rectifiers else None,
        )
        network, signals = self.network, self.signals
        self.solver = solver = solver or choose_solver(network)
        self.solver_error = 0.0  # the worst of any topology so far
        self._ever_connected = scenario.ever_connected()
        method = "exact" if solver == EXACT_LIVE else solver
        self._topologies = functools.lru_cache(_KEPT_TOPOLOGIES)(
            lambda connected, alterations: discretize(
                *variant(network, signals, alterations), connected, dropped, method
            )
        )
        self._alterations: Alterations = frozenset()
        self._impedances = {
            source.name: impedances(scenario, source) for source in scenario.sources
        }
        by_step: dict[int, list[Action]] = {}
        for event in scenario.punctual_events:
            if event.action != "set":
                step = scenario.step_at(event.at)
                by_step.setdefault(step, []).append((event.action, event.target))
        for name, stairs in self._impedances.items():
            for step in stairs:
                by_step.setdefault(step, []).append(("set", name))
        for step in jumps(scenario) if solver == "sparse" else ():
            by_step.setdefault(step, [])
        self._events = deque(sorted(by_step.items()))
        self._ties = {e.name: e for e in scenario.elements if isinstance(e, Tie)}
        self.switchings: deque[Switching] = deque(maxlen=_KEPT_SWITCHINGS)  # the latest
        self.connected = scenario.initially_connected()
        self._expects_edges = False
        if any(source.connected for source in scenario.sources):
            energize(network, signals, self.connected, self.circuit.pairs)
        self.circuit.switch_to(self.topology(self.connected))

    def topology(self, connected: frozenset[str]) -> Topology:
        """With the sources' strengths and the breakers' poles as they are now."""
        return self._topology(connected, self._alterations)

    @property
    def next_event(self) -> int:
        return self._events[0][0] if self._events else NEVER

    def _topology(self, connected: frozenset[str], alterations: Alterations) -> Topology:
        """What nothing can have energized is left out, and its signals are zero.

        Only "exact" keeps that, since leaving it out would change the last bits of the rest.
        """
        ever_connected = self._ever_connected | connected
        if self.solver != "exact":
            connected &= live_part(self.scenario, ever_connected)
        topology = self._topologies(connected, alterations)
        self._ever_connected = ever_connected
        self.solver_error = max(self.solver_error, topology.step_error, topology.transient_error)
        return topology

    def prepare(self, edges: bool = False) -> None:
        """Discretize the coming topologies now, so that an event does not stall a paced run.

        With `edges`, neither does the first edge inside a sample.
        """
        edges = edges or any(ibr.dead_time for ibr in self.scenario.ibrs)  # it uses their tables
        connected, self._expects_edges = self.connected, edges
        if edges:
            self.circuit.prepare_edges()
        alterations = self._alterations
        for step, actions in (event for event in self._events if event[1]):
            full = self._topologies.cache_info().currsize == _KEPT_TOPOLOGIES
            if full or step >= (self.scenario.steps or NEVER):
                return
            connected = _after(connected, actions)
            alterations = self._altered(alterations, step, actions)
            topology = self._topology(connected, alterations)
            if edges:
                topology.edge_responses()

    def apply_due_events(self) -> None:
        if self.next_event == self.circuit.step:
            self.switch(self._events.popleft()[1])

    def switch(self, actions: Sequence[Action]) -> None:
        """Carry out actions at one instant, between two steps."""
        self.circuit.note_jump(self.circuit.step)
        connected = _after(self.connected, actions)
        alterations = self._altered(self._alterations, self.circuit.step, actions)
        if (connected, alterations) == (self.connected, self._alterations):
            return
        self._alterations = alterations
        for action, target in actions:
            if action in POLE_ACTIONS:
                self._chop(target, complex(*AXES[POLE_ACTIONS[action]]))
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

    def _altered(
        self, alterations: Alterations, step: int, actions: Iterable[Action]
    ) -> Alterations:
        for action, target in actions:
            if action == "set":
                ohms, henries = self._impedances[target][step]
                alterations = altered(alterations, target, resistance=ohms, inductance=henries)
            else:
                alterations = altered(alterations, target, phases=POLE_ACTIONS.get(action))
        return alterations

    def _chop(self, owner: str, axis: complex) -> None:
        """Drop what an opening pole's current has gained in the sample since its zero."""
        pairs = self.circuit.pairs
        for branch in self.network.branches:
            if branch.owner == owner and branch.state is not None:
                pairs[branch.state] = axis * (complex(pairs[branch.state]) / axis).real

    def sides(self, tie: Tie) -> tuple[complex, complex]:
        """The voltages on either side of its open breaker, in per unit."""
        signals = [self.signals.of_bus[bus] for bus in tie.buses]
        if isinstance(tie, Source):
            signals.append(self.signals.channels[f"{tie.name}.v_a"] // 3)
        rated = self.scenario.grid_at(tie.buses[-1]).voltage_peak
        near, far = (self.circuit.signal(signal) / rated for signal in signals)
        return near * (tie.gain if isinstance(tie, Transformer) else 1), far

    def _angle_across(self, name: str) -> float:
        if not (tie := self._ties.get(name)):
            return 0.0
        near, far = self.sides(tie)
        live = min(abs(near), abs(far)) > _LIVE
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
        for at, actions in sorted(scheduled + history, key=lambda entry: entry[0]):
            self._alterations = self._altered(self._alterations, at, actions)
            self.connected = _after(self.connected, actions)
            self._ever_connected |= self.connected
        self.circuit.switch_to(self.topology(self.connected))
        self.circuit.restore(step, checkpoint)
        self.circuit.note_jump(max((at for at, _ in scheduled + history), default=0))


def grid_for_run(scenario: Scenario) -> Microgrid:
    """Left to choose, it gives up a sparse solver that would be off, if it can afford to."""
    grid = Microgrid(scenario)
    if scenario.run.solver == "auto" and grid.solver == "sparse" and affords_exact(grid.network):
        grid.prepare()
        if grid.solver_error > POOR_SOLUTION:
            return Microgrid(scenario, solver=EXACT_LIVE)
    return grid


def _after(connected: frozenset[str], actions: Iterable[Action]) -> frozenset[str]:
    for action, target in actions:
        connected = switched(connected, action, target)
    return connected
