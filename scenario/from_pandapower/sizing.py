"""An IBR for a given rating, scaled from one design in per unit."""

import math

SAMPLE_TIME = 20e-6


def sized_ibr(rating: float, phase_voltage_rms: float, frequency: float) -> dict[str, float]:
    """The [[ibr]] keys of an inverter of `rating` VA, to three significant figures."""
    omega, peak = math.tau * frequency, math.sqrt(2) * phase_voltage_rms
    base = 3 * phase_voltage_rms**2 / rating  # ohm
    keys = {
        "dc_voltage": 2.15 * peak,
        "filter_inductance": 0.07 * base / omega,
        "filter_resistance": 0.01 * base,
        "filter_capacitance": 0.2 / (base * omega),
        # Cables are short and resistive, so it is this reactance that lets the droop share power.
        "coupling_inductance": 0.05 * base / omega,
        "coupling_resistance": 0.02 * base,
        "p_droop": 0.005 * omega / rating,
        "q_droop": 0.03 * peak / rating,
    }
    return {key: float(f"{value:.3g}") for key, value in keys.items()}
