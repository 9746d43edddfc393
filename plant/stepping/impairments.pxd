from libc.stdint cimport int64_t, uint64_t


cdef struct Impairment:
    bint noisy, delayed
    uint64_t sensor_key, link_key
    double noise[2]  # this and the next two: for voltages, for currents
    double full_scale[2]
    double quantum[2]
    double delay, jitter, loss  # samples, samples, probability
    int64_t newest  # the latest decision that has arrived


cdef class Impairments:
    cdef Impairment *ibrs
    cdef int64_t[:, ::1] in_transit

    cdef void sense(self, int ibr, int64_t step, double *values) noexcept nogil
    cdef int carry(self, int ibr, int64_t step, int state) noexcept nogil
