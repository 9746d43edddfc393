"""Cycle-by-cycle power, voltage and frequency from recorded rows, for the live page."""

import numpy as np

from libc.math cimport M_PI, NAN, atan2, cos, hypot, sin, sqrt
from libc.stdlib cimport calloc, free

cdef double INV_SQRT3 = 0.5773502691896258


cdef struct Port:
    int v, i  # columns of phase a
    double p, q, lowest, highest
    double re, im, last_re, last_im  # the voltage phasor of this cycle and of the one before


cdef class Meter:
    """A port is a pair of three-phase signals, a voltage and a current."""

    cdef Port *ports
    cdef int count, cycle, filled
    cdef double turn_re, turn_im, frame_re, frame_im, hertz, dead

    def __init__(self, ports, int cycle, double sample_time, double dead_voltage):
        self.count, self.cycle, self.dead = len(ports), cycle, dead_voltage
        self.ports = <Port *>calloc(self.count, sizeof(Port))
        if not self.ports:
            raise MemoryError
        for n, (v, i) in enumerate(ports):
            self.ports[n].v, self.ports[n].i = 3 * v, 3 * i
        # The frame makes one whole turn in a cycle, so it can start afresh with each.
        self.hertz = 1.0 / (cycle * sample_time)
        self.turn_re, self.turn_im = cos(2 * M_PI / cycle), -sin(2 * M_PI / cycle)
        self._begin_cycle()

    def __dealloc__(self):
        free(self.ports)

    def feed(self, const float[:, ::1] rows):
        """For each cycle that these rows complete, and each port: P, Q, frequency, and the
        voltage's fundamental, lowest and highest magnitude."""
        readings = np.empty(((self.filled + len(rows)) // self.cycle, self.count, 6), np.float32)
        cdef float[:, :, ::1] out = readings
        cdef Py_ssize_t row, done = 0
        with nogil:
            for row in range(rows.shape[0]):
                self._add(&rows[row, 0])
                if self.filled == self.cycle:
                    self._read(&out[done, 0, 0])
                    self._begin_cycle()
                    done += 1
        return readings

    cdef void _add(self, const float *row) noexcept nogil:
        cdef double re = self.frame_re, im = self.frame_im, v_re, v_im, i_re, i_im, square
        cdef Port *port
        cdef int n
        for n in range(self.count):
            port = &self.ports[n]
            # Three wires: the phases sum to zero, so α is phase a.
            v_re, v_im = row[port.v], (row[port.v + 1] - row[port.v + 2]) * INV_SQRT3
            i_re, i_im = row[port.i], (row[port.i + 1] - row[port.i + 2]) * INV_SQRT3
            port.p += v_re * i_re + v_im * i_im
            port.q += v_im * i_re - v_re * i_im
            port.re += v_re * re - v_im * im
            port.im += v_re * im + v_im * re
            square = v_re * v_re + v_im * v_im
            port.lowest, port.highest = min(port.lowest, square), max(port.highest, square)
        self.frame_re = re * self.turn_re - im * self.turn_im
        self.frame_im = re * self.turn_im + im * self.turn_re
        self.filled += 1

    cdef void _read(self, float *out) noexcept nogil:
        cdef Port *port
        cdef double size, turned
        cdef int n
        for n in range(self.count):
            port = &self.ports[n]
            size = hypot(port.re, port.im) / self.cycle
            turned = atan2(
                port.im * port.last_re - port.re * port.last_im,
                port.re * port.last_re + port.im * port.last_im,
            )
            if min(size, hypot(port.last_re, port.last_im) / self.cycle) < self.dead:
                turned = NAN
            out[0], out[1] = 1.5 * port.p / self.cycle, 1.5 * port.q / self.cycle
            out[2] = self.hertz * (1 + turned / (2 * M_PI))
            out[3], out[4], out[5] = size, sqrt(port.lowest), sqrt(port.highest)
            port.last_re, port.last_im = port.re, port.im
            out += 6

    cdef void _begin_cycle(self) noexcept nogil:
        cdef int n
        self.filled, self.frame_re, self.frame_im = 0, 1, 0
        for n in range(self.count):
            self.ports[n].p = self.ports[n].q = self.ports[n].re = self.ports[n].im = 0
            self.ports[n].lowest, self.ports[n].highest = 1e300, 0
