"""A current source that delivers its set-points in the frame of a phase-locked loop."""

from libc.math cimport expm1, sqrt

from droopline.controllers.parts cimport OuterInput, OuterLoop
from droopline.controllers.vectors cimport norm2, scaled, vector, within

from droopline.controllers.parameters import samples_per_period

cdef double LIVE = 0.5  # per unit; below it no current is given, and the PLL keeps its frequency
cdef double HEADROOM = 0.9  # of `current_limit`; the rest is for the capacitor and the ripple
cdef double MOST_TRIM = 0.02  # per unit of voltage; a bridge that is blocked cannot follow
TRIM_RATE = 10.0  # 1/s


cdef class GridFollowing(OuterLoop):
    """Its answer is an output current, as d + jq, which `Reference` makes into a voltage."""

    cdef readonly double current_gain
    cdef double kp, ki, smoothing, most, trimming
    cdef double slip  # rad/s; the PLL's integral
    cdef double complex current
    cdef double complex trim  # A; makes up for an inner loop that has no integrator
    cdef bint starts_steady

    def __cinit__(self, parameters):
        options, dt = parameters.options, samples_per_period(parameters) * parameters.sample_time
        self.kp, self.ki = options["pll_kp"], options["pll_ki"]
        self.current_gain = options["current_gain"]
        self.smoothing = -expm1(-parameters.power_filter * dt)
        self.trimming = TRIM_RATE * dt
        self.most = HEADROOM * parameters.current_limit
        self.starts_steady = parameters.start == "steady"

    cdef int _start(self, OuterInput m) except -1 nogil:
        self.slip = 0
        self.current = self.trim = 0
        if self.starts_steady and m.step == 0:
            self.current = m.i_out * m.frame.conjugate()
        return 0

    cdef int _step(self, OuterInput m) except -1 nogil:
        cdef double amplitude = sqrt(norm2(m.v)), lead = (m.v * m.frame.conjugate()).imag / m.v_set
        cdef double complex wanted = 0
        if amplitude > LIVE * m.v_set:
            self.slip += self.ki * m.dt * lead
            wanted = scaled(vector(m.p_set, -m.q_set), 1 / (1.5 * amplitude))
            self.trim += scaled(self.current - m.i_out * m.frame.conjugate(), self.trimming)
            self.trim = within(self.trim, MOST_TRIM * m.v_set / self.current_gain)
        self.current += scaled(within(wanted, self.most) - self.current, self.smoothing)
        self._omega = m.omega_set + self.slip + self.kp * lead
        self._voltage = self.current + self.trim
        return 0


LOOP = GridFollowing
