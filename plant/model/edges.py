"""What a bridge's edge inside a sample does to the state at that sample's end.

The circuit is linear, so an edge adds its step in voltage times the response to a unit step over
the time that is left. That response is tabulated, and interpolated linearly.

Interpolating over a time h errs by at most h²/8 of the second derivative. That derivative is itself
a free motion of the passive network, so its energy is greatest at the step, where only the IBR's
own filter has felt it. The bound therefore holds however stiff the rest of the network is.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from droopline.plant.model.linear import Matrix, Product, exponential, product, prune

PARTS = 64  # of a sample; as in circuit.pyx


@dataclass(frozen=True)
class EdgeResponses:
    ends: NDArray[np.intc]  # bridge n's entries run from ends[n] to ends[n + 1]
    rows: NDArray[np.intc]  # each entry's place in the state
    axes: NDArray[np.intc]  # the axis of the bridge's voltage that drives it; −1: α and β alike
    weights: NDArray[np.float64]  # a row per entry, a column per part of the sample that is left
    error: float  # bound on interpolation's, as a share of a whole sample's response, by energy


def edge_responses(
    sample_rate: Matrix, roots: NDArray[np.float64], sources: list[int], axes: int, dropped: float
) -> EdgeResponses:
    """`sample_rate` is the derivative times the sample time, in states scaled by `roots`."""
    rate, part = (partial(product, m) for m in (sample_rate, exponential(sample_rate / PARTS)))
    return tabulate_responses(rate, part, roots, sources, axes, dropped)


def tabulate_responses(
    rate: Product,
    part: Product,
    roots: NDArray[np.float64],
    sources: list[int],
    axes: int,
    dropped: float,
) -> EdgeResponses:
    """`rate` multiplies scaled states by the sample rate, and `part` takes them one part on."""
    driven, size = np.ravel([axes * source + np.arange(axes) for source in sources]), len(roots)
    unit = sparse.csr_array(sparse.eye_array(size, format="csc")[:, driven])
    responses, reached = [unit], unit
    for _ in range(PARTS):
        reached = prune(part(reached), dropped / PARTS)
        responses.append(reached)
    changes = [(response - unit).tocsr() for response in responses]
    columns, rows = prune(sum(map(abs, changes[8::8]), abs(changes[1])).T, dropped).nonzero()
    columns, rows = np.append(columns, len(driven)), np.append(rows, 0)  # never empty
    scaled = np.column_stack([change[rows, columns % len(driven)] for change in changes])
    bend, whole = (
        np.sqrt(each.multiply(each).sum(axis=0)) for each in (rate(rate(unit)), changes[-1])
    )
    error = (bend / (8 * PARTS**2) / np.where(whole, whole, 1)).max()
    return EdgeResponses(
        np.searchsorted(columns, axes * np.arange(len(sources) + 1)).astype(np.intc),
        (rows * (2 // axes)).astype(np.intc),
        (columns % 2 if axes == 2 else np.full(len(columns), -1)).astype(np.intc),
        scaled * (roots[driven[columns % len(driven)]] / roots[rows])[:, None],
        float(error),
    )
