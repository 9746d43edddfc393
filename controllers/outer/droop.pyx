"""The compiled twin of droop.py, which explains it."""

from libc.math cimport cos, expm1, sin, sqrt
from libc.stdint cimport int64_t

from droopline.controllers.vectors cimport norm2, scaled, small_turn, vector

from array import array

from droopline.controllers import droop
from droopline.controllers.parameters import setpoint_schedule

cdef double NOISE_FLOOR = droop.NOISE_FLOOR
cdef double LIVE_BUS = droop.LIVE_BUS
cdef double SYNC_TIME = droop.SYNC_TIME
cdef double LOCK_RATE = droop.LOCK_RATE
cdef double HANDOVER_RATE = 1 / droop.HANDOVER_TIME
cdef double RESTART_GAP = droop.RESTART_GAP


cdef inline double complex polar(double angle) noexcept nogil:
    return vector(cos(angle), sin(angle))


cdef class Droop:
    def __init__(self, parameters):
        rows = setpoint_schedule(parameters)
        flat = array("d", [value for row in rows for value in row])
        self.schedule = memoryview(flat).cast("B").cast("d", (len(rows), 5))
        self.ts = parameters.sample_time
        self.p_droop, self.q_droop = parameters.p_droop, parameters.q_droop
        self.smoothing = -expm1(-parameters.power_filter * self.ts)
        self.ramp_share = self.ts / max(parameters.ramp_time, self.ts)
        self.virtual_resistance = parameters.virtual_resistance
        self.virtual_inductance = parameters.virtual_inductance
        self.last_step = -1

    cdef void update(
        self, int64_t step, double complex v, double complex i_out, bint shadow
    ) noexcept nogil:
        cdef double complex power = scaled(v * i_out.conjugate(), 1.5)
        cdef double complex to_dq, error
        cdef int64_t gap = step - self.last_step
        cdef double *row
        while self.next_change < self.schedule.shape[0]:
            row = &self.schedule[self.next_change, 0]
            if row[0] > step:
                break
            self.p_set, self.q_set, self.v_set, self.omega_set = row[1], row[2], row[3], row[4]
            self.next_change += 1

        if self.last_step < 0 or gap * self.ts > RESTART_GAP:
            self._start(step, v, power)
        else:
            self.frame *= self.turn if gap == 1 else polar(self.omega * self.ts * gap)
            self.frame = scaled(self.frame, 1.5 - 0.5 * norm2(self.frame))  # keep its length 1
        self.last_step = step
        self.following = shadow or step < self.syncing_until

        self.p += self.smoothing * (power.real - self.p)
        self.q += self.smoothing * (power.imag - self.q)
        self.omega = self.omega_set - self.p_droop * (self.p - self.p_set)
        self.ramp = max(0.0, self.ramp - self.v_set * self.ramp_share)

        to_dq = self.frame.conjugate()
        self.reference = (
            self.v_set - self.q_droop * (self.q - self.q_set) - self.ramp + self.trim
            - vector(self.virtual_resistance, self.omega * self.virtual_inductance) * i_out * to_dq
        )
        if self.following:
            error = v * to_dq - self.reference
            self.trim += LOCK_RATE * self.ts * error.real
            self.omega += LOCK_RATE * error.imag / self.v_set
        elif not -1e-30 < self.trim < 1e-30:  # stop short of denormals, which are slow
            self.trim -= self.trim * self.ts * HANDOVER_RATE
        self.turn = small_turn(self.omega * self.ts)

    cdef void _start(self, int64_t step, double complex v, double complex power) noexcept nogil:
        cdef double amplitude = sqrt(norm2(v))
        cdef double mismatch = amplitude - (self.v_set - self.q_droop * (power.imag - self.q_set))
        self.p, self.q = power.real, power.imag
        if amplitude > NOISE_FLOOR * self.v_set:
            self.frame = scaled(v, 1 / amplitude)
        else:
            self.frame = polar(self.omega_set * step * self.ts)
        if amplitude > LIVE_BUS * self.v_set:
            self.ramp, self.trim = 0, mismatch
            self.syncing_until = step + <int64_t>(SYNC_TIME / self.ts)
        else:
            self.ramp, self.trim = -mismatch, 0
            self.syncing_until = 0
