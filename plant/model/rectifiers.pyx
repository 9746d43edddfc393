"""Diode bridges. In each part of a sample, each finds the voltage that its diodes allow.

commutation.py tells how the network responds.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport uint8_t

from droopline.plant.model.circuit cimport Circuit, Operator, Stage, to_pair, to_phases

import numpy as np

cdef enum:
    MOST_SWEEPS = 2000

cdef enum:  # columns of `places`; the last is the phase that is left out, or −1
    CURRENT, SOURCE, OPEN

cdef enum:  # columns of `memory`, on the DC side
    VOLTS, AMPERES, NEW_AMPERES, MEMORY


cdef struct Part:
    double gain, per_gain  # A at its end per V of the rectifier's own source; 0 if it is cut off
    double mean[3]  # the DC voltage, per old voltage, old current and new current
    double final[3]


cdef inline double conduct(
    double *pair, int left_out, const Part *part, double dc_voltage
) noexcept nogil:
    """From the voltage that would leave no current to the real one. Returns the DC current.

    `dc_voltage` is the mean over the part if that current ends at 0.
    """
    cdef double e[3]
    cdef double top, bottom, middle, drop, load = part.gain * part.mean[2]
    cdef int n
    to_phases(pair, e)
    if left_out < 0:
        top, bottom = max(e[0], e[1], e[2]), min(e[0], e[1], e[2])
    else:
        top = max(e[(left_out + 1) % 3], e[(left_out + 2) % 3])
        bottom = min(e[(left_out + 1) % 3], e[(left_out + 2) % 3])
    if top - bottom <= dc_voltage:
        return 0
    middle, drop = -top - bottom, (top - bottom - dc_voltage) / (2 + load)
    if left_out < 0 and middle > top - drop:
        drop = (-1.5 * bottom - dc_voltage) / (1.5 + load)
        top, bottom = (top + middle - drop) / 2, bottom + drop
    elif left_out < 0 and middle < bottom + drop:
        drop = (1.5 * top - dc_voltage) / (1.5 + load)
        top, bottom = top - drop, (bottom + middle + drop) / 2
    else:
        top, bottom = top - drop, bottom + drop
    for n in range(3):
        if n != left_out:
            e[n] = min(max(e[n], bottom), top)
    to_pair(e, pair)
    return drop * part.gain


@cython.final
cdef class Rectifiers(Stage):
    cdef int count, parts
    cdef double tolerance  # V
    cdef bint coupled
    cdef int[:, ::1] places
    cdef Operator free, effect
    cdef double[:, :, :, ::1] responses
    cdef double[:, :, ::1] constants
    cdef double[::1] ends, currents, steps, sources, change

    def __init__(self, network, signals):
        self.count = len(network.rectifiers)
        self.tolerance = 1e-7 * network.scenario.grid.voltage_peak
        self.places = np.array([
            (2 * r.current, 2 * r.source, {"bc": 0, "ca": 1, "ab": 2}.get(r.load.phases, -1))
            for r in network.rectifiers
        ], np.intc)
        self.memory = np.zeros((self.count, MEMORY))
        self.show(signals, [f"{r.load.name}.v_dc" for r in network.rectifiers])
        self.sources, self.change = np.zeros(2 * self.count), np.zeros(2 * network.size + 2)

    def switch_to(self, Circuit circuit, topology):
        tables = topology.commutation
        self.free, self.effect, self.responses = tables.free, tables.effect, tables.responses
        self.constants, self.ends, self.parts = tables.constants, tables.ends, len(tables.ends)
        self.currents, self.steps = np.zeros((2, 2 * self.count * self.parts + 2))
        # One rectifier in a balanced network is solved at the first try.
        own = tables.responses[:, 0]
        self.coupled = bool((own != own[:, :1, :1] * np.eye(2 * self.count)).any())

    cdef void after(self, Circuit circuit, const uint8_t *switching) noexcept nogil:
        cdef int width = 2 * self.count, last = self.parts - 1, n, m, part, later
        cdef double *currents = &self.currents[0]
        cdef double *steps = &self.steps[0]
        cdef double *change = &self.change[0]
        cdef const double *response
        cdef double missed, total
        self.free.apply(circuit.state, currents)
        for n in range(width):
            self.sources[n] = circuit.state[self.places[n // 2, <int>SOURCE] + n % 2]
            # What the IBRs' edges have added comes through their filters, and so grows as t³.
            missed = circuit.spare[self.places[n // 2, <int>CURRENT] + n % 2]
            missed -= currents[last * width + n]
            for part in range(self.parts):
                currents[part * width + n] += (
                    missed * self.ends[part] * self.ends[part] * self.ends[part]
                )

        for part in range(self.parts):
            self._solve(part == last, currents + part * width, steps + part * width)
            for later in range(part + 1, self.parts):
                response = &self.responses[<int>(later == last), later - part, 0, 0]
                for n in range(width):
                    total = 0
                    for m in range(width):
                        total += response[n * width + m] * steps[part * width + m]
                    currents[later * width + n] += total

        self.effect.apply(steps, change)
        for n in range(circuit.length):
            circuit.spare[n] += change[n]

    cdef inline void _solve(self, int is_last, double *currents, double *steps) noexcept nogil:
        """`currents` are those at the part's end if no source moves."""
        cdef int width = 2 * self.count, n, m, _sweep
        cdef const double *response = &self.responses[is_last, 0, 0, 0]
        cdef const Part *parts = <Part *>&self.constants[is_last, 0, 0]
        cdef double *dc
        cdef double *source
        cdef double pair[2]
        cdef double alpha, beta, moved
        for _sweep in range(MOST_SWEEPS):
            moved = 0
            for n in range(self.count):
                dc, source = &self.memory[n, 0], &self.sources[2 * n]
                if _sweep == 0:
                    steps[2 * n] = steps[2 * n + 1] = dc[<int>NEW_AMPERES] = 0
                if parts[n].gain == 0:
                    continue
                pair[0] = source[0] + currents[2 * n] * parts[n].per_gain
                pair[1] = source[1] + currents[2 * n + 1] * parts[n].per_gain
                dc[<int>NEW_AMPERES] = conduct(
                    pair,
                    self.places[n, <int>OPEN],
                    &parts[n],
                    parts[n].mean[0] * dc[<int>VOLTS] + parts[n].mean[1] * dc[<int>AMPERES],
                )
                alpha, beta = pair[0] - source[0], pair[1] - source[1]
                source[0], source[1] = pair[0], pair[1]
                steps[2 * n] += alpha
                steps[2 * n + 1] += beta
                if self.coupled:
                    moved = max(moved, fabs(alpha), fabs(beta))
                    for m in range(width):
                        currents[m] += response[m * width + 2 * n] * alpha
                        currents[m] += response[m * width + 2 * n + 1] * beta
            if moved <= self.tolerance:
                break
        for n in range(self.count):
            dc = &self.memory[n, 0]
            dc[<int>VOLTS] = (
                parts[n].final[0] * dc[<int>VOLTS]
                + parts[n].final[1] * dc[<int>AMPERES]
                + parts[n].final[2] * dc[<int>NEW_AMPERES]
            ) + 1e-200 - 1e-200  # rounds to zero before it turns denormal
            dc[<int>AMPERES] = dc[<int>NEW_AMPERES]
