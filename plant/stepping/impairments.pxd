from libc.stdint cimport int64_t, uint64_t

from droopline.protocol.step_link.c_api cimport Plan


cdef struct Impairment:
    bint noisy, delayed, has_outages
    uint64_t sensor_key, link_key, outage_key
    double noise[2]  # this and the next two: for voltages, for currents
    double full_scale[2]
    double quantum[2]
    double delay, jitter, loss  # samples, samples, probability
    int64_t newest  # the latest decision that has arrived
    int period, plan_room  # samples; how many plans can be on their way
    Plan *plans
    double longest_outage, mean_pause  # samples
    int64_t outages, outage_start, outage_end  # how many were drawn, and the steps of the last
    int next_listed, end_listed  # its rows of `listed`


cdef class Impairments:
    cdef Impairment *ibrs
    cdef int count
    cdef int64_t[:, ::1] in_transit
    cdef int64_t[:, ::1] listed  # outages, as first and end step

    cdef void sense(self, int ibr, int64_t step, double *values) noexcept nogil
    cdef bint is_out(self, int ibr, int64_t step) noexcept nogil
    cdef bint loses(self, int ibr, int64_t step) noexcept nogil
    cdef int64_t least_delay(self, int ibr) noexcept nogil
    cdef int carry(self, int ibr, int64_t step, int state, const Plan **plan) noexcept nogil
