# Space-vector arithmetic for the compiled laws.
from libc.math cimport cos, sin, sqrt


cdef inline double complex vector(double re, double im) noexcept nogil:
    cdef double complex z = 0
    z.real, z.imag = re, im
    return z


cdef inline double complex polar(double angle) noexcept nogil:
    return vector(cos(angle), sin(angle))


cdef inline double complex scaled(double complex z, double factor) noexcept nogil:
    return vector(z.real * factor, z.imag * factor)


cdef inline double norm2(double complex z) noexcept nogil:
    return z.real * z.real + z.imag * z.imag


cdef inline double complex within(double complex z, double radius) noexcept nogil:
    return scaled(z, radius / sqrt(norm2(z))) if norm2(z) > radius * radius else z


cdef inline double complex space_vector(const double *abc) noexcept nogil:
    return vector((2 * abc[0] - abc[1] - abc[2]) * (1.0 / 3), (abc[1] - abc[2]) * sqrt(1.0 / 3))


cdef inline double complex bridge_vector(int state, double v_dc) noexcept nogil:
    cdef double legs[3]
    legs[0], legs[1], legs[2] = v_dc * (state & 1), v_dc * (state >> 1 & 1), v_dc * (state >> 2)
    return space_vector(legs)


cdef inline double complex small_turn(double angle) noexcept nogil:
    """exp(j angle), to rounding for a sample's worth of angle, and without the maths library."""
    cdef double a2 = angle * angle
    return vector(
        1 - a2 * (1.0 / 2 - a2 * (1.0 / 24 - a2 * (1.0 / 720 - a2 * (1.0 / 40320)))),
        angle * (1 - a2 * (1.0 / 6 - a2 * (1.0 / 120 - a2 * (1.0 / 5040)))),
    )
