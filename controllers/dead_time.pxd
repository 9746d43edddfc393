# What dead time takes from a leg, as a controller foresees it from its own currents.
from libc.math cimport sqrt


cdef inline void phases_of(double complex z, double *abc) noexcept nogil:
    abc[0], abc[1] = z.real, -0.5 * z.real + sqrt(0.75) * z.imag
    abc[2] = -abc[0] - abc[1]


cdef inline double delayed_level(
    int before, int after, double current, double share
) noexcept nogil:
    """A leg's mean level over a sample of which `share` is dead time.

    A current out of the leg delays its rise, and one into it delays its fall.
    """
    return after + share * (before - after) if (current > 0) == after else after


cdef inline void duties_lost(
    const double *duties, double complex current, double swing, double share, double *lost
) noexcept nogil:
    """Under a triangular carrier, of whose slope `share` is dead time.

    `swing` is the current (A) that the DC voltage drives through the filter in one slope. A leg's
    two edges meet opposite ripple, so a small current loses nothing.
    """
    cdef double i[3]
    cdef double d[3]
    cdef double ripple, per_width = 1.5 / (swing * share)  # the current moves during dead time
    cdef int leg
    phases_of(current, i)
    for leg in range(3):
        d[leg] = min(1.0, max(0.0, duties[leg]))
    for leg in range(3):
        ripple = d[leg] - (min(d[0], d[leg]) + min(d[1], d[leg]) + min(d[2], d[leg])) / 3
        ripple = swing * (ripple - d[leg] * (d[leg] - (d[0] + d[1] + d[2]) / 3))
        lost[leg] = 0
        if 0 < d[leg] < 1:
            lost[leg] = share / 2 * (
                min(1.0, max(0.0, 0.5 + (i[leg] - ripple) * per_width))
                - min(1.0, max(0.0, 0.5 - (i[leg] + ripple) * per_width))
            )
