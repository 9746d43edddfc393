# Delay compensation for the compiled laws.
from droopline.controllers.inner.cost cimport Filter, Model, predict
from droopline.controllers.vectors cimport bridge_vector
from droopline.protocol.step_link.c_api cimport BLOCKED


cdef enum:
    HISTORY = 32  # a power of two, above the longest delay


cdef struct Delay:
    Model exact
    int lead  # decisions that are made and not yet applied
    unsigned int decided  # counts decisions; the latest are in `history`
    int history[HISTORY]


cdef inline void remember(Delay *delay, int state) noexcept nogil:
    delay.history[delay.decided % HISTORY] = state
    delay.decided += 1


cdef inline int recall(const Delay *delay, unsigned int age) noexcept nogil:
    """The latest decision has age 1."""
    return delay.history[(delay.decided - age) % HISTORY]


cdef inline void compensate(
    const Delay *delay,
    Filter *now,
    double complex *i_out,
    double complex *frame,
    double complex turn,
    double v_dc,
) noexcept nogil:
    """Move all three on to the sample at which the next decision takes effect."""
    cdef double complex u
    cdef unsigned int age
    cdef int state
    for age in range(delay.lead, 0, -1):
        state = recall(delay, age)
        u = now.v if state == BLOCKED else bridge_vector(state, v_dc)
        now[0] = predict(&delay.exact, now[0], u, i_out[0])
        frame[0] *= turn
        i_out[0] *= turn
