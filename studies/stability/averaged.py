"""One sample of an island whose bridges can make any voltage: the closed loop without switching.

The circuit is the plant's own, and the controllers and driven loads follow their code line by
line, less their limits. So sampling, delay and prediction errors are all in it.

The state is complex, with a column per trial. It turns with the first IBR, so a steady state is a
fixed point, and the freedom to turn the whole island leaves no mode at zero.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from droopline.plant.model.equations import derive
from droopline.plant.model.linear import exponential, prune
from droopline.plant.model.network import Network
from droopline.plant.model.outputs import lay_out
from droopline.plant.model.size import TooLarge, require_memory, require_room
from droopline.studies.stability.inner_loop import InnerLoop, link_samples
from droopline.studies.steady.conditions import Island
from droopline.studies.steady.phasors import NoPrediction, Solution

State = NDArray[np.complex128]

MOST_STATES = 8000  # the matrices are dense
_BYTES_PER_ENTRY = 56  # the Jacobian, its copies, and both sets of complex eigenvectors


class Averaged:
    """For a balanced island. Raises NoPrediction if it is too large for its modes to be found."""

    def __init__(self, island: Island) -> None:
        scenario, self.ibrs = island.scenario, island.driving
        self.ts, self.grid = scenario.run.sample_time, scenario.grid
        self.network = network = Network(scenario)
        self.inner = InnerLoop(self.ibrs, self.ts)
        self.bridges = [b for b in network.bridges if b.ibr.name not in island.blocked]
        self.loads = [driven.load for driven in network.driven]
        delay = scenario.run.delay_samples
        self.leads = delay * self._of("delay_compensation")
        self.delays = np.array([delay + link_samples(ibr, self.ts) for ibr in self.ibrs])

        owners = {branch.state: branch.owner for branch in network.branches}
        owners |= {shunt.state: shunt.owner for shunt in network.shunts}
        names, loads = [ibr.name for ibr in self.ibrs], [load.name for load in self.loads]
        # Of each part of the state: the loop that it belongs to, and each entry's element.
        self.parts = {
            "circuit": ("network", [owners.get(n, "") for n in range(network.size)]),
            "power": ("droop", names),
            "angle": ("droop", names),
            "integral": ("voltage loop", names),
            "smoothed": ("voltage loop", names),
            "carry": ("current loop", names),
            "target": ("current loop", names),
            "decided": ("current loop", names * self.delays.max()),  # the newest first
            "load voltage": ("load", loads),
            "load omega": ("load", loads),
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

    def _of(self, key: str, elements: Any = None) -> Any:
        chosen = self.ibrs if elements is None else elements
        return np.array([getattr(element, key) for element in chosen], float)[:, None]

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

    def split(self, x: State) -> dict[str, Any]:
        return dict(zip(self.parts, np.split(x, self.ends[:-1]), strict=True))

    def near(self, solution: Solution) -> State:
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
        circuit[[bridge.current for bridge in self.bridges]] = part["target"][:, 0] = solution.i
        part["power"][:, 0], part["angle"][:, 0] = solution.power, solution.angles
        part["smoothed"][:, 0] = solution.i * np.exp(-1j * solution.angles)
        part["decided"][:, 0] = np.tile(solution.u, self.delays.max())
        part["load voltage"][:, 0] = nodes[[self.network.buses[load.bus] for load in self.loads]]
        part["load omega"][:] = omega
        circuit[self.load_sources] = self._load_sources(part["load voltage"])[:, 0]
        return x

    def step(self, x: State) -> State:
        now = self.split(x)
        signals, circuit = self.outputs @ now["circuit"], now["circuit"].copy()
        new, u, omega = self._control(now, *signals[self.sensors])
        new |= self._steer_loads(now, signals[self.load_sensors], circuit)

        decided = np.concatenate([u, now["decided"]])
        count = len(self.ibrs)
        circuit[self.sources], circuit[self.idle] = decided[self.delays * count + range(count)], 0
        new["circuit"], new["decided"] = self.transition @ circuit, decided[:-count]
        new["circuit"][self.sources] = 0

        angle = now["angle"].real + omega * self.ts
        new["angle"] = angle - angle[0]
        for name in ("circuit", "target", "decided", "load voltage"):
            new[name] = new[name] * np.exp(-1j * angle[0])
        return np.concatenate([new[name] for name in self.parts])

    def _control(self, now: dict[str, Any], v: Any, i: Any, i_out: Any) -> tuple[Any, Any, Any]:
        of, ts = self._of, self.ts
        smoothing = -np.expm1(-of("power_filter") * ts)
        power = now["power"] + smoothing * (1.5 * v * i_out.conj() - now["power"])
        omega = math.tau * of("frequency_setpoint") - of("p_droop") * (
            power.real - of("p_setpoint")
        )
        amplitude = math.sqrt(2) * of("voltage_setpoint")
        amplitude = amplitude - of("q_droop") * (power.imag - of("q_setpoint"))
        frame, turn = np.exp(1j * now["angle"].real), np.exp(1j * omega * ts)
        impedance = of("virtual_resistance") + 1j * omega * of("virtual_inductance")
        reference = amplitude - impedance * i_out / frame
        integral = now["integral"] + of("voltage_ki") * ts * (reference - v / frame)

        pending = now["decided"].reshape(-1, *v.shape)
        for age in range(int(self.leads.max()), 0, -1):
            moved = *self.inner.coast(i, v, pending[age - 1], i_out), frame * turn, i_out * turn
            i, v, frame, i_out = np.where(self.leads > 0, moved, (i, v, frame, i_out))

        v_ref = reference * frame
        i_ref = i_out + 1j * omega * of("model_capacitance") * v
        i_ref += of("voltage_kp") * (v_ref - v) + now["integral"] * frame
        kept = np.exp(-of("reference_filter") * ts)
        smoothed = kept * now["smoothed"] + (1 - kept) * i_ref / frame
        i_ref = smoothed * frame
        carry = now["carry"] + of("error_feedback") * (now["target"] - i) / frame
        u = self.inner.ideal(i, v, i_out, (i_ref + carry * frame) * turn, v_ref * turn)
        # An integrator with no gain stays at 0: it is no mode.
        integral, carry = integral * (of("voltage_ki") > 0), carry * (of("error_feedback") > 0)
        new = {"power": power, "integral": integral, "smoothed": smoothed, "carry": carry}
        return new | {"target": i_ref * turn}, u, omega

    def _squared_levels(self, v: Any) -> Any:
        floor = np.maximum(self._of("min_voltage", self.loads), 0.01) * self.grid.voltage_peak
        return np.maximum(abs(v), floor) ** 2

    def _load_sources(self, v: Any) -> Any:
        constant = np.array([load.model == "power" for load in self.loads], bool)[:, None]
        squared = np.where(constant, self._squared_levels(v), self.grid.voltage_peak**2)
        demand = self._of("p", self.loads) - 1j * self._of("q", self.loads)
        return v * (1 - self._of("resistance", self.network.driven) * demand / (1.5 * squared))

    def _steer_loads(self, now: dict[str, Any], measured: Any, circuit: State) -> dict[str, Any]:
        """As plant/model/driven_loads.pyx. Sets their sources in `circuit`."""
        gain = -np.expm1(-self._of("bandwidth", self.loads) * self.ts)
        error = measured - now["load voltage"]
        v = now["load voltage"] + gain * error
        slip = (error * v.conj()).imag / self._squared_levels(v)
        omega = now["load omega"].real + gain**2 / (4 * self.ts) * slip
        circuit[self.load_sources] = sources = self._load_sources(v)
        circuit[self.load_sources + 1] = 1j * omega * sources
        return {"load voltage": v * np.exp(1j * omega * self.ts), "load omega": omega}
