"""How the network responds at its rectifiers' terminals, over parts of a sample.

A rectifier is an inductor behind a source, so the network is the same whichever diodes conduct.
The source is constant over each of several equal parts of a sample, and then over a last, very
short one. That one leaves it at its instantaneous value, which buses without a capacitor show.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from droopline.plant.model.circuit import Operator
from droopline.plant.model.linear import Matrix, Product, prune
from droopline.plant.model.network import Network
from droopline.scenario.nonlinear import commutation_parts

_LAST = 1 / 64  # of one of the equal parts


@dataclass(frozen=True)
class Commutation:
    """Vectors hold a pair for each part, and within that for each rectifier."""

    free: Operator  # from the state to the currents at each part's end, if no source moves
    effect: Operator  # from the sources' steps at each part's start to the sample's final state
    # [0, m]: from those steps to the currents m + 1 parts later; [1, m]: to those at the sample's
    # end, for a step m equal parts before the last.
    responses: NDArray[np.float64]
    constants: NDArray[np.float64]  # [equal part or last, rectifier]: as `Part` in rectifiers.pyx
    ends: NDArray[np.float64]  # of the parts, as shares of the sample


def commutation(
    network: Network,
    advance: Callable[[float], tuple[Product, Product]],
    axes: int,
    dropped: float,
    pack: Callable[[Matrix, NDArray[np.intp], int], Operator],
) -> Commutation:
    """`advance` gives the products with the transition over a share of a sample.

    The first takes columns and the second rows, of states scaled by their energy.
    """
    loads = [rectifier.load for rectifier in network.rectifiers]
    parts = max(commutation_parts(network.scenario, load) for load in loads)
    share = 1 / (parts + _LAST)
    (equal, equal_rows), (last, last_rows) = advance(share), advance(share * _LAST)
    roots = np.repeat(np.sqrt(network.weights), axes)
    scale, unscale = (sparse.diags_array(d, format="csr") for d in (roots, 1 / roots))
    currents = [axes * r.current + n for r in network.rectifiers for n in range(axes)]
    sources = [axes * r.source + n for r in network.rectifiers for n in range(axes)]
    identity = sparse.eye_array(len(roots), format="csr")

    rows, columns = [identity[currents]], [identity[:, sources]]
    for _ in range(parts):
        rows.append(prune(equal_rows(rows[-1]), dropped / parts))
        columns.append(prune(equal(columns[-1]), dropped / parts))
    rows.append(last_rows(rows[-1]))
    finals = [prune(last(column), dropped / parts) for column in columns]
    free = [sparse.diags_array(1 / roots[currents]) @ row @ scale for row in rows[1:]]
    columns, finals = (
        [unscale @ step @ sparse.diags_array(roots[sources]) for step in steps]
        for steps in ([*columns[1:], columns[0]], finals)
    )
    responses = np.array(
        [
            [np.kron(step[currents].toarray(), np.eye(2 // axes)) for step in steps]
            for steps in (columns, finals)
        ]
    )
    lengths = network.scenario.run.sample_time * share * np.array([1, _LAST])
    return Commutation(
        pack(sparse.vstack(free, "csr"), np.tile(np.arange(len(loads)), parts + 1), axes),
        pack(sparse.hstack(finals[::-1], "csr"), np.array(network.homes), axes),
        responses,
        np.array([_constants(network, -responses[n, 0], lengths[n]) for n in range(2)]),
        np.append(share * np.arange(1, parts + 1), 1),
    )


def _constants(network: Network, admittance: NDArray[np.float64], time: float) -> list[list[float]]:
    count = len(network.rectifiers)
    blocks = abs(admittance).reshape(count, 2, count, 2).sum(axis=3).max(axis=1)
    # One that is disconnected, or on a bus that leads nowhere, can carry no current.
    floors = [1e-9 * time / r.load.inductance for r in network.rectifiers]
    own = np.where(blocks.diagonal() > floors, blocks.diagonal(), np.inf)
    couplings = (blocks / np.sqrt(np.outer(own, own)) * (1 - np.eye(count))).max(axis=1)
    constants = []
    for rectifier, gain, coupling in zip(network.rectifiers, own, couplings, strict=True):
        load, gain = rectifier.load, gain if gain < np.inf else 0.0
        # Rectifiers that share a bus are solved in turn; over-relaxation makes that quick.
        relaxed = gain * (1 + math.sqrt(1 - min(coupling, 0.9999) ** 2)) / 2
        dc_side = _dc_side(load.dc_resistance, load.dc_capacitance, gain, time)
        constants.append([relaxed, 1 / relaxed if gain else 0.0, *dc_side])
    return constants


def _dc_side(resistance: float, capacitance: float, gain: float, time: float) -> list[float]:
    """Mean, then final DC voltage, each per old voltage, old current and new current."""
    x = time / max(resistance * capacitance, 1e-12 * time)
    first, second, third = (decay_moment(x, order) for order in (1, 2, 3))
    ohms = resistance * x
    # The current is a ramp, unless it settles within the part: then the old value counts for less.
    settling = gain * ohms * second / 2
    old = 2 - 2 * decay_moment(settling, 2) / decay_moment(settling, 1)
    mean, final = old * (second - third), old * (first - second)
    return [
        *(first, ohms * mean, ohms * (second - mean)),
        *(math.exp(-x), ohms * final, ohms * (first - final)),
    ]


def decay_moment(x: float, order: int) -> float:
    """The `order`-fold integral of exp(−x t) from 0 to 1."""
    if x < 0.5:
        return sum((-x) ** n / math.factorial(n + order) for n in range(16))
    lower = decay_moment(x, order - 1) if order > 1 else math.exp(-x)
    return (1 / math.factorial(order - 1) - lower) / x
