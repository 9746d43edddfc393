"""From any outer loop to a voltage reference in the IBR's own rotating frame.

This is what all outer loops share: set-points, the angle, the ramp of a black start, locking on to
a live bus, the virtual impedance, and staying in step at the current limit.
"""

cimport cython
from libc.math cimport INFINITY, exp, expm1, sqrt
from libc.stdint cimport int64_t

from droopline.controllers.parts cimport OuterInput, OuterLoop
from droopline.controllers.vectors cimport norm2, polar, scaled, small_turn, vector

from array import array

from droopline.controllers.parameters import samples_per_period, schedule_of, setpoint_schedule

cdef double NOISE_FLOOR = 0.1  # per unit; below it a bus has no angle to speak of
cdef double LIVE_BUS = 0.5  # per unit; above it we synchronize before switching
cdef double SYNC_TIME = 0.02  # s spent locking on, with the bridge blocked
cdef double LOCK_RATE = 300.0  # rad/s, of that lock
cdef double HANDOVER_RATE = 10.0  # 1/s, from the bus's amplitude to our own
cdef double RESTART_GAP = 0.1  # s without measurements, after which our angle is worthless
cdef double NEAR_LIMIT = 0.9  # of `current_limit`; the ripple keeps a limited current this far off
cdef double DEEP_SAG = 0.7  # per unit
cdef double LINGER = 0.02  # s; an unbalanced fault shows the limit and the sag only twice a cycle
cdef double RECENT = 0.05  # s over which the frequency to coast at is smoothed
cdef double LONGEST_COAST = 0.5  # s; a sag that lasts longer may be of our own angle's making


def _table(rows):
    flat = array("d", [value for row in rows for value in row])
    return memoryview(flat).cast("B").cast("d", (len(rows), 5))


