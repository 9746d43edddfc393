"""One island's network and outer loops, solved for their steady state by Newton's method.

Phasors are peak phase values. An unbalanced load adds the conjugates of the negative-sequence
phasors as a second half of each vector; an IBR holds that sequence at zero, behind an impedance
(negative_sequence.py).
"""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from droopline.controllers.averaged import Point, column, models
from droopline.controllers.cascade_averaged import virtual_impedance
from droopline.plant.model.network import GROUND, Network
from droopline.scenario.problems import listed
from droopline.studies.steady.conditions import Island
from droopline.studies.steady.negative_sequence import beyond_virtual

Phasors = NDArray[np.complex128]
Reals = NDArray[np.float64]

# The square of the direction, in the αβ plane, along which a branch between two phases conducts.
_AXIS_SQUARED = {"ab": cmath.exp(-1j * math.pi / 3), "bc": -1, "ca": cmath.exp(1j * math.pi / 3)}
_TIE = 1e-6  # ohm; shares negative-sequence current between IBRs on one node
_CROWDED = 200  # entries in a row of the Jacobian
_NUDGE = 2.0**-10  # V, A, W or rad, for the slopes of the outer loops
_ITERATIONS = 40
_RUNAWAY = 1e12  # V or A; singular equations end above it when rounding hides their zero pivot
_CONVERGED = 1e-7  # the largest Newton step, as a share of the largest unknown


class NoPrediction(Exception):
    """The message says why."""


@dataclass(frozen=True)
class Solution:
    """Positive-sequence phasors. A source sets their angle; or else the first IBR's d axis is 0."""

    network: Network
    omega: float
    nodes: Phasors
    # An element per driving IBR:
    v: Phasors
    i: Phasors
    u: Phasors  # of the bridge
    power: Phasors  # P + jQ, of both sequences
    angles: Reals
    point: Point  # as the loops see it
    u_negative: Phasors  # the conjugate of the bridge's negative-sequence phasor


def solve(island: Island) -> Solution:
    equations = _Equations(island)
    x = equations.start()
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            residual = equations.residual(x)
            try:
                step = _solve_sparse(equations.jacobian(x, residual), residual)
            except RuntimeError:  # singular
                break
            except MemoryError:
                raise NoPrediction("memory ran out while solving the droop equations") from None
            # Short turns keep it on the branch that a grid starting in phase would find.
            turn = np.abs(step[equations.angles]).max(initial=0)
            x = equations.moved(x, -step / max(1, 2 * turn))
            if not (np.abs(x).max() < _RUNAWAY and x[-1] > 0):
                break
            if np.abs(step).max() < _CONVERGED * np.abs(x).max():
                return equations.solution(x)
    if not island.driving:
        names = listed([source.name for source in island.scenario.sources])
        raise NoPrediction(f"no power flow was found: {names} may not carry the power asked")
    raise NoPrediction(
        "no solution of the droop equations was found: the lines may not carry the power asked,"
        " or IBRs without q_droop may share a bus"
    )


def _solve_sparse(matrix: Any, right: Reals) -> Reals:
    """The row of a bus with many lines is scaled down: as an early pivot it would fill the rest."""
    scales = np.where(np.bincount(matrix.indices, minlength=len(right)) > _CROWDED, 2.0**-60, 1)
    matrix.data *= scales[matrix.indices]
    solution: Reals = splu(matrix).solve(scales * right)
    return solution


