"""A PI voltage loop, and finite-control-set MPC of the current that it asks for."""

from libc.math cimport expm1, sqrt

from droopline.controllers.dead_time cimport delayed_level, phases_of
from droopline.controllers.inner.cost cimport (
    Filter,
    Model,
    Weights,
    cheapest,
    cost_of,
    discretize,
    fill_costs,
    legs_high,
    predict,
)
from droopline.controllers.parts cimport InnerInput, InnerLoop
from droopline.controllers.vectors cimport (
    bridge_vector,
    norm2,
    scaled,
    space_vector,
    vector,
    within,
)

from math import isnan
from typing import NamedTuple

from droopline.controllers.filter_model import model_of
from droopline.controllers.parameters import compensated_dead_time

# These two are in units of the current that one sample of full bridge voltage adds.
cdef double SATURATED = 2.0  # the tracking error that freezes the integrator
cdef double CARRY_LIMIT = 0.5
MOST_CARRIED = CARRY_LIMIT

Candidate = NamedTuple("Candidate", [
    ("state", int), ("switched", int), ("i", complex), ("v", complex), ("i_ref", complex),
    ("v_ref", complex), ("i_out", complex),
])
Candidate.__module__ = __name__
Candidate.__doc__ = """A switching state, and where it would lead one sample on, in α + jβ.

Attributes:
    state: 0 to 7.
    switched: how many legs would switch.
    i, v: the predicted inductor current (A) and capacitor voltage (V).
    i_ref, v_ref: their references (A, V).
    i_out: the output current (A).
"""


