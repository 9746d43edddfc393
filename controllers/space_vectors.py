"""Space vectors and switching states (docs/conventions.md)."""

import math
from collections.abc import Sequence

BLOCKED = 8


def space_vector(phases: Sequence[float]) -> complex:
    """α + jβ, amplitude-invariant: its length is the peak phase value."""
    a, b, c = phases
    return complex((2 * a - b - c) / 3, (b - c) / math.sqrt(3))


# Bridge voltage of each switching state, per volt of DC. Leg a is bit 0.
VECTORS = tuple(space_vector([state >> leg & 1 for leg in range(3)]) for state in range(8))
