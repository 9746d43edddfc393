"""Sparse Gaussian elimination on the diagonal, which a passive network's matrices allow.

Leaves go first, so a radial network gains no entries. SuperLU calls BLAS, whose bits differ by
processor (linear.py).
"""

import heapq
import itertools
from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from droopline.plant.model.linear import ROUNDING, SINGULAR, Matrix

Rows = list[dict[int, Any]]


@dataclass(frozen=True)
class Factors:
    """To solve, multiply by `scales`, then do each `x[target] += weight * x[source]` in turn."""

    scales: NDArray[Any]  # 0 for an unknown that a singular matrix leaves free, which stays 0
    targets: NDArray[np.intp]
    sources: NDArray[np.intp]
    weights: NDArray[Any]
    null: Matrix  # a column for each free unknown


def rows_of(matrix: Matrix) -> Rows:
    """Each with its diagonal entry, if only a zero."""
    rows: Rows = [{n: 0.0} for n in range(matrix.shape[0])]
    entries = matrix.tocoo()
    for row, column, value in zip(
        *(a.tolist() for a in (*entries.coords, entries.data)), strict=True
    ):
        if value:
            rows[row][column] = value
    return rows


def factorize(rows: Rows, first: Container[int] = (), semidefinite: bool = False) -> Factors:
    """Uses up `rows`. The order follows from their pattern alone, with those in `first` first."""
    columns: list[dict[int, None]] = [{} for _ in rows]
    for n, row in enumerate(rows):
        for column in row:
            columns[column][n] = None
    floor = SINGULAR * max((abs(row[n]) for n, row in enumerate(rows)), default=0)
    summed = [max(abs(row[n]), floor) for n, row in enumerate(rows)]
    turns = itertools.count()  # equals take turns, so that the processor can overlap their work

    def fill(n: int) -> int:
        return -1 if n in first else (len(rows[n]) - 1) * (len(columns[n]) - 1)

    waiting = sorted((fill(n), next(turns), n) for n in range(len(rows)))
    scales: dict[int, Any] = {}
    lower = []
    while waiting:
        cost, _, n = heapq.heappop(waiting)
        if n in scales or cost != fill(n):
            continue
        row, pivot = rows[n], rows[n].pop(n)
        del columns[n][n]
        scales[n] = 0.0 if semidefinite and pivot <= ROUNDING * summed[n] else 1 / pivot
        for other in columns[n]:
            below = rows[other]
            entry = below.pop(n)
            share = entry * scales[n]
            if semidefinite:
                summed[other] += share * share * summed[n]
            lower.append((other, n, entry))
            for column, value in row.items():
                below[column] = below.get(column, 0.0) - share * value
                columns[column][other] = None
        for column in row:
            del columns[column][n]
        for other in columns[n] | row:
            heapq.heappush(waiting, (fill(other), next(turns), other))

    upper = [(n, column, value) for n in reversed(scales) for column, value in rows[n].items()]
    steps = [(t, s, -value * scales[t]) for t, s, value in lower + upper if scales[t] and scales[s]]
    targets, sources = np.array([step[:2] for step in steps], np.intp).reshape(-1, 2).T
    weights = np.array([step[2] for step in steps])
    return Factors(
        np.array([scales[n] for n in range(len(rows))]),
        targets,
        sources,
        weights,
        _null(rows, scales),
    )


def _null(upper: Rows, scales: dict[int, Any]) -> Matrix:
    """By back substitution from each free unknown."""
    free = {n: place for place, n in enumerate(sorted(n for n in scales if not scales[n]))}
    vectors: dict[int, dict[int, float]] = {}
    for n in reversed(scales) if free else ():
        sums = {free[n]: 1.0} if n in free else {}
        for column, value in upper[n].items():
            for place, entry in vectors[column].items():
                sums[place] = sums.get(place, 0.0) - value * scales[n] * entry
        vectors[n] = {place: entry for place, entry in sums.items() if abs(entry) > SINGULAR}
    entries = [(entry, n, place) for n, each in vectors.items() for place, entry in each.items()]
    values, *where = np.array(entries, float).reshape(-1, 3).T
    return sparse.csr_array((values, tuple(np.array(where, np.int32))), (len(upper), len(free)))
