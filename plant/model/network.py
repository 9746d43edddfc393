"""A scenario's circuit as branches and capacitors, and where each quantity lives in the state.

Every quantity is an (α, β) pair. The state holds each inductor current and capacitor voltage,
then the sources, in one layout whatever is switched in; so events need no renumbering.
"""

import importlib
from dataclasses import dataclass, field

from droopline.scenario.model import ELEMENTS, Ibr, Load, Scenario, Source

GROUND = -1


@dataclass(frozen=True)
class Branch:
    """Current flows from `start` to `end`: L di/dt + R i = gain v_start − v_end + sign source."""

    owner: str
    start: int
    end: int
    resistance: float
    inductance: float = 0.0
    phases: str = "abc"
    state: int | None = None  # its current, if it has inductance
    source: int | None = None
    sign: float = 1.0
    harmonics: tuple[int, ...] = ()  # states that add to `source`
    gain: complex = 1.0  # of an ideal transformer at its start

    @property
    def emfs(self) -> tuple[int, ...]:
        """The states whose sum drives it."""
        return () if self.source is None else (self.source, *self.harmonics)

    @property
    def balanced(self) -> bool:
        """Whether it acts on α and β alike, and on each apart."""
        return self.phases == "abc" and not self.gain.imag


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
    terminal: int  # the node after the inductor


@dataclass(frozen=True)
class Rectifier:
    """An inductor behind a source that rectifiers.pyx sets as the diodes would."""

    load: Load
    current: int
    source: int


@dataclass(frozen=True)
class DrivenLoad:
    """A resistor behind a source that is steered to draw the wanted power."""

    load: Load
    resistance: float
    source: int  # and its rate of change, in the next pair


@dataclass(frozen=True)
class Tone:
    """One frequency of a source's voltage; sources.pyx steers it."""

    source: Source
    order: int  # negative for a negative sequence
    share: float  # of the fundamental
    state: int  # and its rate of change over its rated angular frequency, in the next pair


@dataclass(frozen=True)
class Probe:
    """A recorded three-phase signal: a weighted sum of currents, or a voltage."""

    home: int  # the bus that it is nearest
    currents: dict[Branch | Shunt, complex] = field(default_factory=dict)
    voltage: Shunt | int | None = None  # of a capacitor, or of a node
    states: tuple[int, ...] = ()  # that add up to a source's voltage


class Network:
    """Filled by the modules in elements/. The buses are the first nodes."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.buses = {name: n for n, name in enumerate(scenario.buses)}
        self.nodes = len(self.buses)
        self.branches: list[Branch] = []
        self.shunts: list[Shunt] = []
        self.bridges: list[Bridge] = []
        self.driven: list[DrivenLoad] = []
        self.tones: list[Tone] = []
        self.rectifiers: list[Rectifier] = []
        self.levels: list[str] = []  # channels of DC voltages
        self.probes: dict[str, Probe] = {}  # by channel, less its phase: "load1.i"
        # Per pair of the state: its weight in stored energy, and the bus that it is nearest.
        self.weights: list[float] = []
        self.homes: list[int] = []
        modules = {
            kind: importlib.import_module(f"{__package__}.elements.{table}")
            for table, kind in ELEMENTS.items()
        }
        for element in scenario.elements:
            modules[type(element)].add(self, element)

    @property
    def size(self) -> int:
        return len(self.weights)

    def add_branch(
        self,
        owner: str,
        home: int,
        start: int,
        end: int,
        resistance: float,
        inductance: float,
        phases: str = "abc",
    ) -> Branch:
        """A series RL between two nodes, near the bus `home`."""
        state = self.add_state(home, inductance) if inductance else None
        self.branches.append(Branch(owner, start, end, resistance, inductance, phases, state))
        return self.branches[-1]

    def add_shunt(self, owner: str, home: int, node: int, capacitance: float) -> Shunt:
        """A capacitor at a node, near the bus `home`."""
        self.shunts.append(Shunt(owner, node, capacitance, self.add_state(home, capacitance)))
        return self.shunts[-1]

    def add_node(self) -> int:
        """A node inside an element."""
        self.nodes += 1
        return self.nodes - 1

    def add_state(self, home: int, weight: float) -> int:
        """Room for a pair in the state; returns its place."""
        self.homes.append(home)
        self.weights.append(weight)
        return self.size - 1


def star_share(phases: str) -> float:
    """An impedance between two phases acts, along its own axis, as half of itself in star."""
    return 1.0 if phases == "abc" else 0.5
