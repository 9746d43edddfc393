"""Matrices with inverses in them, which stay sparse because no inverse is ever multiplied out.

`derive` does its algebra on these as on any matrix, so both solvers share one set of equations.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from scipy import sparse

from droopline.plant.model.elimination import Factors, factorize, rows_of
from droopline.plant.model.linear import Matrix


@dataclass(frozen=True, eq=False)
class Inverse:
    matrix: Matrix
    factors: Factors

    def __matmul__(self, right: "Implicit | Matrix") -> "Implicit":
        solved = sparse.diags_array(1.0 * (self.factors.scales != 0), format="csr")
        right = solved @ Implicit.of(right)
        nothing = sparse.csr_array(right.terms[None].shape)
        return Implicit({None: nothing} | ({Solution(self, right): solved} if right else {}))


@dataclass(frozen=True, eq=False)
class Solution:
    """The unknowns u of: inverse.matrix u = right."""

    inverse: Inverse
    right: "Implicit"


class Implicit:
    """A sum of terms: a matrix times the state (the key None), and others times solutions."""

    def __init__(self, terms: dict[Solution | None, Matrix]) -> None:
        self.terms = {of: sparse.csr_array(m) for of, m in terms.items() if of is None or m.nnz}

    @classmethod
    def of(cls, matrix: "Implicit | Matrix") -> "Implicit":
        return matrix if isinstance(matrix, Implicit) else cls({None: matrix})

    def solutions(self) -> list[Solution]:
        """All that it needs, each after those that it needs itself."""
        return list(dict.fromkeys(self._needs()))

    def _needs(self) -> Iterator[Solution]:
        for solution in filter(None, self.terms):
            yield from solution.right._needs()
            yield solution

    def bordered(self) -> Matrix:
        """One matrix over the state and then the solutions: its own rows, then rows that are 0."""
        unknowns = [None, *self.solutions()]
        blocks = [[self.terms.get(of) for of in unknowns]]
        for solution in self.solutions():
            terms = (-solution.right).terms
            free = sparse.diags_array(1.0 * (solution.inverse.factors.scales == 0), format="csr")
            solved = sparse.eye_array(free.shape[0], format="csr") - free
            terms[solution] = solved @ solution.inverse.matrix @ solved + free
            blocks.append([terms.get(of) for of in unknowns])
        return sparse.block_array(blocks, format="csr")

    def tocsr(self) -> "Implicit":
        return self

    def __bool__(self) -> bool:
        return any(matrix.nnz for matrix in self.terms.values())

    def __add__(self, other: "Implicit | Matrix") -> "Implicit":
        terms = dict(self.terms)
        for of, matrix in Implicit.of(other).terms.items():
            terms[of] = terms[of] + matrix if of in terms else matrix
        return Implicit(terms)

    __radd__ = __add__

    def __neg__(self) -> "Implicit":
        return Implicit({of: -matrix for of, matrix in self.terms.items()})

    def __sub__(self, other: "Implicit | Matrix") -> "Implicit":
        return self + -other

    def __rsub__(self, other: Matrix) -> "Implicit":
        return -self + other

    def __rmatmul__(self, left: Matrix) -> "Implicit":
        return Implicit({of: left @ matrix for of, matrix in self.terms.items()})


def invert_implicitly(matrix: Matrix) -> tuple[Inverse, Matrix]:
    """As `invert_semidefinite`."""
    factors = factorize(rows_of(matrix), semidefinite=True)
    return Inverse(sparse.csr_array(matrix), factors), factors.null
