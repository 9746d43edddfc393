"""The voltages of sources.

Each tone is an oscillator in the state, which the discretization turns exactly at its rated
frequency. Its value and slope are set at every sample, from the step's number alone.
"""

from libc.math cimport M_PI, floor
from libc.stdint cimport int64_t

import math

import numpy as np

from droopline.scenario.source_schedule import stretches

cdef enum:  # columns of `tones`
    STATE, ORDER, SHARE, RATED_SPEED, UNBALANCE_TURNS, ROW, LAST_ROW, TONE

cdef enum:  # columns of `stretches`, as in Stretch
    STEP, PEAK, PEAK_RATE, UNBALANCE, UNBALANCE_RATE, TURNS, SPEED, SPEED_RATE, STRETCH

cdef double[20] SERIES = [1 / math.factorial(n) for n in range(20)]


cdef inline void add_vector(double *tone, double size, double turns, double speed) noexcept nogil:
    """By a series, since the last digit of libm's sine depends on the processor."""
    cdef double x = M_PI / 2 * (turns - floor(turns + 0.5)), x2 = x * x, x4 = x2 * x2
    cdef double cos = 0, sin = 0
    cdef int n, _
    for n in range(8, -1, -2):  # two terms at a time, which halves the wait for each product
        cos = cos * x4 + (SERIES[2 * n] - SERIES[2 * n + 2] * x2)
        sin = sin * x4 + (SERIES[2 * n + 1] - SERIES[2 * n + 3] * x2)
    sin *= x
    for _ in range(2):
        cos, sin = cos * cos - sin * sin, 2 * cos * sin
    tone[0] += size * cos
    tone[1] += size * sin
    tone[2] -= speed * size * sin
    tone[3] += speed * size * cos


cdef class Sources:
    def __init__(self, network):
        scenario, tones, rows, spans = network.scenario, [], [], {}
        for source in scenario.sources:
            first = len(rows)
            rows += stretches(scenario, source)
            spans[source.name] = first, len(rows) - 1
        speed = scenario.grid.frequency * scenario.run.sample_time
        for tone in network.tones:
            turns, span = tone.source.unbalance_angle / 360, spans[tone.source.name]
            tones.append((2 * tone.state, tone.order, tone.share, speed, turns, *span))
        self.count = len(tones)
        self.tones = np.array(tones, dtype=float).reshape(-1, TONE)
        self.stretches = np.array(rows, dtype=float).reshape(-1, STRETCH)

    cdef void steer(self, int64_t step, double *state) noexcept nogil:
        cdef double *tone
        cdef double *row
        cdef double *pairs
        cdef double since, peak, turns, speed
        cdef int n
        for n in range(self.count):
            tone = &self.tones[n, 0]
            row = &self.stretches[<int>tone[ROW], 0]
            while tone[ROW] < tone[LAST_ROW] and row[STRETCH] <= step:
                tone[ROW] += 1
                row += STRETCH
            since = step - row[STEP]
            peak = tone[SHARE] * (row[PEAK] + row[PEAK_RATE] * since)
            turns = row[TURNS] + since * (row[SPEED] + row[SPEED_RATE] * since / 2)
            speed = (row[SPEED] + row[SPEED_RATE] * since) / tone[RATED_SPEED]
            pairs = state + <int>tone[STATE]
            pairs[0] = pairs[1] = pairs[2] = pairs[3] = 0
            add_vector(pairs, peak, tone[ORDER] * turns, speed if tone[ORDER] > 0 else -speed)
            if tone[ORDER] == 1 and (row[UNBALANCE] != 0 or row[UNBALANCE_RATE] != 0):
                peak *= row[UNBALANCE] + row[UNBALANCE_RATE] * since
                add_vector(pairs, peak, -turns - tone[UNBALANCE_TURNS], -speed)
