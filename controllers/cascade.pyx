"""A law made of an outer and an inner loop.

The outer loop runs once a control period. The inner one runs for each sample of it, on the filter
model's prediction, and its states make the plan.
"""

cimport cython
from libc.math cimport M_PI, atan2
from libc.stdlib cimport calloc, free

from droopline.controllers.dead_time cimport delayed_level, duties_lost, phases_of
from droopline.controllers.inner.cost cimport Filter, Model, discretize, predict
from droopline.controllers.modulator cimport Modulator, centred_duties
from droopline.controllers.parts cimport MODULATED, InnerInput, InnerLoop, OuterLoop
from droopline.controllers.reference cimport Reference
from droopline.controllers.tape cimport Tape
from droopline.controllers.vectors cimport polar, scaled, space_vector, vector
from droopline.protocol.step_link.c_api cimport (
    BLOCKED,
    PLANNED,
    SHADOW,
    TICKS,
    Measured,
    Plan,
    entry_state,
    entry_tick,
    plan_add,
)
from droopline.protocol.step_link.law cimport Law

from droopline.controllers.filter_model import model_of
from droopline.controllers.parameters import compensated_dead_time, samples_per_period


cdef struct Sample:  # what the bridge does in one
    double high[3]  # the share of it that each leg is on the positive rail
    bint blocked


