"""A scenario's circuit as branches and capacitors, and where each quantity lives in the state.

Every quantity is an (α, β) pair. The state holds each inductor current and capacitor voltage,
then the sources, in one layout whatever is switched in; so events need no renumbering.
"""

import math
from dataclasses import dataclass, field

from droopline.scenario.model import Ibr, Load, Scenario

GROUND = -1


@dataclass(frozen=True)
class Branch:
    """Current flows from `start` to `end`: L di/dt + R i = v_start − v_end + sign × source."""

    owner: str
    start: int
    end: int
    resistance: float
    inductance: float = 0.0
    phases: str = "abc"
    state: int | None = None  # its current, if it has inductance
    source: int | None = None
    sign: float = 1.0


@dataclass(frozen=True)
class Shunt:
    """A capacitor from a node to the star point."""

    owner: str
    node: int
    capacitance: float
    state: int


@dataclass(frozen=True)
class Bridge:
    ibr: Ibr
    capacitor: Shunt
    current: int  # state of the inductor current
    source: int  # state of the bridge voltage


@dataclass(frozen=True)
class DrivenLoad:
    """A resistor behind a source that is steered to draw the wanted power."""

    load: Load
    resistance: float
    source: int  # and its rate of change, in the next pair


@dataclass
class Network:
    scenario: Scenario
    buses: dict[str, int] = field(init=False)
    branches: list[Branch] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)
    bridges: list[Bridge] = field(default_factory=list)
    driven: list[DrivenLoad] = field(default_factory=list)
    lines: dict[str, Branch] = field(default_factory=dict)
    # Per pair of the state: its weight in stored energy, and the bus that it is nearest.
    weights: list[float] = field(default_factory=list)
    homes: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        scenario = self.scenario
        self.buses = {name: n for n, name in enumerate(scenario.buses)}
        self.nodes = len(self.buses)
        for ibr in scenario.ibrs:
            self._add_ibr(ibr)
        for line in scenario.lines:
            ends = self.buses[line.from_bus], self.buses[line.to_bus]
            self.lines[line.name] = self._add_branch(
                line.name, ends[0], *ends, line.resistance, line.inductance
            )
        for load in scenario.loads:
            if load.model == "power" or load.profile:
                self._add_driven(load)
            elif load.p or load.q:
                self._add_impedance(load)
        for capacitor in scenario.capacitors:
            bus = self.buses[capacitor.bus]
            self._add_shunt(capacitor.name, bus, bus, capacitor.capacitance)
        for fault in scenario.faults:
            bus = self.buses[fault.bus]
            resistance = fault.resistance * _share(fault.phases)
            self._add_branch(fault.name, bus, bus, GROUND, resistance, 0.0, fault.phases)

    @property
    def size(self) -> int:
        return len(self.weights)

    def _add_ibr(self, ibr: Ibr) -> None:
        bus = node = self.buses[ibr.bus]
        if ibr.coupling_inductance or ibr.coupling_resistance:
            node = self._add_node()
            self._add_branch(
                ibr.name, bus, node, bus, ibr.coupling_resistance, ibr.coupling_inductance
            )
        source = self._add_state(bus, ibr.filter_capacitance)
        current = self._add_state(bus, ibr.filter_inductance)
        impedance = ibr.filter_resistance, ibr.filter_inductance
        self.branches.append(Branch(ibr.name, GROUND, node, *impedance, "abc", current, source))
        capacitor = self._add_shunt(ibr.name, bus, node, ibr.filter_capacitance)
        self.bridges.append(Bridge(ibr, capacitor, current, source))

    def _add_impedance(self, load: Load) -> None:
        grid, bus = self.scenario.grid, self.buses[load.bus]
        # Balanced or between two phases, |Z| = (line voltage)² / |S|.
        z = 3 * grid.phase_voltage_rms**2 / complex(load.p, -load.q) * _share(load.phases)
        if load.q >= 0:
            self._add_branch(load.name, bus, bus, GROUND, z.real, z.imag / grid.omega, load.phases)
            return
        node = bus
        if load.p:
            node = self._add_node()
            self._add_branch(load.name, bus, bus, node, z.real, 0.0, load.phases)
        self._add_shunt(load.name, bus, node, -1 / (grid.omega * z.imag))

    def _add_driven(self, load: Load) -> None:
        largest = max(math.hypot(p, q) for _, p, q in load.profile or [(0, load.p, load.q)])
        if not largest:
            return
        bus, sample_time = self.buses[load.bus], self.scenario.run.sample_time
        resistance = 3 * self.scenario.grid.phase_voltage_rms**2 / largest
        source = self._add_state(bus, sample_time / resistance)
        self._add_state(bus, sample_time**3 / resistance)
        self.branches.append(Branch(load.name, bus, GROUND, resistance, source=source, sign=-1.0))
        self.driven.append(DrivenLoad(load, resistance, source))

    def _add_branch(
        self,
        owner: str,
        home: int,
        start: int,
        end: int,
        resistance: float,
        inductance: float,
        phases: str = "abc",
    ) -> Branch:
        state = self._add_state(home, inductance) if inductance else None
        self.branches.append(Branch(owner, start, end, resistance, inductance, phases, state))
        return self.branches[-1]

    def _add_shunt(self, owner: str, home: int, node: int, capacitance: float) -> Shunt:
        self.shunts.append(Shunt(owner, node, capacitance, self._add_state(home, capacitance)))
        return self.shunts[-1]

    def _add_node(self) -> int:
        self.nodes += 1
        return self.nodes - 1

    def _add_state(self, home: int, weight: float) -> int:
        self.homes.append(home)
        self.weights.append(weight)
        return self.size - 1


def _share(phases: str) -> float:
    """An impedance between two phases acts, along its own axis, as half of itself in star."""
    return 1.0 if phases == "abc" else 0.5
