"""Defaults and limits that the plant needs too."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from droopline.scenario.model import Grid

CURTAILED = 1.2, 1.3  # per unit; between these voltages a generating load fades out


def default_trip_current(grid: "Grid", inductance: float) -> float:
    """Half the peak current of a short circuit behind the filter inductor."""
    return 0.5 * grid.voltage_peak / (grid.omega * inductance)
