"""The rated voltage of each bus, which transformers' windings give to all that lines join."""

import math
from collections.abc import Iterable

from droopline.scenario.graph import roots


def phase_voltages(
    windings: Iterable[tuple[str, float]], lines: Iterable[tuple[str, str]]
) -> dict[str, float]:
    """From each winding's bus and line-to-line voltage. A bus that is left out has the grid's."""
    first = dict(reversed(list(windings)))
    root_of = roots(reversed(first), lines) if first else {}
    return {bus: first[root] / math.sqrt(3) for bus, root in root_of.items()}
