"""Which solver suits a network, and whether it fits in memory, judged from its graph alone."""

import contextlib
import os
import resource
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from droopline.plant.model.linear import DENSE_PRODUCT
from droopline.plant.model.network import GROUND, Network
from droopline.scenario.graph import reachable
from droopline.scenario.model import Scenario

SURELY_FITS = 500  # states and nodes together
ADVICE = 'set run.solver = "sparse", split it, or merge short lines'
# States or nodes that all affect each other. Changing it changes the digests of large scenarios.
MOST_COUPLED = 800
EXACT_LIVE = "exact_live"  # the exact solver, on only what can be energized
# About 2,000 such states, which take seconds to prepare. It decides digests too.
_AFFORDABLE_BYTES = 1e8

_SAMPLES = 48  # states whose reach stands for that of all
# At the peak of discretizing, and on the low side, so that nothing is refused that would fit.
_BYTES_PER_COUPLING = 64
_BYTES_PER_DENSE_ENTRY = 24
_SPARSE_BYTES = 1500  # for each state and node


class TooLarge(ValueError):
    """The message says how much memory is lacking."""


def require_memory(needed: float, what: str) -> None:
    """Raise TooLarge if this process can never have `needed` bytes."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(cap)
    with contextlib.suppress(OSError, ValueError):  # a container's limit, or "max"
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if needed > min(limits):
        raise TooLarge(
            f"{what} would take over {needed / 1e9:,.1f} GB of memory, and"
            f" {min(limits) / 1e9:,.1f} GB is all there is"
        )


def choose_solver(network: Network) -> str:
    """That of `run.solver`. Left to itself, it is exact unless that costs too much."""
    scenario = network.scenario
    if scenario.run.solver != "auto":
        return scenario.run.solver
    if network.size + network.nodes <= MOST_COUPLED:
        return "exact"
    whole = {scenario.initially_connected(), scenario.ever_connected()}
    if not any(_is_costly(network, connected) for connected in whole):
        return "exact"
    costly = any(_is_costly(network, connected) for connected in _live_topologies(scenario))
    return "sparse" if costly else EXACT_LIVE


def affords_exact(network: Network) -> bool:
    """Whether its live part is small enough to solve exactly, if slowly."""
    topologies = _live_topologies(network.scenario)
    return all(_least_bytes(network, connected) <= _AFFORDABLE_BYTES for connected in topologies)


def live_part(scenario: Scenario, closed: frozenset[str]) -> frozenset[str]:
    """Those of `closed` that the others join to a source."""
    elements = [(e, e.buses) for e in scenario.elements if e.name in closed]
    live = reachable(
        (bus for element, buses in elements if element.feeds for bus in buses),
        (pair for _, buses in elements for pair in pairwise(buses)),
    )
    return frozenset(element.name for element, buses in elements if buses[0] in live)


def _live_topologies(scenario: Scenario) -> set[frozenset[str]]:
    live = live_part(scenario, scenario.ever_connected())
    return {scenario.initially_connected() & live, live}


def _is_costly(network: Network, connected: frozenset[str]) -> bool:
    group, couplings = _coupling(network, connected)
    # The work of multiplying two such matrices, against that of two dense ones.
    return group > MOST_COUPLED or couplings**2 / network.size > MOST_COUPLED**3


def require_room(network: Network, connected: frozenset[str], solver: str = "exact") -> float:
    """The bytes that discretizing this topology takes at least. Raises TooLarge if they lack."""
    if network.size + network.nodes <= SURELY_FITS:
        return 0
    if solver != "exact":  # for EXACT_LIVE, the part that is solved is small
        needed: float = _SPARSE_BYTES * (network.size + network.nodes)
        require_memory(needed, "the network is too large: its equations")
        return needed
    needed = _least_bytes(network, connected)
    try:
        require_memory(needed, "its matrices")
    except TooLarge as lack:
        raise TooLarge(
            f"the network is too large: so many of its {len(network.buses):,} buses and"
            f" {len(network.branches):,} branches affect each other within one sample that {lack};"
            f" {ADVICE}"
        ) from None
    return needed


def _least_bytes(network: Network, connected: frozenset[str]) -> float:
    axes = 1 if all(b.balanced for b in network.branches if b.owner in connected) else 2
    group, couplings = (axes * count for count in _coupling(network, connected))
    dense = couplings**2 / (axes * network.size) > DENSE_PRODUCT
    side = max(group, dense * axes * network.size)
    return max(_BYTES_PER_DENSE_ENTRY * side**2, _BYTES_PER_COUPLING * couplings)


def _coupling(network: Network, connected: frozenset[str]) -> tuple[float, float]:
    """The most nodes that are solved for together, and the pairs of states that a sample joins."""
    branches = [b for b in network.branches if b.owner in connected]
    capacitance, conductance = np.zeros((2, network.nodes))
    homes = []  # the node of each state that is in circuit
    for shunt in network.shunts:
        if shunt.owner in connected:
            capacitance[shunt.node] += shunt.capacitance
            homes.append(shunt.node)
    hops: dict[tuple[int, int], tuple[float, float]] = {}
    for b in branches:
        node = b.end if b.start == GROUND else b.start
        homes += [node] * bool(b.inductance)
        if GROUND not in (b.start, b.end):
            hops[b.start, b.end] = hops[b.end, b.start] = b.resistance, b.inductance
        elif not b.inductance:
            conductance[node] += 1 / b.resistance
    start, end = np.array(list(hops), np.int32).reshape(-1, 2).T
    ohms, henries = np.array(list(hops.values())).reshape(-1, 2).T
    shape, sample_time = (network.nodes,) * 2, network.scenario.run.sample_time

    # Nodes without a capacitor are solved for together, where nothing but each other holds them.
    passive = (capacitance[start] == 0) & (capacitance[end] == 0)
    passive &= (henries == 0) | (conductance[start] + conductance[end] == 0)
    ties = sparse.csr_array((np.ones(passive.sum()), (start[passive], end[passive])), shape)
    group = float(np.bincount(csgraph.connected_components(ties)[1]).max())
    if not homes:
        return group, 0.0

    # The share of a change's reach that a hop uses up: as a wave, by diffusion, and by loss.
    c, g = capacitance[start], conductance[start]
    spent = np.sqrt(henries * c) / sample_time + np.sqrt((ohms * c + henries * g) / sample_time) / 6
    spent += np.sqrt(ohms * g) / 20 + 1e-12
    chosen = np.array(homes)[np.linspace(0, len(homes) - 1, _SAMPLES).astype(int)]
    graph = sparse.csr_array((spent, (start, end)), shape)
    reached = np.isfinite(csgraph.dijkstra(graph, indices=chosen, limit=1))
    # A state also feels those on the far side of every branch that it touches.
    reached |= (graph @ reached.T).T > 0
    reach = (reached @ np.bincount(homes, minlength=network.nodes)).mean()
    return group, float(len(homes) * reach)
