"""Constant-power and profiled loads.

Each is a resistor behind a source. The load follows its bus voltage with a filter locked to the
fundamental, and sets the source so that this voltage would drive the wanted current. Slower than
the filter it draws the wanted power; faster, it is the resistor.
"""

from libc.stdint cimport int64_t

import math

import numpy as np

from droopline.scenario.defaults import CURTAILED

cdef double CURTAILED2 = CURTAILED[0] ** 2, CEASED2 = CURTAILED[1] ** 2

cdef enum:  # columns of `settings`
    SIGNAL, SOURCE, RESISTANCE, GAIN, RATED2, FLOOR2, CONSTANT_POWER, LAST_ROW, SETTINGS

cdef enum:  # columns of `memory`
    ALPHA, BETA, OMEGA, ROW, MEMORY


cdef class DrivenLoads:
    def __init__(self, network, signals):
        grid = network.scenario.grid
        self.count = len(network.driven)
        self.ts = network.scenario.run.sample_time
        self.rated_omega = grid.omega
        settings, memory, profiles = [], [], []
        for driven in network.driven:
            load = driven.load
            rated2 = network.scenario.grid_at(load.bus).voltage_peak**2
            memory.append((0, 0, grid.omega, len(profiles)))
            profiles += load.profile or [(0, load.p, load.q)]
            settings.append((
                2 * signals.of_bus[load.bus],
                2 * driven.source,
                driven.resistance,
                -math.expm1(-load.bandwidth * self.ts),
                rated2,
                max(load.min_voltage, 0.01) ** 2 * rated2,
                load.model == "power",
                len(profiles) - 1,
            ))
        self.settings = np.array(settings, dtype=float).reshape(-1, SETTINGS)
        self.memory = np.array(memory, dtype=float).reshape(-1, MEMORY)
        self.profiles = np.array(profiles, dtype=float).reshape(-1, 3)

    @property
    def state(self):
        return np.asarray(self.memory).reshape(-1)

    def lock(self, int load, double complex voltage, double omega):
        self.memory[load, <int>ALPHA], self.memory[load, <int>BETA] = voltage.real, voltage.imag
        self.memory[load, <int>OMEGA] = omega

    def restore(self, state):
        # Places in the profiles are not taken from a file: they catch up by themselves.
        np.asarray(self.memory)[:, :<int>ROW] = state.reshape(-1, MEMORY)[:, :<int>ROW]

    cdef void steer(self, int64_t step, const double *signals, double *state) noexcept nogil:
        cdef double time = step * self.ts
        cdef double *setting
        cdef double *memory
        cdef double *row
        cdef double *source
        cdef double p, q, share, alpha, beta, d_alpha, d_beta, size2, omega, angle, cos, sin
        cdef int n
        for n in range(self.count):
            setting, memory = &self.settings[n, 0], &self.memory[n, 0]
            row = &self.profiles[<int>memory[ROW], 0]
            while memory[ROW] < setting[LAST_ROW] and row[3] <= time:
                memory[ROW] += 1
                row += 3
            p, q = row[1], row[2]
            if memory[ROW] < setting[LAST_ROW] and time > row[0]:
                share = (time - row[0]) / (row[3] - row[0])
                p, q = p + share * (row[4] - p), q + share * (row[5] - q)

            d_alpha = signals[<int>setting[SIGNAL]] - memory[ALPHA]
            d_beta = signals[<int>setting[SIGNAL] + 1] - memory[BETA]
            alpha = memory[ALPHA] + setting[GAIN] * d_alpha
            beta = memory[BETA] + setting[GAIN] * d_beta
            size2 = max(alpha * alpha + beta * beta, setting[FLOOR2])
            # A critically damped frequency lock, so that droop leaves no phase error.
            omega = memory[OMEGA] + (
                setting[GAIN] * setting[GAIN] / (4 * self.ts)
                * (d_beta * alpha - d_alpha * beta) / size2
            )
            omega = min(max(omega, 0.8 * self.rated_omega), 1.2 * self.rated_omega)

            if p < 0:  # generation cannot raise a dead bus, nor an unloaded one without end
                share = (CEASED2 - size2 / setting[RATED2]) / (CEASED2 - CURTAILED2)
                share = min(max(share, 0), 1) if size2 > setting[FLOOR2] else 0
                p, q = share * p, share * q

            # source = v − R i, with i = (p − jq) v / (1.5 |v|²)
            share = setting[RESISTANCE] / (
                1.5 * (size2 if setting[CONSTANT_POWER] else setting[RATED2])
            )
            source = state + <int>setting[SOURCE]
            source[0] = alpha - share * (p * alpha + q * beta)
            source[1] = beta - share * (p * beta - q * alpha)
            source[2], source[3] = -omega * source[1], omega * source[0]

            angle = omega * self.ts
            cos = 1 - angle * angle / 2 * (1 - angle * angle / 12)
            sin = angle * (1 - angle * angle / 6 * (1 - angle * angle / 20))
            memory[ALPHA], memory[BETA] = cos * alpha - sin * beta, sin * alpha + cos * beta
            memory[OMEGA] = omega
