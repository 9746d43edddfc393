"""One period of an island whose bridges can make any voltage: the closed loop without switching.

The circuit is the plant's own, each loop's model comes from beside that loop, and what the loops
share is here. All follow their code line by line, less its limits, so sampling, delay and
prediction errors are in it. The period is the least in which every inner loop repeats.

The state is complex, with a column per trial. It turns with the first IBR, so a steady state is a
fixed point, and the freedom to turn the whole island leaves no mode at zero.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from droopline.controllers.averaged import Point, State, States, column, filter_weights, models
from droopline.plant.model.equations import derive
from droopline.plant.model.linear import exponential, prune
from droopline.plant.model.network import Network
from droopline.plant.model.outputs import lay_out
from droopline.plant.model.size import TooLarge, require_memory, require_room
from droopline.scenario.model import Ibr, RunSettings
from droopline.studies.steady.conditions import Island
from droopline.studies.steady.phasors import NoPrediction, Solution, virtual_impedance

Vector = NDArray[np.complex128]

MOST_STATES = 8000  # the matrices are dense
_BYTES_PER_ENTRY = 56  # the Jacobian, its copies, and both sets of complex eigenvectors
_MOST_PERIODS = 4  # of the slowest loop; over more, slow modes would alias


def delays_of(ibr: Ibr, run: RunSettings) -> tuple[int, int]:
    """Samples until a decision takes effect, with about the mean jitter; and those compensated."""
    link = math.ceil((ibr.link_delay + ibr.link_jitter / 2) / run.sample_time - 1e-9)
    return run.delay_samples + link, run.delay_samples * ibr.delay_compensation


class Averaged:
    """For a balanced island. Raises NoPrediction if it is too large for its modes to be found."""

    def __init__(self, island: Island) -> None:
        scenario, self.ibrs = island.scenario, island.driving
        self.ts, self.grid = scenario.run.sample_time, scenario.grid
        self.network = network = Network(scenario)
        self.outers, self.inners = (models(k, self.ibrs, self.ts) for k in ("outer", "inner"))
        self.exact = filter_weights(self.ibrs, self.ts, "exact")
        self.bridges = [b for b in network.bridges if b.ibr.name not in island.blocked]
        self.loads = [driven.load for driven in network.driven]
        timing = np.array([delays_of(ibr, scenario.run) for ibr in self.ibrs])
        self.delays, self.leads = timing[:, 0], timing[:, 1:]
        periods = {int(n) for inner, _ in self.inners for n in inner.periods().flat}
        self.samples = math.lcm(*periods)
        if self.samples > _MOST_PERIODS * max(periods):
            raise NoPrediction(
                f"inner loops that run every {sorted(periods)} samples share no short period"
            )
        self.depth = max(self.delays.max(), int(self.samples > 1))  # of decisions remembered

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
            "decided": (State("current loop", turning=True), names * self.depth),  # newest first
            "load voltage": (State("load", turning=True), loads),
            "load omega": (State("load"), loads),
        }
        self.ends = np.cumsum([len(elements) for _, elements in self.parts.values()])
        if (states := 2 * int(self.ends[-1])) > MOST_STATES:
            raise NoPrediction(
                f"the averaged model has {states:,} states; the limit is {MOST_STATES:,}"
            )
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
        roots = np.sqrt(network.weights)
        scale, unscale = (sparse.diags_array(d, format="csr") for d in (roots, 1 / roots))
        exact = prune(exponential(scale @ equations.derivative @ unscale * self.ts), 1e-15)
        self.transition = unscale @ exact @ scale @ equations.projection
        self.outputs = equations.outputs @ equations.projection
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
        for b in self.network.branches:
            if b.state is not None:
                impedance = complex(b.resistance, omega * b.inductance)
                circuit[b.state] = (nodes[b.start] - nodes[b.end]) / impedance
        circuit[[bridge.current for bridge in self.bridges]] = solution.i
        for model, rows in self.outers + self.inners:
            for name, value in model.near(solution.point.rows(rows)).items():
                part[model, name][:] = value
        for model, rows in self.outers:
            part[model, "angle"][:, 0] = solution.angles[rows]
        part["decided"][:, 0] = np.tile(solution.u, self.depth)
        part["load voltage"][:, 0] = nodes[[self.network.buses[load.bus] for load in self.loads]]
        part["load omega"][:] = omega
        circuit[self.load_sources] = self._load_sources(part["load voltage"])[:, 0]
        return x

    def step(self, x: Vector) -> Vector:
        for sample in range(self.samples):
            x = self._sample(x, sample)
        return x

    def _sample(self, x: Vector, sample: int) -> Vector:
        now = self.split(x)
        signals, circuit = self.outputs @ now["circuit"], now["circuit"].copy()
        new: dict[Any, Any] = {}
        m, angle = self._refer(now, new, *signals[self.sensors])
        pending = now["decided"].reshape(-1, *angle.shape)
        u = self._regulate(now, new, self._compensate(m, pending), pending, sample)
        new |= self._steer_loads(now, signals[self.load_sensors], circuit)

        decided = np.concatenate([u, now["decided"]])
        count = len(self.ibrs)
        circuit[self.sources], circuit[self.idle] = decided[self.delays * count + range(count)], 0
        new["circuit"], new["decided"] = self.transition @ circuit, decided[:-count]
        new["circuit"][self.sources] = 0

        angle = angle + m.omega * self.ts
        new |= {(model, "angle"): angle[rows] - angle[0] for model, rows in self.outers}
        back = np.exp(-1j * angle[0])
        return np.concatenate(
            [
                new[key] * back if state.turning else new[key]
                for key, (state, _) in self.parts.items()
            ]
        )

    def _refer(self, now: Any, new: Any, v: Any, i: Any, i_out: Any) -> tuple[Point, Any]:
        """As controllers/reference.pyx. Also gives the angles; the loops' states go to `new`."""
        angle, omega, voltage = np.empty(v.shape), np.empty(v.shape), np.empty_like(v)
        for model, rows in self.outers:
            angle[rows] = now[model, "angle"].real
        m = Point(v, i, i_out, np.exp(1j * angle), 1.5 * v * i_out.conj())
        for model, rows in self.outers:
            states, omega[rows], voltage[rows] = model.step(_own(model, now), m.rows(rows))
            new |= {(model, name): value for name, value in states.items()}
        reference = voltage - virtual_impedance(self.ibrs, omega) * i_out / m.frame
        error = reference - v / m.frame
        return replace(m, omega=omega, voltage=voltage, reference=reference, error=error), angle

    def _compensate(self, m: Point, pending: Any) -> Point:
        """As controllers/cascade.pyx."""
        ii, iv, iu, io, vi, vv, vu, vo = self.exact
        i, v, frame, i_out, turn = m.i, m.v, m.frame, m.i_out, np.exp(1j * m.omega * self.ts)
        for age in range(self.leads.max(), 0, -1):
            u = pending[age - 1]
            ahead = ii * i + iv * v + iu * u + io * i_out, vi * i + vv * v + vu * u + vo * i_out
            moved = *ahead, frame * turn, i_out * turn
            i, v, frame, i_out = np.where(self.leads >= age, moved, (i, v, frame, i_out))
        return replace(m, i=i, v=v, frame=frame, i_out=i_out)

    def _regulate(self, now: Any, new: Any, m: Point, pending: Any, sample: int) -> Any:
        """The bridge voltages decided. A loop that is not due keeps its states and its answer."""
        u = pending[0].copy() if self.depth else np.zeros_like(m.v)
        for model, rows in self.inners:
            due, old = sample % model.periods() == 0, _own(model, now)
            states, answer = model.step(old, m.rows(rows)) if due.any() else (old, 0)
            u[rows] = np.where(due, answer, u[rows])
            new |= {(model, name): np.where(due, states[name], old[name]) for name in old}
        return u

    def _squared_levels(self, v: Any) -> Any:
        floor = np.maximum(column(self.loads, "min_voltage"), 0.01) * self.grid.voltage_peak
        return np.maximum(abs(v), floor) ** 2

    def _load_sources(self, v: Any) -> Any:
        constant = np.array([load.model == "power" for load in self.loads], bool)[:, None]
        squared = np.where(constant, self._squared_levels(v), self.grid.voltage_peak**2)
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


def _own(model: Any, parts: Any) -> States:
    return {name: parts[model, name] for name in model.STATES}
