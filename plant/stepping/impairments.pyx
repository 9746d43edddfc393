"""Seeded sensor noise, ADC quantization, and faults of the link, in simulated time."""

from libc.math cimport M_PI, ceil, cos, log, rint, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free

from droopline.plant.model.kernel cimport uniform
from droopline.protocol.step_link.c_api cimport PLANNED, Plan, plan_copy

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
        self.count, listed = len(scenario.ibrs), []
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
            own.period = scenario.step_at(ibr.control_period)
            own.plan_room = <int>(own.delay + own.jitter) // own.period + 2
            own.plans = <Plan *>calloc(own.plan_room if own.delayed else 1, sizeof(Plan))
            if not own.plans:
                raise MemoryError

            own.has_outages = bool(ibr.link_outage_share or ibr.link_outages)
            own.outage_key = _key(scenario.run.seed, ibr.name, "outage")
            if share := ibr.link_outage_share:
                own.longest_outage = max(1, scenario.step_at(ibr.link_outage_length))
                own.mean_pause = (own.longest_outage + 1) / 2 * (1 - share) / share
            own.next_listed = len(listed)
            listed += sorted(
                (scenario.step_at(start), scenario.step_at(start + length))
                for start, length in ibr.link_outages
            )
            own.end_listed = len(listed)
        self.listed = np.array(listed, dtype=np.int64).reshape(-1, 2)
        self.in_transit = np.full((len(scenario.ibrs), int(longest) + 2), -1, dtype=np.int64)

    def __dealloc__(self):
        for n in range(self.count):
            free(self.ibrs[n].plans)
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

    cdef bint is_out(self, int ibr, int64_t step) noexcept nogil:
        """Whether the link is down for this step's measurement. Steps must not go back."""
        cdef Impairment *own = &self.ibrs[ibr]
        while own.longest_outage and step >= own.outage_end:
            pause = -own.mean_pause * log(uniform(own.outage_key, 2 * own.outages))
            length = ceil(own.longest_outage * uniform(own.outage_key, 2 * own.outages + 1))
            own.outage_start = own.outage_end + <int64_t>min(rint(pause), 1e18)
            own.outage_end = own.outage_start + <int64_t>length
            own.outages += 1
        while own.next_listed < own.end_listed and step >= self.listed[own.next_listed, 1]:
            own.next_listed += 1
        if own.next_listed < own.end_listed and step >= self.listed[own.next_listed, 0]:
            return True
        return own.outage_start <= step < own.outage_end

    cdef bint loses(self, int ibr, int64_t step) noexcept nogil:
        """Whether the answer that is due at this step is lost."""
        return self.ibrs[ibr].loss and uniform(self.ibrs[ibr].link_key, 2 * step) < (
            self.ibrs[ibr].loss
        )

    cdef int64_t least_delay(self, int ibr) noexcept nogil:
        return <int64_t>ceil(self.ibrs[ibr].delay - ROUNDING)

    cdef int carry(self, int ibr, int64_t step, int state, const Plan **plan) noexcept nogil:
        """Send the answer that is due now (-1: none). Returns the one that arrives now, or -1.

        A plan that is delayed is played from its beginning, that much later.
        """
        cdef Impairment *own = &self.ibrs[ibr]
        cdef int64_t size = self.in_transit.shape[1]
        cdef int64_t arrival, parcel
        if state >= 0:
            arrival = step + <int64_t>ceil(
                own.delay + own.jitter * uniform(own.link_key, 2 * step + 1) - ROUNDING
            )
            self.in_transit[ibr, arrival % size] = step << 4 | state
            if state == PLANNED:
                plan_copy(&own.plans[step // own.period % own.plan_room], plan[0])
        parcel = self.in_transit[ibr, step % size]
        if parcel >> 4 <= own.newest:  # nothing new, or overtaken on the way
            return -1
        own.newest = parcel >> 4
        plan[0] = &own.plans[own.newest // own.period % own.plan_room]
        return parcel & 15
