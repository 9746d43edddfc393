"""Sparse linear algebra that gives the same bits on every processor of one architecture.

LAPACK and BLAS choose their kernels by processor, and a last-digit difference soon changes a
switching decision; a digest would then hold on one machine only. `scipy.linalg.expm` is also
dense, and so cubic in the network's size.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

Matrix: TypeAlias = sparse.csr_array
Product: TypeAlias = Callable[[Matrix], Matrix]  # by a matrix that need not be written out

SINGULAR = 1e-13  # a pivot that has lost this much of its diagonal entry is zero
ROUNDING = 2e-15  # of all that was added into a pivot; one that is no larger is zero too
_NEGLIGIBLE = 1e-17
_TAYLOR_NORM, _TAYLOR_TERMS = 0.25, 12  # the first term left out is under 1e-17
_SMALL_TABLE = 256  # rows; smaller blocks are swept together
DENSE_PRODUCT = 2e8  # multiplications beyond which a sparse product takes too long


def prune(matrix: Matrix, threshold: float) -> Matrix:
    pruned = sparse.csr_array(matrix, copy=True)
    pruned.data[np.abs(pruned.data) <= threshold] = 0
    pruned.eliminate_zeros()
    return pruned


def norm_bound(matrix: Matrix) -> float:
    """An upper bound on the spectral norm."""
    magnitudes = abs(matrix)
    return math.sqrt(magnitudes.sum(axis=0).max() * magnitudes.sum(axis=1).max())


def exponential(matrix: Matrix) -> Matrix:
    """By scaling and squaring, on exp − I so that a stiff matrix keeps its slow modes' digits."""
    squarings = max(0, math.frexp(norm_bound(matrix) / _TAYLOR_NORM)[1])
    threshold = math.ldexp(_NEGLIGIBLE, -squarings)
    change = term = small = prune(matrix * math.ldexp(1, -squarings), threshold)
    for order in range(2, _TAYLOR_TERMS + 1):
        term = prune(product(term, small) / order, threshold)
        change = change + term
    for _ in range(squarings):
        threshold *= 2
        change = prune(2 * change + product(change, change), threshold)
    return change + sparse.eye_array(matrix.shape[0], format="csr")


def product(left: Matrix, right: Matrix) -> Matrix:
    """BLAS takes over where hundreds of inverters are all tightly coupled."""
    if left.nnz * right.nnz / max(1, right.shape[0]) > DENSE_PRODUCT:
        return sparse.csr_array(left.toarray() @ right.toarray())
    return left @ right


def invert_semidefinite(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """A generalized inverse of a symmetric positive semidefinite matrix, and its null space.

    Rows that are not coupled are inverted apart, so memory follows the largest block of them.
    """
    matrix = sparse.csr_array(matrix)
    size, scale = matrix.shape[0], matrix.diagonal()
    floors = SINGULAR * np.maximum(scale, SINGULAR * scale.max(initial=0))
    if size <= _SMALL_TABLE:
        return _sweep(matrix.toarray(), floors)[:2]
    labels = connected_components(prune(matrix, 0), directed=False)[1]
    order, ends = np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))
    cuts = ends[np.unique(ends // _SMALL_TABLE, return_index=True)[1]]
    blocks = [rows for rows in np.split(order, cuts) if len(rows)]
    inverses, nulls, swept = zip(
        *(_sweep(matrix[rows][:, rows].toarray(), floors[rows]) for rows in blocks), strict=True
    )
    back, null_back = np.argsort(order), np.argsort(order[~np.concatenate(swept)])
    inverse = sparse.csr_array(sparse.block_diag(inverses, "csr"))[back][:, back]
    null = sparse.csr_array(sparse.block_diag(nulls, "csr"))[back][:, null_back]
    return inverse.sorted_indices(), null.sorted_indices()  # the order of sums decides their bits


def _sweep(
    table: NDArray[np.float64], floors: NDArray[np.float64]
) -> tuple[Matrix, Matrix, NDArray[np.bool_]]:
    """Sweep each pivot that is above its floor, touching only the rows coupled to it."""
    swept, diagonal = np.zeros(len(table), dtype=bool), table.diagonal().copy()
    for n in range(len(table)):
        pivot = table[n, n]
        # A far larger entry that was swept leaves its rounding in the pivot, by its share squared.
        summed = (np.square(table[n, :n]) * diagonal[:n] * swept[:n]).sum()
        if pivot <= max(floors[n], ROUNDING * summed):
            continue
        coupled: Any = np.flatnonzero(table[n])
        if coupled[-1] - coupled[0] < 2 * len(coupled):  # a slice is far quicker, zeros and all
            coupled = slice(coupled[0], coupled[-1] + 1)
        block = (coupled, coupled) if isinstance(coupled, slice) else np.ix_(coupled, coupled)
        row = table[n, coupled].copy()
        table[block] -= np.outer(row, row / pivot)
        table[n, coupled] = table[coupled, n] = row / pivot
        table[n, n] = -1 / pivot
        swept[n] = True
    inverse = -table * np.outer(swept, swept)
    null = (np.eye(len(table)) - table * swept[:, None])[:, ~swept]
    return sparse.csr_array(inverse), prune(null, SINGULAR), swept
