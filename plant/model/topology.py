"""One topology, discretized by either solver and packed for the compiled plant."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from droopline.plant.model.circuit import Operator
from droopline.plant.model.commutation import Commutation, commutation
from droopline.plant.model.edges import PARTS, EdgeResponses, edge_responses, tabulate_responses
from droopline.plant.model.equations import derive
from droopline.plant.model.implicit import Implicit, invert_implicitly
from droopline.plant.model.jumps import steering_error
from droopline.plant.model.linear import Matrix, Product, exponential, norm_bound, product, prune
from droopline.plant.model.network import Network
from droopline.plant.model.outputs import Signals
from droopline.plant.model.rational import (
    OPENING_PARTS,
    SPLITS,
    compile_product,
    compile_step,
    energy_norm,
    step_errors,
    unit,
)
from droopline.plant.model.ringing import Ringing
from droopline.plant.model.size import ADVICE, TooLarge, require_room
from droopline.plant.model.sweeps import Sweep

# Couplings weaker than this, in energy-scaled states, are dropped. Influence dies away within a
# few buses in one sample, so the cost of a step grows linearly with the network.
DROPPED = 1e-11
_GOOD_STEP = 3e-5  # a sample is split until `step_error` is within this
_GOOD_TRANSIENT = 1e-4  # and `transient_error` within this
_PANEL = 8  # rows computed together; as in kernel.h


@dataclass(frozen=True)
class Topology:
    transition: Operator
    opening: Operator  # the transition for the first two samples after a switch
    projection: Operator
    outputs: Operator
    bridge_gains: NDArray[np.float64]  # A of next inductor current per V of bridge; 0 if offline
    truncation: float  # bound on what dropping adds in one step, relative to the state's norm
    edge_responses: Callable[[], EdgeResponses]  # worked out at the first call
    step_error: float = 0.0  # bound on the sparse solver's, as a share of a bridge's step response
    transient_error: float = 0.0  # estimate of its error as a share of any other disturbance
    commutation: Commutation | None = None  # if there are rectifiers


def discretize(
    network: Network,
    signals: Signals,
    connected: frozenset[str],
    dropped: float = DROPPED,
    solver: str = "exact",
) -> Topology:
    """Raises TooLarge, a ValueError, if the matrices do not fit in memory."""
    require_room(network, connected, solver)
    try:
        if solver == "sparse":
            return _discretize_sparsely(network, signals, connected, dropped)
        return _discretize(network, signals, connected, dropped)
    except MemoryError:
        raise TooLarge(f"the network is too large: memory ran out for it; {ADVICE}") from None


def _discretize(
    network: Network, signals: Signals, connected: frozenset[str], dropped: float
) -> Topology:
    equations = derive(network, signals, connected)
    axes = equations.axes
    # In these states the norm is the stored energy, which a passive network cannot increase;
    # so errors add up over steps, and never multiply.
    roots = np.repeat(np.sqrt(network.weights), axes)
    scale, unscale = (sparse.diags_array(d, format="csr") for d in (roots, 1 / roots))

    rate = scale @ equations.derivative @ unscale * network.scenario.run.sample_time
    projection = prune(scale @ equations.projection @ unscale, 1e-17)
    exact = product(exponential(rate), projection)
    kept = prune(exact, dropped)
    transition = unscale @ kept @ scale
    gains = [transition[axes * b.current, axes * b.source] for b in network.bridges]

    outputs = equations.outputs @ unscale
    largest = abs(outputs).max(axis=1).toarray().ravel()
    outputs.data[np.abs(outputs.data) < 1e-15 * np.repeat(largest, np.diff(outputs.indptr))] = 0
    outputs.eliminate_zeros()

    sources = [bridge.source for bridge in network.bridges]
    rank = _bus_ranks(network)
    packed = _pack(transition, rank[network.homes], axes)

    def advance(share: float) -> tuple[Product, Product]:
        part = exponential(rate * share)
        return functools.partial(product, part), lambda rows: product(rows, part)

    return Topology(
        packed,
        packed,
        _pack(unscale @ projection @ scale, rank[network.homes], axes),
        _pack(outputs @ scale, rank[[probe.home for probe in signals.probes]], axes),
        np.array(gains, dtype=float),
        norm_bound(exact - kept),
        functools.cache(lambda: edge_responses(rate, roots, sources, axes, dropped)),
        commutation=commutation(network, advance, axes, dropped, _pack)
        if network.rectifiers
        else None,
    )


def _discretize_sparsely(
    network: Network, signals: Signals, connected: frozenset[str], dropped: float
) -> Topology:
    equations = derive(network, signals, connected, invert_implicitly)
    axes, sample_time = equations.axes, network.scenario.run.sample_time
    roots, derivative = np.repeat(np.sqrt(network.weights), axes), Implicit.of(equations.derivative)
    compiled = functools.partial(compile_product, paired=axes == 1)
    projection, outputs = compiled(equations.projection), compiled(equations.outputs)
    rate = compiled(sparse.diags_array(np.full(len(roots), sample_time), format="csr") @ derivative)
    coils, capacitors = (
        [axes * p.state + axis for p in kind if p.state is not None for axis in range(axes)]
        for kind in (network.branches, network.shunts)
    )
    currents = set(coils)
    step = functools.cache(
        functools.partial(compile_step, derivative, sample_time, projection, currents)
    )

    sources = [bridge.source for bridge in network.bridges]
    errors = np.zeros(len(SPLITS))
    for driven in (axes * source + axis for source in sources for axis in range(axes)):
        response = step(1).times(unit(len(roots), driven))
        response[driven] = 0
        if size := energy_norm(response, roots):
            errors = np.maximum(errors, step_errors(rate, roots, driven) / size)
    ringing = Ringing(step, rate, projection, roots, coils, capacitors)

    @functools.cache
    def transient_error(parts: int) -> float:
        steps = step(parts), step(parts * OPENING_PARTS)
        return max(ringing.error(parts), steering_error(network, signals, axes, outputs, *steps))

    bounds = dict(zip(SPLITS, errors.tolist(), strict=True))
    parts = _fewest_parts(bounds, transient_error)
    transition, opening = step(parts), step(parts * OPENING_PARTS)
    gains = [
        transition.times(unit(len(roots), axes * b.source))[axes * b.current, 0]
        for b in network.bridges
    ]

    def scaled(operator: Sweep, transposed: bool = False) -> Product:
        scale = 1 / roots[:, None] if transposed else roots[:, None]
        return lambda states: sparse.csr_array(scale * operator.times(states.toarray() / scale))

    @functools.cache
    def edges() -> EdgeResponses:
        part = compile_step(derivative, sample_time / PARTS, projection, currents)
        return tabulate_responses(scaled(rate), scaled(part), roots, sources, axes, dropped)

    def advance(share: float) -> tuple[Product, Product]:
        same = compiled(sparse.eye_array(len(roots), format="csr"))
        arguments = derivative, sample_time * share, same, currents, parts
        on_columns, on_rows = (scaled(compile_step(*arguments, t), t) for t in (False, True))
        return on_columns, lambda rows: on_rows(rows.T).T.tocsr()

    return Topology(
        transition,
        opening,
        projection,
        outputs,
        np.array(gains),
        0.0,
        edges,
        bounds[parts],
        transient_error(parts),
        commutation(network, advance, axes, dropped, _pack) if network.rectifiers else None,
    )


def _fewest_parts(bounds: dict[int, float], transient_error: Callable[[int], float]) -> int:
    """Of SPLITS. Where even the most cannot follow the transients, more would only cost time."""
    enough = [parts for parts in SPLITS if bounds[parts] <= _GOOD_STEP] or [SPLITS[-1]]
    for parts in enough:
        if transient_error(parts) <= _GOOD_TRANSIENT or transient_error(SPLITS[-1]) >= 1:
            return parts
    return SPLITS[-1]


def _bus_ranks(network: Network) -> NDArray[np.intp]:
    """Number the buses depth first, so that neighbours in the grid are neighbours in a panel."""
    neighbours: list[list[int]] = [[] for _ in network.buses]
    for branch in network.branches:
        if all(0 <= node < len(neighbours) for node in (branch.start, branch.end)):
            neighbours[branch.start].append(branch.end)
            neighbours[branch.end].append(branch.start)
    visited: dict[int, None] = {}
    stack = sorted(network.buses.values(), key=lambda bus: -len(neighbours[bus]))
    while stack:
        if (bus := stack.pop()) not in visited:
            visited[bus] = None
            stack += neighbours[bus]
    return np.argsort(list(visited))


def _pack(matrix: Matrix, ranks: NDArray[np.intp], axes: int) -> Operator:
    """Panels of rows that share most of their columns, each stored dense over those columns."""
    order = np.argsort(np.repeat(ranks, axes), kind="stable")
    ordered = sparse.csr_array(matrix)[order].tocoo()
    panel, lane = np.divmod(ordered.row.astype(np.int64), _PANEL)
    used, slot = np.unique(panel * matrix.shape[1] + ordered.col, return_inverse=True)
    weights = _aligned_zeros((len(used) + 1) * _PANEL).reshape(-1, _PANEL)
    weights[slot, lane] = ordered.data
    panels = -(-len(order) // _PANEL)
    ends = np.searchsorted(used, np.arange(1, panels + 1) * matrix.shape[1])
    # Lanes left over write to one spare entry past the end.
    rows = np.pad(order, (0, panels * _PANEL - len(order)), constant_values=len(order))
    columns = np.append(used % matrix.shape[1], 0)
    stride = 2 // axes
    rows_at, columns_at = (stride * rows).astype(np.intc), (stride * columns).astype(np.intc)
    return Operator(ends.astype(np.intc), rows_at, columns_at, weights, axes == 1)


def _aligned_zeros(count: int) -> NDArray[np.float64]:
    """Starting on a cache line, so that no vector load straddles two."""
    spare = np.zeros(count + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:count]
