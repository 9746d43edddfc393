"""One period of an island whose bridges can make any voltage: the closed loop without switching.

The circuit is the plant's own, each loop's model comes from beside that loop, and what the loops
share from cascade_averaged.py. All follow their code line by line, less its limits, so sampling,
delay and prediction errors are in it. The period is the least in which every loop repeats.

The state is complex, with a column per trial. It turns with the source, or else the first IBR, so
a steady state is a fixed point, and the freedom to turn the whole island leaves no mode at zero.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from droopline.controllers.averaged import State, column
from droopline.controllers.cascade_averaged import Cascades
from droopline.plant.model.equations import derive
from droopline.plant.model.linear import exponential, prune
from droopline.plant.model.network import Network
from droopline.plant.model.outputs import lay_out
from droopline.plant.model.size import TooLarge, require_memory, require_room
from droopline.studies.steady.conditions import Island
from droopline.studies.steady.phasors import NoPrediction, Solution

Vector = NDArray[np.complex128]

MOST_STATES = 8000  # the matrices are dense
_BYTES_PER_ENTRY = 56  # the Jacobian, its copies, and both sets of complex eigenvectors
_MOST_PERIODS = 4  # of the slowest loop; over more, slow modes would alias
_SHORT = 2e-3  # s; control periods may take this long to repeat, however many they are


class Averaged:
    """For a balanced island. Raises NoPrediction if it is too large for its modes to be found.

    `same_circuit` is a model of this island with other gains, whose matrices are then shared.
    """

    def __init__(self, island: Island, same_circuit: "Averaged | None" = None) -> None:
        scenario, self.ibrs = island.scenario, island.driving
        self.ts, self.grid = scenario.run.sample_time, scenario.grid
        network = same_circuit.network if same_circuit else Network(scenario)
        self.network: Network = network
        self.cascades = cascades = Cascades(self.ibrs, self.ts)
        self.outers, self.inners = cascades.outers, cascades.inners
        self.bridges = [b for b in network.bridges if b.ibr.name not in island.blocked]
        self.loads = [driven.load for driven in network.driven]
        self.rated = np.array([scenario.grid_at(e.bus).voltage_peak for e in self.loads])[:, None]
        periods = {
            int(n) for each in (cascades.periods, *cascades.inner_periods) for n in each.flat
        }
        self.samples = math.lcm(*periods)
        short = cascades.periods.max() > 1 and self.samples * self.ts <= _SHORT * (1 + 1e-9)
        if self.samples > _MOST_PERIODS * max(periods) and not short:
            raise NoPrediction(
                f"inner loops that run every {sorted(periods - {1})} samples share no short period"
            )
        self.depth = int(cascades.delays.max())  # of decisions remembered

        owners = {branch.state: branch.owner for branch in network.branches}
        owners |= {shunt.state: shunt.owner for shunt in network.shunts}
        names, loads = [ibr.name for ibr in self.ibrs], [load.name for load in self.loads]
        # Each part of the state, with each entry's element. A loop's has the key (model, name).
        self.parts: dict[Any, tuple[State, list[str]]] = {
            "circuit": (
                State("network", turning=True),
                [owners.get(n, "") for n in range(network.size)],
            )
        }
        for model, rows in self.outers + self.inners:
            own = [names[n] for n in rows]
            self.parts |= {(model, name): (state, own) for name, state in model.STATES.items()}
            if (model, rows) in self.outers:
                self.parts[model, "angle"] = State(model.LOOP, nudge=1e-5), own
        self.parts |= {
            "decided": (State("current loop", turning=True), names * self.depth),  # oldest first
            "steady current": (State("output current filter"), names * cascades.splits),
            "load voltage": (State("load", turning=True), loads),
            "load omega": (State("load"), loads),
        }
        self.ends = np.cumsum([len(elements) for _, elements in self.parts.values()])
        if (states := 2 * int(self.ends[-1])) > MOST_STATES:
            raise NoPrediction(
                f"the averaged model has {states:,} states; the limit is {MOST_STATES:,}"
            )
        if same_circuit:
            vars(self).update(vars(same_circuit) | vars(self))
            return
        try:
            require_memory(_BYTES_PER_ENTRY * (2 * network.size) ** 2, "the modes")
            require_room(network, scenario.initially_connected())
        except TooLarge as why:
            raise NoPrediction(str(why)) from None
        self._discretize(island)

    def _discretize(self, island: Island) -> None:
        network, signals = self.network, lay_out(self.network)
        open_ends = {b.source for b in network.bridges if b.ibr.name in island.blocked}
        network.branches = [b for b in network.branches if b.source not in open_ends]
        equations = derive(network, signals, island.scenario.initially_connected())
        roots = np.repeat(np.sqrt(network.weights), equations.axes)
        scale, unscale = (sparse.diags_array(d, format="csr") for d in (roots, 1 / roots))
        exact = prune(exponential(scale @ equations.derivative @ unscale * self.ts), 1e-15)
        self.transition = unscale @ exact @ scale @ equations.projection
        self.outputs = equations.outputs @ equations.projection
        if equations.axes == 2:  # a phase shift, which is a complex factor on α + jβ
            self.transition, self.outputs = (
                (m := each.tocsc()[:, ::2].tocsr())[::2] + 1j * m[1::2]
                for each in (self.transition, self.outputs)
            )
        rows = [3 * n for n, b in enumerate(network.bridges) if b.ibr.name not in island.blocked]
        self.sensors = np.array(rows) + np.arange(3)[:, None]
        self.load_sensors = [signals.of_bus[load.bus] for load in self.loads]
        self.sources = [bridge.source for bridge in self.bridges]
        self.load_sources = np.array([driven.source for driven in network.driven], np.intp)
        self.idle = list(open_ends)

    def split(self, x: Vector) -> dict[Any, Any]:
        return dict(zip(self.parts, np.split(x, self.ends[:-1]), strict=True))

    def near(self, solution: Solution) -> Vector:
        """A state close to the fixed point, from the phasor solution."""
        x = np.zeros((self.ends[-1], 1), complex)
        part, omega = self.split(x), solution.omega
        circuit, nodes = part["circuit"][:, 0], np.append(solution.nodes, 0)  # ground is node −1
        for shunt in self.network.shunts:
            circuit[shunt.state] = nodes[shunt.node]
        emfs = {tone.source.name: tone.source.phasor for tone in self.network.tones}
        for b in self.network.branches:
            if b.state is not None:
                impedance = complex(b.resistance, omega * b.inductance)
                across = b.gain * nodes[b.start] - nodes[b.end] + emfs.get(b.owner, 0)
                circuit[b.state] = across / impedance
        circuit[[bridge.current for bridge in self.bridges]] = solution.i
        for model, rows in self.outers + self.inners:
            for name, value in model.near(solution.point.rows(rows)).items():
                part[model, name][:] = value
        for model, rows in self.outers:
            part[model, "angle"][:, 0] = solution.angles[rows]
        starts = np.arange(-self.depth, 0)[:, None] + self.cascades.delays
        part["decided"][:, 0] = (solution.u * np.exp(1j * omega * self.ts * starts)).ravel()
        if self.cascades.splits:
            part["steady current"][:] = solution.point.i_out / solution.point.frame
        part["load voltage"][:, 0] = nodes[[self.network.buses[load.bus] for load in self.loads]]
        part["load omega"][:] = omega
        circuit[self.load_sources] = self._load_sources(part["load voltage"])[:, 0]
        return x

    def step(self, x: Vector) -> Vector:
        now, count, trials = self.split(x), len(self.ibrs), x.shape[1]
        decided = np.zeros((self.depth + self.samples, count, trials), complex)
        decided[: self.depth] = now["decided"].reshape(self.depth, count, trials)
        for sample in range(self.samples):
            circuit = now["circuit"].copy()
            for tone in self.network.tones:
                hertz = tone.source.frequency
                circuit[tone.state] = tone.source.phasor * np.exp(
                    1j * math.tau * hertz * self.ts * sample
                )
                circuit[tone.state + 1] = 1j * hertz / self.grid.frequency * circuit[tone.state]
            signals, first = self.outputs @ circuit, self.depth + sample
            self.cascades.exchange(now, signals[self.sensors], decided, first, sample)
            if self.loads:
                now |= self._steer_loads(now, signals[self.load_sensors], circuit)
            circuit[self.sources] = decided[first - self.cascades.delays, range(count)]
            circuit[self.idle] = 0
            now["circuit"] = self.transition @ circuit
            now["circuit"][self.sources] = 0
        now["decided"] = decided[self.samples :].reshape(-1, trials)

        angle = now[self.outers[0][0], "angle"][0].real  # of the first IBR
        for tone in self.network.tones:
            angle = math.tau * tone.source.frequency * self.ts * self.samples
            now["circuit"][tone.state : tone.state + 2] = 0
        now |= {(model, "angle"): now[model, "angle"].real - angle for model, _ in self.outers}
        back = np.exp(-1j * angle)
        return np.concatenate(
            [
                now[key] * back if state.turning else now[key]
                for key, (state, _) in self.parts.items()
            ]
        )

    def _squared_levels(self, v: Any) -> Any:
        floor = np.maximum(column(self.loads, "min_voltage"), 0.01) * self.rated
        return np.maximum(abs(v), floor) ** 2

    def _load_sources(self, v: Any) -> Any:
        constant = np.array([load.model == "power" for load in self.loads], bool)[:, None]
        squared = np.where(constant, self._squared_levels(v), self.rated**2)
        demand = column(self.loads, "p") - 1j * column(self.loads, "q")
        return v * (1 - column(self.network.driven, "resistance") * demand / (1.5 * squared))

    def _steer_loads(self, now: dict[str, Any], measured: Any, circuit: Vector) -> dict[str, Any]:
        """As plant/model/driven_loads.pyx. Sets their sources in `circuit`."""
        gain = -np.expm1(-column(self.loads, "bandwidth") * self.ts)
        error = measured - now["load voltage"]
        v = now["load voltage"] + gain * error
        slip = (error * v.conj()).imag / self._squared_levels(v)
        omega = now["load omega"].real + gain**2 / (4 * self.ts) * slip
        circuit[self.load_sources] = sources = self._load_sources(v)
        circuit[self.load_sources + 1] = 1j * omega * sources
        return {"load voltage": v * np.exp(1j * omega * self.ts), "load omega": omega}
