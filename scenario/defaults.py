"""Defaults that follow from an IBR's own filter."""

from droopline.scenario.model import Grid


def default_gains(capacitance: float, sample_time: float) -> tuple[float, float]:
    """The voltage loop's Kp in A/V and Ki in A/(V s)."""
    # A crossover of 12,000 rad/s, or lower where the sample time would not carry that.
    kp = capacitance * min(12_000, 0.4 / sample_time)
    return kp, 5 * kp


def default_adc_voltage_range(grid: Grid) -> float:
    return 1.5 * grid.voltage_peak


def default_trip_current(grid: Grid, inductance: float) -> float:
    """Half the peak current of a short circuit behind the filter inductor."""
    return 0.5 * grid.voltage_peak / (grid.omega * inductance)
