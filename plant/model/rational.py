"""The sparse solver's step: the (2, 4) Padé approximant R of the exponential, by two solves.

R is of order 6 and L-stable: it never adds energy to a passive network, and modes far quicker than
a sample die within it. For such a network's matrix A, von Neumann's inequality gives
‖(R(A) − exp A) x‖ ≤ max |R(jy) − exp jy| / yᵏ × ‖Aᵏ x‖ for each k up to 7, however stiff A is.
"""

import math
from collections.abc import Container

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from droopline.plant.model.elimination import factorize, rows_of
from droopline.plant.model.implicit import Implicit, Solution
from droopline.plant.model.linear import Matrix
from droopline.plant.model.sweeps import PoleSweep, Sweep

# Those maxima for k = 1 to 7, rounded up.
ERROR_FACTORS = (0.13, 0.017, 0.0026, 0.0005, 0.00011, 2.9e-05, 1.4e-05)
SPLITS = 1, 2, 4, 8  # the numbers of equal parts in which a sample may be taken
OPENING_PARTS = 8  # a switch sets off modes quicker than a sample, which one step damps too little


def _pole(z: complex) -> tuple[complex, complex]:
    """The pole p nearest z, and r such that it and its conjugate add Re r / (p − x) to R(x)."""
    for _ in range(8):
        slope = ((4 * z - 36) * z + 144) * z - 240
        z -= ((((z - 12) * z + 72) * z - 240) * z + 360) / slope
    return z, -2 * ((12 * z + 120) * z + 360) / slope


POLES = _pole(3.78 + 1.38j), _pole(2.22 + 4.16j)


def compile_product(matrix: Implicit | Matrix, paired: bool) -> Sweep:
    """The operator that multiplies a state by it."""
    matrix = Implicit.of(matrix)
    outputs, inputs = matrix.terms[None].shape
    starts: dict[Solution | None, int] = {None: 0}
    end, steps = inputs, []

    def gather(terms: Implicit, scales: NDArray[np.float64]) -> None:
        for of, term in terms.terms.items():
            entries = term.tocsc().tocoo()  # by column, so that neighbours differ in their target
            weights = entries.data * scales[entries.row]
            steps.append((end + entries.row, starts[of] + entries.col, weights))

    for solution in matrix.solutions():
        factors = solution.inverse.factors
        gather(solution.right, factors.scales)
        steps.append((end + factors.targets, end + factors.sources, factors.weights))
        starts[solution], end = end, end + len(factors.scales)
    gather(matrix, np.ones(outputs))
    targets, sources, weights = map(np.concatenate, zip(*steps, strict=True))
    places = np.array([targets, sources], np.intp)[:, weights != 0]
    return Sweep(places, weights[weights != 0], inputs, outputs, end + outputs, paired)


def compile_step(
    derivative: Implicit,
    time: float,
    projection: Sweep,
    currents: Container[int],
    parts: int = 1,
    transposed: bool = False,
) -> PoleSweep:
    """The operator R(derivative × time / parts) ^ parts × projection; R may be `transposed`.

    Eliminating the inductors' `currents` first leaves a nodal admittance matrix. At a pole in the
    right half plane its real part is positive definite, so it needs no pivoting.
    """
    size = derivative.terms[None].shape[0]
    span = sparse.diags_array(np.full(size, -time / parts), format="csr")
    system = (span @ derivative).bordered()

    weights, scales = [], []
    for pole, residue in POLES:
        rows = rows_of(system.T if transposed else system)
        for n in range(size):
            rows[n][n] += pole
        factors = factorize(rows, currents)
        weights.append(factors.weights)
        # Not by NumPy, whose complex products are fused on some processors.
        scales.append([residue * scale for scale in factors.scales.tolist()])
    places = np.array([factors.targets, factors.sources])
    return PoleSweep(projection, places, np.array(weights, complex), np.array(scales), parts)


def step_errors(rate: Sweep, roots: NDArray[np.float64], source: int) -> NDArray[np.float64]:
    """For each of SPLITS, a bound on the error in a sample of the response to a source's unit step.

    `rate` is the derivative times the sample time; `roots` scale a state to its energy.
    """
    power, parts, bounds = unit(len(roots), source), np.array(SPLITS), []
    for k, factor in enumerate(ERROR_FACTORS):
        power = rate.times(power)
        bounds.append(factor * energy_norm(power, roots) / parts**k)
    return np.min(bounds, axis=0)


def unit(size: int, place: int) -> NDArray[np.float64]:
    """A column of the identity."""
    return np.eye(size, 1, -place)


def energy_norm(states: NDArray[np.float64], roots: NDArray[np.float64]) -> float:
    return math.sqrt(np.square(roots[:, None] * states).sum())
