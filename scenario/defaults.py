"""A default that the plant needs too."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from droopline.scenario.model import Grid


def default_trip_current(grid: "Grid", inductance: float) -> float:
    """Half the peak current of a short circuit behind the filter inductor."""
    return 0.5 * grid.voltage_peak / (grid.omega * inductance)