cdef class FcsMpc(InnerLoop):
    """The built-in inner loop, `inner_loop = "mpc"`. Derive from it to change only its `cost`."""

    cdef Model predictor
    cdef Weights weights
    cdef bint own_cost
    cdef double kp, ki_ts, error_feedback, capacitance, step_per_volt, smoothing
    cdef double dead_share  # of a sample
    cdef double complex integral, smoothed  # A, in the rotating frame
    cdef double complex carry  # A of past tracking error still to be made good, likewise
    cdef double complex target  # the last decision's current reference
    cdef double complex kept[4]  # those, as they were before a plan's tail
    cdef bint in_tail
    cdef bint adopting  # the first measurement is of a steady state

    _SIGNALS = "i_ref_alpha", "i_ref_beta", "u_ref_alpha", "u_ref_beta", "carry_d", "carry_q"

    def __cinit__(self, parameters):
        par = parameters
        self.predictor = discretize(model_of(par, par.predictor))
        self.weights = Weights(par.voltage_weight, par.switching_penalty, par.current_limit)
        self.adopting = par.start == "steady"
        self.own_cost = type(self).cost is not FcsMpc.cost
        self.kp, self.ki_ts = par.voltage_kp, par.voltage_ki * par.sample_time
        self.error_feedback, self.capacitance = par.error_feedback, par.model_capacitance
        self.step_per_volt = 2.0 / 3 * par.sample_time / par.model_inductance
        self.dead_share = min(1, compensated_dead_time(par))
        self.smoothing = -expm1(-par.reference_filter * par.sample_time)

    def cost(self, c):
        """The cost of a switching state (A²); the cheapest of the eight is applied.

        Args:
            c: a `Candidate`.
        """
        cdef Filter ahead = Filter(c.i, c.v), wanted = Filter(c.i_ref, c.v_ref)
        return cost_of(&self.weights, ahead, &wanted, c.switched)

    cdef int _hold(self, InnerInput m) except -1 nogil:
        self._mind_tail(m)
        self.integral = self.carry = 0
        self.adopting = False
        if m.v_dc <= 0:
            self.smoothed = 0
        return 0

    cdef int _step(self, InnerInput m) except -1 nogil:
        cdef double limit = self.weights.current_limit, i_step = self.step_per_volt * m.v_dc
        cdef double reach = SATURATED * i_step, most = CARRY_LIMIT * i_step
        cdef double complex v_ref = m.reference * m.frame, to_dq = m.frame.conjugate()
        cdef Filter now, wanted
        cdef double costs[8]
        self._mind_tail(m)
        if self.adopting:
            self.smoothed, self.target, self.adopting = m.i * to_dq, m.i, False

        # PI voltage loop, with the output and capacitor currents fed forward.
        i_ref = m.i_out + scaled(vector(-m.v.imag, m.v.real), m.omega * self.capacitance)
        i_ref += scaled(v_ref - m.v, self.kp) + self.integral * m.frame
        if norm2(i_ref) > limit * limit:
            i_ref = scaled(i_ref, limit / sqrt(norm2(i_ref)))
        elif norm2(i_ref - m.i) < reach * reach:  # integrate only while the bridge can follow
            self.integral += scaled(m.error, self.ki_ts)

        # At a long sample time, the feed-forward comes so late that it drives the network's
        # resonances. A low-pass filter keeps them out of the reference.
        if self.smoothing < 1:
            self.smoothed += scaled(i_ref * to_dq - self.smoothed, self.smoothing)
            i_ref = self.smoothed * m.frame

        # Eight states leave an error at every sample, and its slow part would make the power
        # wander. Feeding it back moves it to frequencies that the filter removes.
        self.carry += scaled(self.target - m.i, self.error_feedback) * to_dq
        self.carry = within(self.carry, most)
        self.target = i_ref * m.turn

        now.i, now.v = m.i, m.v
        wanted.i, wanted.v = self.target + self.carry * m.frame * m.turn, v_ref * m.turn
        if self.tape is not None and not m.tentative:
            self._record(m, now, wanted)
        if self.own_cost:
            return self._choose_by_own_cost(m, now, wanted)
        if self.dead_share:
            return self._choose_with_dead_time(m, now, wanted)
        fill_costs(
            &self.predictor, &self.weights, &now, &wanted, m.i_out, m.v_dc, m.previous, costs
        )
        return cheapest(costs, m.previous)

    cdef inline double complex _mean_voltage(self, InnerInput m, int state) noexcept nogil:
        cdef double legs[3]
        cdef int leg
        if not self.dead_share:
            return bridge_vector(state, m.v_dc)
        phases_of(m.i, legs)
        for leg in range(3):
            legs[leg] = m.v_dc * delayed_level(
                m.previous >> leg & 1, state >> leg & 1, legs[leg], self.dead_share
            )
        return space_vector(legs)

    cdef int _choose_with_dead_time(self, InnerInput m, Filter now, Filter wanted) noexcept nogil:
        cdef Filter coasting = predict(&self.predictor, now, 0, m.i_out), ahead
        cdef double costs[8]
        cdef int state
        for state in range(8):
            u = self._mean_voltage(m, state)
            ahead.i = coasting.i + scaled(u, self.predictor.iu)
            ahead.v = coasting.v + scaled(u, self.predictor.vu)
            costs[state] = cost_of(&self.weights, ahead, &wanted, legs_high(state ^ m.previous))
        return cheapest(costs, m.previous)

    cdef inline void _mind_tail(self, InnerInput m) noexcept nogil:
        if m.tentative and not self.in_tail:
            self.kept[0], self.kept[1] = self.integral, self.smoothed
            self.kept[2], self.kept[3] = self.carry, self.target
        elif self.in_tail and not m.tentative:
            self.integral, self.smoothed = self.kept[0], self.kept[1]
            self.carry, self.target = self.kept[2], self.kept[3]
        self.in_tail = m.tentative

    cdef int _choose_by_own_cost(
        self, InnerInput m, Filter now, Filter wanted
    ) except -1 with gil:
        cdef double costs[8]
        for state in range(8):
            ahead = predict(&self.predictor, now, self._mean_voltage(m, state), m.i_out)
            switched = (<object>(state ^ m.previous)).bit_count()
            costs[state] = self.cost(
                Candidate(state, switched, ahead.i, ahead.v, wanted.i, wanted.v, m.i_out)
            )
            if isnan(costs[state]):
                raise ValueError(f"the cost of state {state} is NaN")
        # A user's cost may tell the two zero states apart.
        return cheapest(costs, m.previous if costs[0] == costs[7] else 7 * (costs[7] < costs[0]))

    cdef int _record(self, InnerInput m, Filter now, Filter wanted) except -1 nogil:
        """`u_ref` is the voltage of least cost in the whole plane; the nearest vector is chosen."""
        cdef Filter coasting = predict(&self.predictor, now, 0, m.i_out)
        cdef double of_i = self.predictor.iu, of_v = self.weights.voltage * self.predictor.vu
        u = scaled(wanted.i - coasting.i, of_i) + scaled(wanted.v - coasting.v, of_v)
        u = scaled(u, 1 / (of_i * of_i + of_v * self.predictor.vu))
        return self.tape.write(
            m.step,
            self.first_signal,
            [wanted.i.real, wanted.i.imag, u.real, u.imag, self.carry.real, self.carry.imag],
            6,
        )


LOOP = FcsMpc