class _Equations:
    """Unknowns: real, then imaginary parts of [node voltages, IBR currents]; IBR angles; ω."""

    def __init__(self, island: Island) -> None:
        self.network = network = Network(island.scenario)
        self.grid, self.ibrs = island.scenario.grid, island.driving
        self.sequences = 1 + any(branch.phases != "abc" for branch in network.branches)
        self.count, self.nodes = len(self.ibrs), network.nodes
        self.voltages = self.sequences * self.nodes
        self.phasors = self.voltages + self.sequences * self.count
        self.angles = slice(2 * self.phasors, -1)
        driving = [b for b in network.bridges if b.ibr.name not in island.blocked]
        self.terminals = np.array([bridge.terminal for bridge in driving], np.intp)
        self.at_ibrs = sparse.block_diag([self._pick(self.terminals)] * self.sequences, "csr")
        self.loads = [driven.load for driven in network.driven]
        self.at_loads = self._pick([network.buses[load.bus] for load in self.loads], self.voltages)
        self.demand = np.array([complex(load.p, -load.q) / 1.5 for load in self.loads], complex)
        self.rated = np.array([island.scenario.grid_at(e.bus).voltage_peak for e in self.loads])
        self.source = next(iter(island.scenario.sources), None)
        self.floor = self.rated * np.array([load.min_voltage for load in self.loads])
        self.constant = np.array([load.model == "power" for load in self.loads], bool)
        ts = island.scenario.run.sample_time
        self.outers = models("outer", self.ibrs, ts)
        self.softness = beyond_virtual(self.ibrs, ts, self.grid.omega) if self.sequences > 1 else 0
        self._gather_branches()

    def _of(self, key: str) -> Reals:
        return np.ravel(column(self.ibrs, key))

    def _pick(self, nodes: Any, columns: int | None = None) -> Any:
        return sparse.eye_array(columns or self.nodes, format="csr")[np.array(nodes, np.intp)]

    def _gather_branches(self) -> None:
        """The admittance matrix is spread @ diag(1 / (r + jωl)) @ incidence + jω capacitance."""
        branches = [b for b in self.network.branches if b.source is None]
        sources = self.network.scenario.sources
        emf = np.zeros((2, len(branches) + len(sources)), complex)
        for source in sources:
            emf[:, len(branches)] = source.phasor, source.negative_phasor.conjugate()
            branches += [b for b in self.network.branches if b.owner == source.name]
        self.emf = emf[: self.sequences].ravel()
        ground = sparse.eye_array(self.nodes + 1, self.nodes, format="csr")
        ends = np.array([(b.start, b.end) for b in branches], np.intp).reshape(-1, 2)
        ends[ends == GROUND] = self.nodes
        incidence = (
            _times(np.array([b.gain for b in branches])) @ ground[ends[:, 0]] - ground[ends[:, 1]]
        )
        self.series = np.array([(b.resistance, b.inductance) for b in branches]).reshape(-1, 2).T
        self.capacitance, self.conductance = np.zeros((2, self.voltages))
        inside = {ibr.name for ibr in self.ibrs}  # power is measured after the filter capacitor
        for shunt in self.network.shunts:
            if shunt.owner not in inside:
                self.capacitance[shunt.node :: self.nodes] += shunt.capacitance
        self.incidence, self.spread = incidence, incidence.conj().T
        if self.sequences == 2:
            mixing = np.array([_AXIS_SQUARED.get(b.phases, 0) / 2 for b in branches], complex)
            own, other = _times(1 - abs(mixing)) @ incidence, _times(mixing) @ incidence
            self.incidence = sparse.block_array(
                [[own, other], [other.conj(), own.conj()]], format="csr"
            )
            self.spread = sparse.block_diag([incidence.conj().T, incidence.T], "csr")
            for driven in self.network.driven:  # too slow to follow the negative sequence
                node = self.nodes + self.network.buses[driven.load.bus]
                self.conductance[node] += 1 / driven.resistance

    def _currents(self, omega: float, v: Any, emf: Phasors | None = None) -> Any:
        """Into the network. Voltage differences come first, so a crowded bus keeps its digits."""
        series = np.tile(1 / (self.series[0] + 1j * omega * self.series[1]), self.sequences)
        shunt = self.conductance + 1j * omega * self.capacitance
        across = self.incidence @ v if emf is None else self.incidence @ v + emf
        return self.spread @ (_times(series) @ across) + _times(shunt) @ v

    def _negative_drop(self, omega: float, own: Any, i: Any) -> Any:
        """Each IBR's negative-sequence voltage behind its impedance; empty if balanced."""
        z = virtual_impedance(self.ibrs, omega)[:, 0] + self.softness
        z = np.tile(z.conj() + _TIE, self.sequences - 1)
        return own[self.count :] + _times(z) @ i[self.count :]

    def _terminals(self, v: Phasors, i: Phasors, angles: Reals) -> Any:
        """Rows of voltage, output current, power and angle, with a column per IBR."""
        return np.array([v[self.terminals], i[: self.count], self._power(v, i), angles])

    def _point(self, terminals: Any, omega: float) -> Point:
        v, i_out, power, angles = np.atleast_3d(terminals)
        frame = np.exp(1j * angles.real)
        admittance = 1j * omega * column(self.ibrs, "filter_capacitance")
        i = i_out + admittance * v / (1 + admittance * column(self.ibrs, "damping_resistance"))
        voltage = (v + virtual_impedance(self.ibrs, omega) * i_out) / frame
        return Point(v, i, i_out, frame, power, np.full(v.shape, omega), voltage, v / frame, 0 * v)

    def _unsettled(self, terminals: Any, omega: float) -> Any:
        """The outer loops' real residuals, then their complex ones as α + jβ."""
        m = self._point(terminals, omega)
        both = np.empty((2, *m.v.shape), complex)
        for model, rows in self.outers:
            both[0, rows], both[1, rows] = model.unsettled(m.rows(rows))
        both[1] *= m.frame
        return both

    def _load_levels(self, v: Phasors) -> Reals:
        """The voltage at which each driven load would draw its demand as an impedance."""
        return np.where(self.constant, np.maximum(abs(v), self.floor), self.rated)

    def _power(self, v: Phasors, i: Phasors) -> Phasors:
        each = (1.5 * (self.at_ibrs @ v) * i.conj()).reshape(self.sequences, -1)
        return each[0] + each[1:].sum(axis=0).conj()

    def _unpack(self, x: Reals) -> tuple[Phasors, Phasors, Reals, float]:
        z = x[: self.phasors] + 1j * x[self.phasors : 2 * self.phasors]
        return z[: self.voltages], z[self.voltages :], x[self.angles], float(x[-1])

    def start(self) -> Reals:
        x = np.zeros(2 * self.phasors + self.count + 1)
        shape = self._no_load_shape()
        if self.source and not self.ibrs:
            peak = abs(self.source.phasor)
        else:
            peak = math.sqrt(2) * (self._of("voltage_setpoint") / abs(shape[self.terminals])).mean()
        x[: self.nodes], x[-1] = peak * shape.real, self.grid.omega
        x[self.phasors : self.phasors + self.nodes] = peak * shape.imag
        x[self.angles] = np.angle(shape[self.terminals])
        return x

    def _no_load_shape(self) -> Phasors:
        """Each node's voltage as transformers scale and turn it, from 1 at the reference."""
        onward: list[list[tuple[int, complex]]] = [[] for _ in range(self.nodes)]
        for b in self.network.branches:
            if GROUND not in (b.start, b.end):
                onward[b.start].append((b.end, b.gain))
                onward[b.end].append((b.start, 1 / b.gain))
        reached: list[tuple[int, complex]] = [(node, 1) for node in self.terminals[:1]]
        if source := self.source:
            reached = [(self.network.buses[source.bus], cmath.rect(1, math.radians(source.phase)))]
        shape: dict[int, complex] = {}
        while reached:
            node, value = reached.pop()
            if node not in shape:
                shape[node] = value
                reached += [(far, value * gain) for far, gain in onward[node]]
        return np.array([shape.get(node, 1) for node in range(self.nodes)], complex)

    def moved(self, x: Reals, step: Reals) -> Reals:
        """Phasors go round an arc, not along its tangent, which on a long feeder would diverge."""
        old, change = (np.concatenate(self._unpack(each)[:2]) for each in (x, step))
        at_nodes = np.nan_to_num((change[: self.nodes] / old[: self.nodes]).imag)
        parts = at_nodes, at_nodes[self.terminals]
        turns = 1j * np.concatenate([np.tile(part, self.sequences) for part in parts])
        new = (old + change - turns * old) * np.exp(turns)
        return np.concatenate([new.real, new.imag, (x + step)[2 * self.phasors :]])

    def residual(self, x: Reals) -> Reals:
        v, i, angles, omega = self._unpack(x)
        at_loads = self.at_loads @ v
        drawn = self.demand * at_loads / self._load_levels(at_loads) ** 2
        currents = self._currents(omega, v, self.emf) + self.at_loads.T @ drawn - self.at_ibrs.T @ i
        frequencies, voltages = self._unsettled(self._terminals(v, i, angles), omega)[..., 0]
        both = np.concatenate([currents, voltages, self._negative_drop(omega, self.at_ibrs @ v, i)])
        anchor = [omega - math.tau * self.source.frequency] if self.source else angles[:1]
        return np.concatenate([both.real, both.imag, frequencies.real, anchor])

    def jacobian(self, x: Reals, residual: Reals) -> Any:
        """Each d_name has a complex row per element, and a column per unknown but ω."""
        v, i, angles, omega = self._unpack(x)
        unit = sparse.eye_array(len(x) - 1, format="csr")
        d_z = unit[: self.phasors] + 1j * unit[self.phasors : 2 * self.phasors]
        d_v, d_i, d_angles = d_z[: self.voltages], d_z[self.voltages :], unit[2 * self.phasors :]
        d_own = self.at_ibrs @ d_v
        d_each = 1.5 * (_times(i.conj()) @ d_own + _times(self.at_ibrs @ v) @ d_i.conj())
        d_power = d_each[: self.count]
        if self.sequences == 2:
            d_power = d_power + d_each[self.count :].conj()

        at_loads, d_loads = self.at_loads @ v, self.at_loads @ d_v
        levels = self._load_levels(at_loads)
        following = self.constant & (levels > self.floor)
        d_squared = 2 * (_times(following * at_loads.conj()) @ d_loads).real
        d_drawn = _times(self.demand / levels**2) @ (
            d_loads - _times(at_loads / levels**2) @ d_squared
        )
        d_currents = self._currents(omega, d_v) + self.at_loads.T @ d_drawn
        d_currents -= self.at_ibrs.T @ d_i

        # An outer loop sees only its own terminals, so all IBRs can be nudged at once.
        moves = (np.eye(4)[:, None, :, None] * [_NUDGE, 1j * _NUDGE]).reshape(4, 1, 8)
        at = self._terminals(v, i, angles)[..., None]
        slopes = self._unsettled(at + moves, omega) - self._unsettled(at - moves, omega)
        d_at = d_own[: self.count], d_i[: self.count], d_power, d_angles
        d_parts = sparse.vstack([part for d in d_at for part in (d.real, d.imag)], "csr")
        d_frequencies, d_voltages = (
            sparse.hstack([_times(slope) for slope in each.T / (2 * _NUDGE)]) @ d_parts
            for each in slopes
        )
        both = sparse.vstack(
            [d_currents, d_voltages, self._negative_drop(omega, d_own, d_i)], "csr"
        )
        d_anchor = sparse.csr_array((1, len(x) - 1)) if self.source else d_angles[:1]
        rows = [both.real, both.imag, d_frequencies.real, d_anchor]
        by_omega = (self.residual(np.append(x[:-1], omega + 1e-3)) - residual) / 1e-3
        return sparse.hstack([sparse.vstack(rows), sparse.csc_array(by_omega[:, None])], "csc")

    def solution(self, x: Reals) -> Solution:
        v, i, angles, omega = self._unpack(x)
        m = self._point(self._terminals(v, i, angles), omega)
        own, inductor, power = m.v[:, 0], m.i[:, 0], m.power[:, 0]
        series = self._of("filter_resistance") + 1j * omega * self._of("filter_inductance")
        u = own + series * inductor
        negative = np.zeros_like(u)
        if self.sequences == 2:
            negative = (self.at_ibrs @ v)[self.count :]
            charging = 1j * omega * self._of("filter_capacitance") * negative
            negative = negative + series * (i[self.count :] + charging)
        return Solution(
            self.network, omega, v[: self.nodes], own, inductor, u, power, angles, m, negative
        )


def _times(factors: Any) -> Any:
    rows = np.arange(len(factors) + 1)
    return sparse.csr_array((factors, rows[:-1], rows), shape=(len(factors),) * 2)
