"""The two kinds of part that a law is built from, and what each is given.

A compiled part overrides the methods with an underscore, and one in Python those without.
"""

from libc.string cimport memcpy


cdef class Input:
    cdef Input copy(self):
        """For Python code, which may keep it; the original is used again at the next step."""
        cdef Input twin = type(self).__new__(type(self))
        cdef size_t first = <char *>&self.step - <char *><void *>self
        cdef size_t size = type(self).__basicsize__
        memcpy(&twin.step, &self.step, size - first)
        return twin


cdef class OuterInput(Input):
    """What an outer loop is given. Space vectors are α + jβ, in peak phase values.

    Attributes:
        step: the sample's number.
        dt: the time from one call to the next (s).
        p, q: the instantaneous output power (W, var), not filtered.
        p_set, q_set, v_set, omega_set: the set-points now in force (W, var, peak V, rad/s).
        v, i, i_out: capacitor voltage (V), inductor current and output current (A).
        v_dc: the DC voltage (V).
        frame: exp(jθ), where θ is the integral of the ω that this loop has returned.
    """


cdef class InnerInput(Input):
    """What an inner loop is given: values for the instant at which its answer takes effect.

    Attributes:
        step: the number of the sample that was measured, plus the states planned since.
        dt: how long the answer lasts (s).
        v, i, i_out: capacitor voltage (V), inductor current and output current (A), as α + jβ
            in peak phase values, predicted across the delay.
        v_dc: the DC voltage (V).
        v_ref: the voltage reference (V), as α + jβ.
        reference: the same in the rotating frame, as d + jq.
        error: that reference less the measured voltage (V), as d + jq, for an integrator.
        omega: the frame's speed (rad/s).
        frame: exp(jθ); multiply by it to go from d + jq to α + jβ.
        turn: exp(jω dt), which takes a rotating vector on to the end of the answer.
        previous: the switching state that the answer follows, 0 to 7.
        blocked: in `hold`, whether the bridge is to stay blocked.
        tentative: the answer is for the `plan_tail`, which the next plan should replace. That plan
            starts from where the tail did, so keep nothing from such a call.
    """

    @property
    def v_ref(self):
        return self.reference * self.frame


cdef class Part:
    _SIGNALS = ()  # what a compiled part writes to its tape, from `first_signal` on

    def __cinit__(self, parameters=None, *others, **named):
        self.parameters = parameters

    def __init__(self, parameters):
        pass

    def record(self, **values):
        """Make each real number a channel of the run, `IBR.name`, held until it is next given.

        Args:
            values: the numbers by name, which are stored with no unit.
        """
        self._signals_due = (self._signals_due or {}) | values

    def close(self):
        """Finish your own files. Called once, when the run ends."""

    def _use_tape(self, Tape tape):
        self.tape, self.first_signal = tape, tape.declare(self._SIGNALS)


cdef class OuterLoop(Part):
    """Sets an IBR's frequency and voltage. Derive from it, and name the class as `outer_loop`.

    The angle, synchronization, set-point changes, start-up ramp and virtual impedance are seen to
    for you. `self.parameters` holds the IBR's `Parameters`.
    """

    cdef int _start(self, OuterInput m) except -1 nogil:
        return 0

    cdef int _step(self, OuterInput m) except -1 nogil:
        with gil:
            raise NotImplementedError(f"{type(self).__name__} has no step method")

    def start(self, OuterInput m not None):
        """Set your states. Called before the first `step`, and whenever the IBR rejoins.

        Args:
            m: an `OuterInput`.
        """
        self._start(m)

    def step(self, OuterInput m not None):
        """Return ω (rad/s), and the voltage (peak V): an amplitude, or d + jq in `m.frame`.

        Args:
            m: an `OuterInput`.
        """
        self._step(m)
        return self._omega, self._voltage if self._voltage.imag else self._voltage.real


cdef class InnerLoop(Part):
    """Makes a voltage reference come true. Derive from it, and name the class as `inner_loop`.

    The delay is compensated for you. `self.parameters` holds the IBR's `Parameters`.

    Attributes:
        modulated: False, for a loop that is called for each sample and returns a switching state.
            Set it to True in a class whose `step` returns a voltage; that is called once a control
            period, and carrier PWM makes the edges.
    """

    modulated = False

    cdef int _hold(self, InnerInput m) except -1 nogil:
        return 0

    cdef int _step(self, InnerInput m) except -1 nogil:
        with gil:
            raise NotImplementedError(f"{type(self).__name__} has no step method")

    def hold(self, InnerInput m not None):
        """Clear your integrators. Called at each sample whose answer will not reach the bridge:
        while the IBR is disconnected, synchronizes or is a shadow.

        Args:
            m: an `InnerInput`.
        """
        self._hold(m)

    def step(self, InnerInput m not None):
        """Return a switching state: bits 0, 1 and 2 put legs a, b and c high; 8 blocks. If the
        loop is `modulated`, return the bridge's mean voltage (V) as a complex α + jβ.

        Args:
            m: an `InnerInput`.
        """
        cdef int state = self._step(m)
        return self._voltage if state == MODULATED else state
