"""The compiled twin of reference.py, which explains it."""

cimport cython
from libc.math cimport expm1, sqrt
from libc.stdint cimport int64_t

from droopline.controllers._delay cimport Delay, compensate, recall, remember
from droopline.controllers.outer.droop cimport Droop
from droopline.controllers.inner.cost cimport Filter, Model, Weights, best_state, discretize
from droopline.controllers.vectors cimport norm2, scaled, space_vector, vector
from droopline.protocol.step_link.c_api cimport BLOCKED
from droopline.protocol.step_link.law cimport Law

from droopline.controllers import reference
from droopline.controllers.filter_model import FilterModel

cdef double SATURATED = reference.SATURATED
cdef double MOST_CARRIED = reference.MOST_CARRIED


@cython.final
cdef class DroopMpc(Law):
    cdef Droop droop
    cdef Delay delay
    cdef Model predictor
    cdef Weights weights
    cdef double kp, ki_ts, error_feedback, capacitance, step_per_volt, smoothing
    cdef double complex integral, carry, target, smoothed

    def __init__(self, par):
        lc = par.model_inductance, par.model_resistance, par.model_capacitance, par.sample_time
        self.delay.exact = discretize(FilterModel(*lc, "exact"))
        self.predictor = discretize(FilterModel(*lc, par.predictor))
        self.weights = Weights(par.voltage_weight, par.switching_penalty, par.current_limit)
        self.droop = Droop(par)
        self.kp, self.ki_ts = par.voltage_kp, par.voltage_ki * par.sample_time
        self.error_feedback, self.capacitance = par.error_feedback, par.model_capacitance
        self.step_per_volt = 2.0 / 3 * par.sample_time / par.model_inductance
        self.smoothing = -expm1(-par.reference_filter * par.sample_time)
        self.delay.lead = par.delay_samples if par.delay_compensation else 0

    cdef int _decide(self, int64_t step, const double *values, bint shadow) except -1 nogil:
        cdef Filter now
        cdef double complex i_out = space_vector(values + 6)
        cdef double v_dc = values[9]
        cdef int state = BLOCKED
        now.v, now.i = space_vector(values), space_vector(values + 3)
        if v_dc > 0:
            self.droop.update(step, now.v, i_out, shadow)
        else:
            self.droop.last_step = -1
            self.smoothed = 0
        if v_dc <= 0 or self.droop.following:
            self.integral = self.carry = 0
        if v_dc > 0 and step >= self.droop.syncing_until:
            state = self._regulate(now, i_out, v_dc)
        remember(&self.delay, state)
        return state

    cdef inline int _regulate(self, Filter now, double complex i_out, double v_dc) noexcept nogil:
        cdef double complex frame = self.droop.frame, turn = self.droop.turn
        cdef double complex measured_error = self.droop.reference - now.v * frame.conjugate()
        cdef double limit = self.weights.current_limit, i_step = self.step_per_volt * v_dc
        cdef double reach = SATURATED * i_step
        cdef double most = MOST_CARRIED * i_step
        cdef double costs[8]
        cdef Filter wanted
        cdef double complex i_ref
        cdef bint limited

        compensate(&self.delay, &now, &i_out, &frame, turn, v_dc)

        wanted.v = self.droop.reference * frame
        i_ref = i_out + scaled(vector(-now.v.imag, now.v.real), self.droop.omega * self.capacitance)
        i_ref += scaled(wanted.v - now.v, self.kp) + self.integral * frame
        limited = norm2(i_ref) > limit * limit
        if limited:
            i_ref = scaled(i_ref, limit / sqrt(norm2(i_ref)))
        if not limited and norm2(i_ref - now.i) < reach * reach:
            self.integral += scaled(measured_error, self.ki_ts)
        if self.smoothing < 1:
            self.smoothed += scaled(i_ref * frame.conjugate() - self.smoothed, self.smoothing)
            i_ref = self.smoothed * frame
        self.carry += scaled(self.target - now.i, self.error_feedback) * frame.conjugate()
        if norm2(self.carry) > most * most:
            self.carry = scaled(self.carry, most / sqrt(norm2(self.carry)))
        self.target = i_ref * turn

        wanted.i = self.target + self.carry * frame * turn
        wanted.v *= turn
        cdef int state = recall(&self.delay, 1) % BLOCKED
        return best_state(&self.predictor, &self.weights, &now, &wanted, i_out, v_dc, state, costs)