@cython.final
cdef class Reference:
    def __init__(self, parameters, OuterLoop outer not None):
        self.schedule = _table(setpoint_schedule(parameters))
        self.outer, self.m = outer, OuterInput()
        self.ts, self.period = parameters.sample_time, samples_per_period(parameters)
        self.m.dt = self.period * self.ts
        self.ramp_share = self.m.dt / max(parameters.ramp_time, self.m.dt)
        self.virtual_resistance = parameters.virtual_resistance
        self.virtual_inductance = parameters.virtual_inductance
        self.transient_resistance = parameters.transient_resistance
        self.splits_current = parameters.output_current_filter < INFINITY
        self.steady_smoothing = -expm1(-parameters.output_current_filter * self.m.dt)
        self.remainder_share = parameters.output_current_share
        self.remainder_kept = exp(-parameters.output_current_decay * self.ts)
        self.current_gain = getattr(outer, "current_gain", 0)
        self.resync_rate = parameters.resync_rate
        self.near_limit = (NEAR_LIMIT * parameters.current_limit) ** 2
        self.last_step, self.starts_steady = -1, parameters.start == "steady"

    def reschedule(self, changes):
        """Follow these `setpoint_changes` from the next `update` on. Any thread may call it."""
        self.news = _table(schedule_of(changes))
        self.has_news = True

    cdef int _take_news(self) except -1 with gil:
        self.has_news = False
        self.schedule, self.next_change = self.news, 0
        return 0

    cdef int update(self, bint shadow) except -1 nogil:
        """The caller has put the step and its measurements into `m`."""
        cdef double complex power = scaled(self.m.v * self.m.i_out.conjugate(), 1.5)
        cdef double complex to_dq, error
        cdef int64_t gap = self.m.step - self.last_step
        self.m.p, self.m.q = power.real, power.imag
        self._follow_schedule()
        if self.has_news:
            self._take_news()
            self._follow_schedule()
        if self.last_step < 0 or gap * self.ts > RESTART_GAP:
            self._start()
        else:
            self.frame *= self.turn if gap == 1 else polar(self.omega * self.ts * gap)
            self.m.frame = self.frame = scaled(self.frame, 1.5 - 0.5 * norm2(self.frame))  # to 1
            if not self.coasting:  # a fault's power would only wind its states up
                self.outer._step(self.m)
        self.last_step = self.m.step
        self.following = shadow or self.m.step < self.syncing_until

        self.omega = self.outer._omega
        self.ramp = max(0.0, self.ramp - self.m.v_set * self.ramp_share)
        to_dq = self.frame.conjugate()
        self.voltage = vector(
            self.outer._voltage.real - self.ramp + self.trim, self.outer._voltage.imag
        )
        impedance = vector(self.virtual_resistance, self.omega * self.virtual_inductance)
        if self.splits_current:
            self.steady += scaled(self.m.i_out * to_dq - self.steady, self.steady_smoothing)
            beyond = self.m.i_out * to_dq - self.steady
            self.remainder = scaled(beyond, self.remainder_share)
            self.voltage -= impedance * (self.steady + self.remainder)
            self.voltage -= scaled(beyond, self.transient_resistance)
        else:
            self.voltage -= impedance * self.m.i_out * to_dq
        if self.current_gain:  # such that a voltage loop asks for that current
            error = self.steady + self.remainder if self.splits_current else self.m.i_out * to_dq
            error = self.outer._voltage - error
            self.voltage = self.m.v * to_dq + scaled(error, self.current_gain)
        elif self.following:
            error = self.m.v * to_dq - self.voltage
            self.trim += LOCK_RATE * self.m.dt * error.real
            self.omega += LOCK_RATE * error.imag / self.m.v_set
        elif not -1e-30 < self.trim < 1e-30:  # stop short of denormals, which are slow
            self.trim -= self.trim * self.m.dt * HANDOVER_RATE
        self.coasting = False
        if self.resync_rate and not self.following:
            self._stay_in_step()
        self.turn = small_turn(self.omega * self.ts)
        return 0

    cdef void _stay_in_step(self) noexcept nogil:
        """At the current limit, power no longer grows with the angle, so no outer loop can find
        its way by it. The angle coasts through a deep sag, in which the voltage's own angle is the
        fault's, and is otherwise drawn to the voltage's."""
        cdef double complex v = self.m.v * self.frame.conjugate()
        cdef double rated = self.m.v_set * self.m.v_set
        cdef int64_t step = self.m.step, soon = step + <int64_t>(LINGER / self.ts)
        if norm2(self.m.i) > self.near_limit:
            self.limited_until = soon
        if step >= self.limited_until:
            self.recent_omega += (self.omega - self.recent_omega) * min(1.0, self.m.dt / RECENT)
            return
        if norm2(v) < DEEP_SAG * DEEP_SAG * rated:
            self.sagged_since = self.sagged_since if step < self.sagged_until else step
            self.sagged_until = soon
        if step < self.sagged_until and (step - self.sagged_since) * self.ts < LONGEST_COAST:
            self.omega, self.coasting = self.recent_omega, True
        else:
            self.omega += self.resync_rate * (v * self.voltage.conjugate()).imag / rated

    cdef void _follow_schedule(self) noexcept nogil:
        cdef double *row
        while self.next_change < self.schedule.shape[0]:
            row = &self.schedule[self.next_change, 0]
            if row[0] > self.m.step:
                return
            self.m.p_set, self.m.q_set = row[1], row[2]
            self.m.v_set, self.m.omega_set = row[3], row[4]
            self.next_change += 1

    cdef int _start(self) except -1 nogil:
        cdef double amplitude = sqrt(norm2(self.m.v))
        if amplitude > NOISE_FLOOR * self.m.v_set:
            self.frame = scaled(self.m.v, 1 / amplitude)
        else:
            self.frame = polar(self.m.omega_set * self.m.step * self.ts)
        cdef bint running = (
            self.starts_steady and self.m.step == 0 and amplitude > NOISE_FLOOR * self.m.v_set
        )
        cdef double complex inner
        # The d axis lies along the voltage behind the virtual impedance, if that acts.
        if running and not self.current_gain:
            inner = vector(self.virtual_resistance, self.m.omega_set * self.virtual_inductance)
            inner = self.m.v + inner * self.m.i_out
            self.frame = scaled(inner, 1 / sqrt(norm2(inner)))
        self.m.frame, self.steady = self.frame, self.m.i_out * self.frame.conjugate()
        self.outer._start(self.m)
        self.outer._step(self.m)
        self.recent_omega = self.outer._omega
        cdef double mismatch = amplitude - self.outer._voltage.real
        if running:
            self.ramp = self.trim = self.syncing_until = 0
        elif amplitude > LIVE_BUS * self.m.v_set:
            self.ramp, self.trim = 0, mismatch
            self.syncing_until = self.m.step + <int64_t>(SYNC_TIME / self.ts)
        else:
            self.ramp, self.trim = -mismatch, 0
            self.syncing_until = 0
        return 0
