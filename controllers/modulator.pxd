from libc.stdint cimport int64_t

from droopline.protocol.step_link.c_api cimport Plan


cdef class Modulator:
    cdef int period  # samples
    cdef double slope  # samples from a peak of the carrier to a valley

    cdef void make_voltage(
        self, int64_t step, double complex u, double v_dc, Plan *plan
    ) noexcept nogil
    cdef void make_duties(self, int64_t step, const double *duties, Plan *plan) noexcept nogil


cdef void centred_duties(double complex per_volt, double *duties) noexcept nogil
