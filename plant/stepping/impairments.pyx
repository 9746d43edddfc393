"""Seeded sensor noise, ADC quantization, and link delay, jitter and loss, in simulated time."""

from libc.math cimport M_PI, ceil, cos, log, rint, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free

from droopline.plant.model.kernel cimport uniform

import hashlib

import numpy as np

cdef double ROUNDING = 1e-9  # so that a delay of exactly n samples is not taken for n + 1


def _key(*names):
    """By name, so that adding an IBR leaves the others' random streams as they were."""
    return int.from_bytes(hashlib.sha256("\0".join(map(str, names)).encode()).digest()[:8], "big")


cdef class Impairments:
    def __init__(self, scenario):
        cdef Impairment *own
        cdef double longest = 0
        self.ibrs = <Impairment *>calloc(len(scenario.ibrs), sizeof(Impairment))
        if not self.ibrs:
            raise MemoryError
        for n, ibr in enumerate(scenario.ibrs):
            own = &self.ibrs[<int>n]
            own.sensor_key = _key(scenario.run.seed, ibr.name, "sensor")
            own.link_key = _key(scenario.run.seed, ibr.name, "link")
            own.noisy = ibr.voltage_noise or ibr.current_noise or ibr.adc_bits
            own.noise = [ibr.voltage_noise, ibr.current_noise]
            own.full_scale = [ibr.adc_voltage_range, ibr.adc_current_range]
            if ibr.adc_bits:
                own.quantum = [own.full_scale[k] / 2 ** (ibr.adc_bits - 1) for k in range(2)]
            own.delayed = ibr.link_delay or ibr.link_jitter or ibr.link_loss
            own.delay = ibr.link_delay / scenario.run.sample_time
            own.jitter = ibr.link_jitter / scenario.run.sample_time
            own.loss, own.newest = ibr.link_loss, -1
            longest = max(longest, own.delay + own.jitter)
        self.in_transit = np.full((len(scenario.ibrs), int(longest) + 2), -1, dtype=np.int64)

    def __dealloc__(self):
        free(self.ibrs)

    cdef void sense(self, int ibr, int64_t step, double *values) noexcept nogil:
        """Spoil three voltages and six currents in place."""
        cdef Impairment *own = &self.ibrs[ibr]
        cdef double top, radius
        cdef int n, kind
        for n in range(9):
            kind = n >= 3
            if own.noise[kind]:
                radius = sqrt(-2 * log(uniform(own.sensor_key, 18 * step + n)))
                values[n] += own.noise[kind] * radius * cos(
                    2 * M_PI * uniform(own.sensor_key, 18 * step + 9 + n)
                )
            if own.quantum[kind]:
                top = own.full_scale[kind]
                values[n] = rint(values[n] / own.quantum[kind]) * own.quantum[kind]
                values[n] = min(max(values[n], -top), top - own.quantum[kind])

    cdef int carry(self, int ibr, int64_t step, int state) noexcept nogil:
        """Send the state that is due now (-1: none). Returns the one that arrives now, or -1."""
        cdef Impairment *own = &self.ibrs[ibr]
        cdef int64_t size = self.in_transit.shape[1]
        cdef int64_t arrival, parcel
        if state >= 0 and uniform(own.link_key, 2 * step) >= own.loss:
            arrival = step + <int64_t>ceil(
                own.delay + own.jitter * uniform(own.link_key, 2 * step + 1) - ROUNDING
            )
            self.in_transit[ibr, arrival % size] = step << 4 | state
        parcel = self.in_transit[ibr, step % size]
        if parcel >> 4 <= own.newest:  # nothing new, or overtaken on the way
            return -1
        own.newest = parcel >> 4
        return parcel & 15