@cython.final
cdef class Cascade(Law):
    cdef Reference reference
    cdef InnerLoop inner
    cdef Modulator modulator  # None unless the inner loop answers with a voltage
    cdef InnerInput m
    cdef Model exact
    cdef Tape signals  # None unless the scenario asks for the built-in ones
    cdef int first_signal
    cdef int period, tail, delay, lead  # in samples; the lead is the delay that is compensated
    cdef unsigned int decided, mask  # counts samples decided; the latest are in `history`
    cdef Sample *history
    cdef double dead_time  # in samples; 0 unless it is compensated
    cdef double complex remainder  # of the output current, beyond its steady part, as d + jq
    cdef bint starts_steady
    cdef double inductance, resistance

    def __init__(self, parameters, OuterLoop outer, InnerLoop inner not None, Tape tape):
        self.reference, self.inner, self.m = Reference(parameters, outer), inner, InnerInput()
        self.exact = discretize(model_of(parameters, "exact"))
        self.period, self.delay = samples_per_period(parameters), parameters.delay_samples
        self.lead = self.delay if parameters.delay_compensation else 0
        self.tail = round(parameters.plan_tail / parameters.sample_time)
        self.mask = (1 << int(self.delay + self.period + self.tail).bit_length()) - 1
        self.history = <Sample *>calloc(self.mask + 1, sizeof(Sample))
        if not self.history:
            raise MemoryError
        self.m.dt, self.dead_time = parameters.sample_time, compensated_dead_time(parameters)
        self.starts_steady = parameters.start == "steady"
        self.inductance, self.resistance = parameters.model_inductance, parameters.model_resistance
        if inner.modulated:
            self.modulator, self.m.dt = Modulator(parameters), self.period * self.m.dt
        self.tape, self.plans = tape, self.period + self.tail > 1 or inner.modulated
        if parameters.record_signals:
            self.signals = tape
            self.first_signal = tape.declare(("frequency_ref", "angle", "v_ref_d", "v_ref_q"))

    def __dealloc__(self):
        free(self.history)

    def reschedule(self, changes):
        """Follow these `setpoint_changes` in place of the present ones. Any thread may call it."""
        self.reference.reschedule(changes)

    def overrule(self, int state):
        """The latest decision was this one instead, as when a recording is followed."""
        self.decided -= 1
        self._commit(state)

    cdef int _decide(self, const Measured *measured, Plan *plan) except -1 nogil:
        cdef int state = BLOCKED, previous = 0, n, _
        self.m.step, self.m.v_dc = measured.step, measured.values[9]
        self.m.v, self.m.i = space_vector(measured.values), space_vector(measured.values + 3)
        self.m.i_out = space_vector(measured.values + 6)
        if self.m.v_dc > 0:
            self._refer(measured.kind == SHADOW)
        else:
            self.reference.last_step = -1
        self.m.blocked = self.m.v_dc <= 0 or self.m.step < self.reference.syncing_until
        if self.m.blocked or measured.kind == SHADOW:
            self.inner._hold(self.m)
        if self.m.blocked:
            for _ in range(self.period):
                self._commit(BLOCKED)
            return BLOCKED

        if self.starts_steady and self.m.step == 0:
            self._assume_steady_past()
        if measured.instead.count and self.period + self.tail > 1:
            n = self.delay % self.period or self.period  # until the next answer starts
            self._note(&measured.instead, self.decided - self.delay, n)
        for n in range(self.lead, 0, -1):  # on to the sample at which this answer takes effect
            self._predict(self.decided - n)
        if self.modulator is not None:
            return self._modulate(plan)
        plan.samples, plan.count = self.period + self.tail, 0
        for n in range(plan.samples):
            if n:
                self._predict(self.decided - 1)
                self.m.step += 1
            self.m.tentative = n >= self.period
            state = self.inner._step(self.m)
            self._commit(state)
            plan_add(plan, n * TICKS, state)
            previous = previous if self.m.tentative else self.m.previous
        self.decided -= self.tail
        self.m.previous, self.m.tentative = previous, False
        return state if plan.samples == 1 else PLANNED

    cdef inline int _refer(self, bint shadow) except -1 nogil:
        """Have the outer loop give the inner one its reference."""
        cdef double signals[4]
        self.reference.m.step, self.reference.m.v_dc = self.m.step, self.m.v_dc
        self.reference.m.v, self.reference.m.i = self.m.v, self.m.i
        self.reference.m.i_out = self.m.i_out
        self.reference.update(shadow)
        self.m.omega, self.m.reference = self.reference.omega, self.reference.voltage
        self.m.frame, self.m.turn = self.reference.frame, self.reference.turn
        self.m.error = self.m.reference - self.m.v * self.m.frame.conjugate()
        if self.reference.splits_current:
            self.remainder = self.reference.remainder
            self.m.i_out = (self.reference.steady + self.remainder) * self.m.frame
        if self.signals is not None:
            signals[0] = self.m.omega / (2 * M_PI)
            signals[1] = atan2(self.m.frame.imag, self.m.frame.real)
            signals[2], signals[3] = self.m.reference.real, self.m.reference.imag
            self.signals.write(self.m.step, self.first_signal, signals, 4)
        return 0

    cdef void _assume_steady_past(self) noexcept nogil:
        """Until our first answer starts, the bridge makes the voltage that keeps things steady."""
        cdef double complex u = vector(self.resistance, self.m.omega * self.inductance) * self.m.i
        cdef int n
        u = scaled(self.m.v + u, 1 / self.m.v_dc) * polar(self.m.omega * self.reference.ts / 2)
        for n in range(self.delay, 0, -1):
            centred_duties(u, self.history[(self.decided - n) & self.mask].high)
            u *= self.reference.turn

    cdef inline void _predict(self, unsigned int sample) noexcept nogil:
        """Move `m` on through that sample of the history."""
        cdef const Sample *bridge = &self.history[sample & self.mask]
        cdef double legs[3]
        cdef Filter now
        cdef int leg
        for leg in range(3):
            legs[leg] = self.m.v_dc * bridge.high[leg]
        now.i, now.v = self.m.i, self.m.v
        u = now.v if bridge.blocked else space_vector(legs)
        now = predict(&self.exact, now, u, self.m.i_out)
        self.m.i, self.m.v = now.i, now.v
        self.m.frame *= self.reference.turn
        if self.reference.splits_current:
            self.remainder = scaled(self.remainder, self.reference.remainder_kept)
            self.m.i_out = (self.reference.steady + self.remainder) * self.m.frame
        else:
            self.m.i_out *= self.reference.turn

    cdef int _modulate(self, Plan *plan) except -1 nogil:
        cdef int n, _, state, leg
        cdef double lost[3]
        for _ in range(1, self.period):
            self.m.turn *= self.reference.turn
        state = self.inner._step(self.m)
        if state == MODULATED and self.dead_time:
            self._lengthen_pulses(plan, lost)
        elif state == MODULATED:
            self.modulator.make_voltage(self.m.step, self.inner._voltage, self.m.v_dc, plan)
        else:
            plan.samples, plan.count = self.period, 0
            plan_add(plan, 0, state)
        self._note(plan, self.decided, self.period)
        if state == MODULATED and self.dead_time:
            for n in range(self.period):
                for leg in range(3):
                    self.history[(self.decided + n) & self.mask].high[leg] -= lost[leg]
        self.decided += self.period
        self.m.previous = entry_state(plan.entries[plan.count - 1]) % BLOCKED
        return PLANNED

    cdef void _lengthen_pulses(self, Plan *plan, double *lost) noexcept nogil:
        """Modulate, with each duty cycle raised by what dead time will take from it."""
        cdef double duties[3]
        cdef double slope = self.modulator.slope
        cdef double swing = self.m.v_dc * slope * self.reference.ts / self.inductance
        cdef int leg
        centred_duties(scaled(self.inner._voltage, 1 / self.m.v_dc), duties)
        midway = scaled(self.m.i * (1 + self.m.turn), 0.5)
        duties_lost(duties, midway, swing, self.dead_time / slope, lost)
        for leg in range(3):
            duties[leg] += lost[leg]
        self.modulator.make_duties(self.m.step, duties, plan)

    cdef inline void _commit(self, int state) noexcept nogil:
        cdef double currents[3]
        cdef double share = min(1.0, self.dead_time)
        cdef int leg
        cdef Sample *sample = &self.history[self.decided & self.mask]
        sample.high[0], sample.high[1], sample.high[2] = state & 1, state >> 1 & 1, state >> 2 & 1
        if self.dead_time:
            phases_of(self.m.i, currents)
            for leg in range(3):
                sample.high[leg] = delayed_level(
                    self.m.previous >> leg & 1, state >> leg & 1, currents[leg], share
                )
        sample.blocked = state == BLOCKED
        self.decided += 1
        self.m.previous = state % BLOCKED

    cdef void _note(self, const Plan *plan, unsigned int first, int samples) noexcept nogil:
        """Put a plan into the history."""
        cdef int n, leg, entry = 0, tick = 0, until, state
        cdef Sample *sample
        for n in range(samples):
            sample = &self.history[(first + n) & self.mask]
            sample.high[0] = sample.high[1] = sample.high[2] = 0
            while tick < (n + 1) * TICKS:
                while entry + 1 < plan.count and entry_tick(plan.entries[entry + 1]) <= tick:
                    entry += 1
                until, state = (n + 1) * TICKS, entry_state(plan.entries[entry])
                if entry + 1 < plan.count:
                    until = min(until, entry_tick(plan.entries[entry + 1]))
                for leg in range(3):
                    sample.high[leg] += (state >> leg & 1) * (until - tick) * (1.0 / TICKS)
                sample.blocked, tick = state == BLOCKED, until
