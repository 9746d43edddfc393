"""Choose the gains of droop_pi_pwm for the paper's network: python benchmarks/tune_pi_pwm.py

A sampled linear model of the filter, lines, both PI loops and the droop, at no load, is searched
over a grid of gains. A tuning is admitted if every mode has a damping ratio of 0.05 or more, with L
and C each right or 25 % off. Of those, the one with the stiffest voltage loop wins, and then the
one whose slowest mode dies soonest (to the nearest 1/s), and then the best damped.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from droopline.scenario import load_scenario

CASE = load_scenario("three_ibr")
IBR, LINE, OMEGA, PEAK = CASE.ibrs[0], CASE.lines[0], CASE.grid.omega, CASE.grid.voltage_peak
PERIOD = 0.5 / 5350  # s between updates
DELAY = 25e-6  # compensated, but for the output current
LEAST_DAMPING = 0.05
# Equal IBRs on a chain of three part into these modes, the eigenvalues of its Laplacian.
CHAIN_MODES = (1, 3)
MISMATCHES = [(1.0, 1.0), *itertools.product((0.75, 1.25), repeat=2)]


class Gains(NamedTuple):
    voltage: float  # Kp × period / C
    voltage_corner: float  # Ki / Kp
    current: float  # Kp × period / L
    current_corner: float
    feedforward: float


# A current gain of 0.75 is deadbeat when L is 25 % low. More passes this averaged model, but rings
# in switching runs.
GRID = Gains(
    (0.1, 0.2, 0.3, 0.4, 0.5),
    (2, 5, 15, 50, 150),
    (0.25, 0.5, 0.75),
    (50, 500),
    (0.75, 0.9, 0.95, 1),
)


@functools.cache
def plant(chain_mode: int, l_factor: float, c_factor: float, time: float) -> NDArray:
    """(i, v, i_out) after `time`, from those and the bridge voltage, in the rotating frame."""
    rates = np.zeros((4, 4), complex)
    rates[0] = np.array([-IBR.filter_resistance, -1, 0, 1]) / (IBR.filter_inductance * l_factor)
    rates[1] = np.array([1, 0, -1, 0]) / (IBR.filter_capacitance * c_factor)
    rates[2] = np.array([0, chain_mode, -LINE.resistance, 0]) / LINE.inductance
    rates[:3, :3] -= 1j * OMEGA * np.eye(3)
    return expm(rates * time)[:3]


def poles(gains: Gains, *network: float) -> NDArray:
    voltage_kp = gains.voltage * IBR.filter_capacitance / PERIOD
    current_kp = gains.current * IBR.filter_inductance / PERIOD
    # Each signal is its row of weights on the states, and on the droop's output.
    i, v, i_out, voltage_integral, current_integral, seen_i_out, droop = np.eye(7)
    error = droop - v
    i_ref = voltage_kp * error + voltage_integral + gains.feedforward * seen_i_out
    i_ref = i_ref + 1j * OMEGA * IBR.filter_capacitance * v
    u = current_kp * (i_ref - i) + current_integral + v + 1j * OMEGA * IBR.filter_inductance * i
    inner = np.vstack([
        plant(*network, PERIOD) @ [i, v, i_out, u],
        voltage_integral + voltage_kp * gains.voltage_corner * PERIOD * error,
        current_integral + current_kp * gains.current_corner * PERIOD * (i_ref - i),
        plant(*network, PERIOD - DELAY)[2] @ [i, v, i_out, u],
    ])  # fmt: skip

    # The d parts, the q parts, then the angle and the filtered P and Q.
    whole, states, drive = np.zeros((15, 15)), inner[:, :6], inner[:, 6]
    angle, p, q, smoothing = 12, 13, 14, IBR.power_filter * PERIOD
    whole[:12, :12] = np.block([[states.real, -states.imag], [states.imag, states.real]])
    whole[:12, angle] = PEAK * np.concatenate([-drive.imag, drive.real])
    whole[:12, q] = -IBR.q_droop * np.concatenate([drive.real, drive.imag])
    whole[angle, [angle, p]] = 1, -IBR.p_droop * PERIOD
    whole[p, [p, 2]] = 1 - smoothing, 1.5 * PEAK * smoothing
    whole[q, [q, 8]] = 1 - smoothing, -1.5 * PEAK * smoothing
    z = np.linalg.eigvals(whole).astype(complex)
    return np.log(z[abs(z) > 1e-6]) / PERIOD


def best_gains() -> tuple[Gains, float, float]:
    """With the least damping ratio, and the slowest decay per second."""
    admitted = []
    for gains in itertools.starmap(Gains, itertools.product(*GRID)):
        networks = itertools.product(CHAIN_MODES, MISMATCHES)
        s = np.concatenate([poles(gains, n, *lc) for n, lc in networks])
        if (damping := min(-s.real / abs(s))) >= LEAST_DAMPING:
            admitted.append((gains, damping, min(-s.real)))
    return max(admitted, key=lambda found: (found[0].voltage, round(found[2]), found[1]))


if __name__ == "__main__":
    print(f"{math.prod(map(len, GRID))} tunings")
    chosen, damping, decay = best_gains()
    print(f"{chosen}\nleast damping {damping:.3f}, slowest decay {decay:.1f}/s")
