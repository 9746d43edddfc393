"""A law made of an outer and an inner loop."""

cimport cython
from libc.math cimport M_PI, atan2
from libc.stdint cimport int64_t

from droopline.controllers.inner.cost cimport Filter, Model, discretize, predict
from droopline.controllers.parts cimport InnerInput, InnerLoop, OuterLoop
from droopline.controllers.reference cimport Reference
from droopline.controllers.tape cimport Tape
from droopline.controllers.vectors cimport bridge_vector, space_vector
from droopline.protocol.step_link.c_api cimport BLOCKED
from droopline.protocol.step_link.law cimport Law

from droopline.controllers.filter_model import model_of

cdef enum:
    HISTORY = 32  # a power of two, above the longest delay


@cython.final
cdef class Cascade(Law):
    cdef Reference reference
    cdef InnerLoop inner
    cdef InnerInput m
    cdef Model exact
    cdef Tape signals  # None unless the scenario asks for the built-in ones
    cdef int first_signal
    cdef int lead  # decisions that are made and not yet applied
    cdef unsigned int decided  # counts decisions; the latest are in `history`
    cdef int history[HISTORY]

    def __init__(self, parameters, OuterLoop outer, InnerLoop inner not None, Tape tape):
        self.reference, self.inner, self.m = Reference(parameters, outer), inner, InnerInput()
        self.exact = discretize(model_of(parameters, "exact"))
        self.lead = parameters.delay_samples if parameters.delay_compensation else 0
        self.m.dt = parameters.sample_time
        self.tape = tape
        if parameters.record_signals:
            self.signals = tape
            self.first_signal = tape.declare(("frequency_ref", "angle", "v_ref_d", "v_ref_q"))

    def overrule(self, int state):
        """The latest decision was this one instead, as when a recording is followed."""
        self.history[(self.decided - 1) % HISTORY] = state
        self.m.previous = state % BLOCKED

    cdef int _decide(self, int64_t step, const double *values, bint shadow) except -1 nogil:
        cdef int state = BLOCKED
        self.m.step, self.m.v_dc = step, values[9]
        self.m.v, self.m.i = space_vector(values), space_vector(values + 3)
        self.m.i_out = space_vector(values + 6)
        if self.m.v_dc > 0:
            self._refer(shadow)
        else:
            self.reference.last_step = -1
        self.m.blocked = self.m.v_dc <= 0 or step < self.reference.syncing_until
        if self.m.blocked or shadow:
            self.inner._hold(self.m)
        if not self.m.blocked:
            self._compensate()
            state = self.inner._step(self.m)
        self.history[self.decided % HISTORY] = state
        self.decided += 1
        self.m.previous = state % BLOCKED
        return state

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
        if self.signals is not None:
            signals[0] = self.m.omega / (2 * M_PI)
            signals[1] = atan2(self.m.frame.imag, self.m.frame.real)
            signals[2], signals[3] = self.m.reference.real, self.m.reference.imag
            self.signals.write(self.m.step, self.first_signal, signals, 4)
        return 0

    cdef inline void _compensate(self) noexcept nogil:
        """Move `m` on to the sample at which the next decision takes effect."""
        cdef Filter now
        cdef unsigned int age
        cdef int state
        now.i, now.v = self.m.i, self.m.v
        for age in range(self.lead, 0, -1):
            state = self.history[(self.decided - age) % HISTORY]
            u = now.v if state == BLOCKED else bridge_vector(state, self.m.v_dc)
            now = predict(&self.exact, now, u, self.m.i_out)
            self.m.frame *= self.m.turn
            self.m.i_out *= self.m.turn
        self.m.i, self.m.v = now.i, now.v
