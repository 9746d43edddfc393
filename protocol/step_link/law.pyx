"""What a step link needs of a controller: ten measurements in, a switching state or a plan out.

In Python a plan is (samples, [tick, state, tick, state, ...]), as on the wire.
"""

from libc.stdint cimport int64_t

from droopline.protocol.step_link.c_api cimport (
    BLOCKED,
    LONGEST_PLAN,
    MEASURE,
    MOST_STATES,
    PLANNED,
    SHADOW,
    TICKS,
    VALUES,
    Measured,
    Plan,
    entry_state,
    entry_tick,
    plan_fault,
)


cdef list states_of(const Plan *plan):
    cdef list states = []
    for n in range(plan.count):
        states += entry_tick(plan.entries[n]), entry_state(plan.entries[n])
    return states


cdef int _read_states(states, Plan *plan) except -1:
    if len(states) > 2 * MOST_STATES or len(states) % 2:
        raise ValueError(f"a plan has at most {MOST_STATES} states, each after its tick")
    plan.count = len(states) // 2
    for n in range(plan.count):
        tick, state = states[2 * n], states[2 * n + 1]
        if not (0 <= tick < LONGEST_PLAN * TICKS and 0 <= state <= BLOCKED):
            raise ValueError(f"a plan's states are 0 to 8, and start within {LONGEST_PLAN} samples")
        plan.entries[n] = tick << 4 | state
    return 0


cdef int read_reply(reply, Plan *plan) except -1:
    """Returns its state, or PLANNED. Raises ValueError with the rule that a plan breaks."""
    if not isinstance(reply, tuple):
        if not 0 <= reply <= BLOCKED:  # 9 would pass for a plan that nobody has filled in
            raise ValueError(f"a switching state is 0 to 8, not {reply}")
        return reply
    plan.samples = min(max(reply[0], 0), LONGEST_PLAN + 1)
    _read_states(reply[1], plan)
    cdef const char *fault = plan_fault(plan)
    if fault:
        raise ValueError(fault.decode())
    return PLANNED


def check_plan(samples, states):
    """Raises ValueError with the rule that it breaks."""
    cdef Plan plan
    read_reply((samples, states), &plan)


cdef class Law:
    """Compiled laws override `_decide`, and then run without the interpreter.

    One that `plans` is asked once a control period, and may answer with a plan.
    """

    cdef int _decide(self, const Measured *m, Plan *plan) except -1 nogil:
        """Returns a state; or PLANNED, having filled in `plan`."""
        with gil:
            raise NotImplementedError

    def decide(self, int64_t step, values, bint shadow=False, int64_t applied=-1, instead=()):
        cdef Measured m
        cdef Plan plan
        m.kind, m.step, m.values, m.applied = SHADOW if shadow else MEASURE, step, values, applied
        _read_states(instead, &m.instead)
        cdef int state = self._decide(&m, &plan)
        return (plan.samples, states_of(&plan)) if state == PLANNED else state

    def close(self):
        """The run is over, however it ended. Raises RuntimeError if a user's code does."""


cdef class PythonLaw(Law):
    """Calls `function` as `decide` is called; without the last two arguments unless it plans."""

    cdef object function, finish

    def __init__(self, function, finish=None, bint plans=False):
        self.function, self.finish, self.plans = function, finish, plans

    def close(self):
        if self.finish:
            self.finish()

    cdef int _decide(self, const Measured *m, Plan *plan) except -1 nogil:
        with gil:
            self.busy = True
            try:
                values, shadow = [m.values[n] for n in range(VALUES)], m.kind == SHADOW
                if not self.plans:
                    reply = self.function(m.step, values, shadow)
                    if isinstance(reply, tuple):
                        raise RuntimeError(
                            f"the answer to step {m.step} is a plan, and this plant takes none:"
                            " upgrade it, or answer with a switching state"
                        )
                    return read_reply(reply, plan)
                instead = states_of(&m.instead)
                return read_reply(self.function(m.step, values, shadow, m.applied, instead), plan)
            finally:
                self.busy = False
