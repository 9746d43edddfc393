"""The state equations of a network with some set of its elements switched in.

A bus without a capacitor has no state. Where resistors reach it, its voltage follows from the
currents; where only inductors do, their currents must sum to zero, and the voltage is whatever
keeps them so. Both are solved for exactly, so no parasitic element is needed.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from droopline.plant.model.linear import Matrix, invert_semidefinite
from droopline.plant.model.network import GROUND, Branch, Network, Shunt
from droopline.plant.model.outputs import Signals

# The direction in the αβ plane along which a branch between two phases conducts.
AXES = {"ab": (math.sqrt(3) / 2, -0.5), "bc": (0.0, 1.0), "ca": (-math.sqrt(3) / 2, -0.5)}


@dataclass(frozen=True)
class Equations:
    """dz/dt = derivative z, and signals = outputs z.

    `projection` makes a state consistent with this topology while conserving flux and charge.
    With `axes` = 1 the phases are balanced and each matrix acts on α and β alike; with 2 it acts
    on the interleaved α0, β0, α1, ...
    """

    axes: int
    derivative: Matrix
    projection: Matrix
    outputs: Matrix


class _Builder:
    def __init__(self, network: Network, axes: int) -> None:
        self.network, self.axes = network, axes

    def matrix(
        self, rows: int, columns: int, blocks: Iterable[tuple[int, int, complex, str]]
    ) -> Matrix:
        """From (row, column, factor, phases), with rows and columns counted in pairs."""
        entries = []
        for row, column, factor, phases in blocks:
            row, column = row * self.axes, column * self.axes
            real, imag = factor.real, factor.imag
            if phases == "abc":
                entries += [(real, row + n, column + n) for n in range(self.axes)]
                if imag and self.axes == 2:  # with one axis, what would turn is out of circuit
                    entries += [(-imag, row, column + 1), (imag, row + 1, column)]
            else:
                axis = AXES[phases]
                across = axis[1], -axis[0]
                entries += [
                    (real * axis[m] * axis[n] + imag * axis[m] * across[n], row + m, column + n)
                    for m in range(2)
                    for n in range(2)
                ]
        values, *where = np.array(entries, dtype=float).reshape(-1, 3).T
        shape = rows * self.axes, columns * self.axes
        return sparse.csr_array((values, tuple(np.array(where, dtype=np.int32))), shape=shape)

    def select(self, columns: int, chosen: Sequence[int | None]) -> Matrix:
        blocks = ((n, column, 1.0, "abc") for n, column in enumerate(chosen) if column is not None)
        return self.matrix(len(chosen), columns, blocks)

    def diagonal(self, values: Iterable[float]) -> Matrix:
        listed = list(values)
        blocks = ((n, n, value, "abc") for n, value in enumerate(listed))
        return self.matrix(len(listed), len(listed), blocks)

    def incidence(self, branches: Sequence[Branch]) -> Matrix:
        blocks = (
            (n, node, sign, branch.phases)
            for n, branch in enumerate(branches)
            for node, sign in _ends(branch)
        )
        return self.matrix(len(branches), self.network.nodes, blocks)

    def sources(self, branches: Sequence[Branch]) -> Matrix:
        blocks = ((n, emf, b.sign, b.phases) for n, b in enumerate(branches) for emf in b.emfs)
        return self.matrix(len(branches), self.network.size, blocks)


def derive(
    network: Network,
    signals: Signals,
    connected: frozenset[str],
    invert: Callable[[Matrix], tuple[Any, Matrix]] = invert_semidefinite,
) -> Equations:
    """With `invert_implicitly`, the matrices are `Implicit`: only add and left-multiply those."""
    coils = [b for b in network.branches if b.owner in connected and b.inductance]
    resistors = [b for b in network.branches if b.owner in connected and not b.inductance]
    shunts = [s for s in network.shunts if s.owner in connected]
    build = _Builder(network, 1 if all(b.balanced for b in coils + resistors) else 2)
    size, nodes = network.size, network.nodes

    currents = build.select(size, [b.state for b in coils])
    charges = build.select(size, [s.state for s in shunts])
    a_coil, a_resistor = build.incidence(coils), build.incidence(resistors)
    a_shunt = build.select(nodes, [s.node for s in shunts])
    per_l = build.diagonal(1 / b.inductance for b in coils)
    conductances = build.diagonal(1 / b.resistance for b in resistors)
    capacitance = [0.0] * nodes
    for shunt in shunts:
        capacitance[shunt.node] += shunt.capacitance
    per_c = build.diagonal(1 / c if c else 0.0 for c in capacitance)
    passive = build.select(nodes, [node for node, c in enumerate(capacitance) if not c])

    # Node voltages: capacitors first, then what resistors fix.
    shares = build.diagonal(s.capacitance / capacitance[s.node] for s in shunts)
    held = a_shunt.T @ shares @ charges
    g = a_resistor.T @ conductances @ a_resistor
    inflow = -(a_coil.T @ currents) - a_resistor.T @ conductances @ build.sources(resistors)
    g_inverse, floating = invert(passive @ g @ passive.T)
    voltages = held + passive.T @ (g_inverse @ (passive @ (inflow - g @ held)))

    # What is left floats between inductors, whose currents obey cuts @ i = 0.
    floating = passive.T @ floating
    cuts = floating.T @ a_coil.T
    cut_inverse, _ = invert(cuts @ per_l @ cuts.T)
    drops = build.diagonal(b.resistance for b in coils) @ currents
    di = per_l @ (a_coil @ voltages + build.sources(coils) - drops)
    lift = -(cut_inverse @ (cuts @ di))
    voltages = voltages + floating @ lift
    di = di + per_l @ cuts.T @ lift
    dv = a_shunt @ per_c @ (inflow - g @ voltages)

    ramps = build.matrix(size, size, ((d.source, d.source + 1, 1.0, "abc") for d in network.driven))
    derivative = currents.T @ di + charges.T @ dv + ramps
    sources = [b.source for b in network.bridges]
    sources += [d.source + n for d in network.driven for n in range(2)]
    if network.tones:
        derivative = derivative + build.matrix(size, size, _oscillators(network))
        sources += [tone.state + n for tone in network.tones for n in range(2)]
    sources += [r.source for r in network.rectifiers]
    kept = build.select(size, sources)
    consistent = currents - per_l @ cuts.T @ (cut_inverse @ (cuts @ currents))
    projection = currents.T @ consistent + charges.T @ a_shunt @ held + kept.T @ kept

    outputs = _outputs(build, signals, connected, voltages, derivative)
    return Equations(build.axes, derivative.tocsr(), projection.tocsr(), outputs)


def _oscillators(network: Network) -> Iterator[tuple[int, int, float, str]]:
    for tone in network.tones:
        omega = abs(tone.order) * network.scenario.grid.omega
        yield tone.state, tone.state + 1, omega, "abc"
        yield tone.state + 1, tone.state, -omega, "abc"


def _outputs(
    build: _Builder,
    signals: Signals,
    connected: frozenset[str],
    voltages: Matrix,
    derivative: Matrix,
) -> Matrix:
    """Each signal as a sum of states, their derivatives and node voltages."""
    states: list[tuple[int, int, complex, str]] = []
    nodes: list[tuple[int, int, complex, str]] = []
    rates = []
    for row, probe in enumerate(signals.probes):
        states += [(row, state, 1.0, "abc") for state in probe.states]
        if isinstance(probe.voltage, Shunt):
            states.append((row, probe.voltage.state, 1.0, "abc"))
        elif probe.voltage is not None:
            nodes.append((row, probe.voltage, 1.0, "abc"))
        for part, weight in probe.currents.items():
            if isinstance(part, Shunt):
                rates.append((row, part.state, weight * part.capacitance, "abc"))
            elif part.state is not None:
                states.append((row, part.state, weight, "abc"))
            elif part.owner in connected:
                conductance = weight / part.resistance
                nodes += [(row, n, sign * conductance, part.phases) for n, sign in _ends(part)]
                states += [(row, emf, part.sign * conductance, part.phases) for emf in part.emfs]

    rows, size = len(signals.probes), build.network.size
    total = build.matrix(rows, size, states) + build.matrix(rows, size, rates) @ derivative
    return (total + build.matrix(rows, build.network.nodes, nodes) @ voltages).tocsr()


def _ends(branch: Branch) -> list[tuple[int, complex]]:
    """Its nodes, each with the factor of its voltage in the branch's."""
    return [end for end in ((branch.start, branch.gain), (branch.end, -1.0)) if end[0] != GROUND]
