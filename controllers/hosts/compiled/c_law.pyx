"""Calls a controller that is written against droopline.h."""

cimport cython
from libc.math cimport ceil, fabs, isfinite, lrint
from libc.stdint cimport int64_t, intptr_t, uint8_t
from libc.string cimport memset, strncmp, strncpy

from droopline.controllers.hosts.compiled.library cimport Call, CompiledLaw, Library
from droopline.controllers.modulator cimport Modulator
from droopline.controllers.tape cimport Tape
from droopline.controllers.vectors cimport vector
from droopline.protocol.step_link.c_api cimport (
    BLOCKED,
    LONGEST_PLAN,
    PLANNED,
    SHADOW,
    TICKS,
    Measured,
    Plan,
    entry_tick,
    plan_add,
    plan_fault,
)

import ctypes
import logging

from droopline.controllers.hosts.compiled.library import fenced
from droopline.controllers.parameters import samples_per_period
from droopline.protocol.messages import MOST_SIGNALS
from droopline.scenario.control_keys import SETPOINTS


cdef extern from "droopline.h":
    enum:
        DROOPLINE_STATE
        DROOPLINE_DUTIES
        DROOPLINE_VOLTAGE
        DROOPLINE_PLAN
        DROOPLINE_MOST_STATES

    ctypedef struct droopline_host:
        float (*parameter)(const droopline_host *, const char *, float) noexcept nogil
        void (*record)(const droopline_host *, const char *, float) noexcept nogil

    ctypedef struct droopline_measurement:
        int64_t step
        float v[3]
        float i[3]
        float i_out[3]
        float v_dc
        int shadow

    ctypedef struct droopline_answer:
        int kind, state, count
        float duties[3]
        float alpha, beta
        uint8_t states[DROOPLINE_MOST_STATES]
        float times[DROOPLINE_MOST_STATES]


cdef enum:
    NAME_BYTES = 128
    MOST_NAMES = 512

cdef struct Named:
    char name[NAME_BYTES]
    double value
    bint used  # a parameter was asked for, or a signal was given

cdef struct Table:
    int count
    Named entries[MOST_NAMES]

# The callbacks touch nothing but this, so a crash inside one leaves no lock held.
cdef struct Host:
    droopline_host calls
    Table parameters, signals


cdef Named *find(Table *table, const char *name) noexcept nogil:
    cdef int n
    for n in range(table.count):
        if not strncmp(table.entries[n].name, name, NAME_BYTES - 1):
            return &table.entries[n]
    return NULL


cdef Named *add(Table *table, const char *name) noexcept nogil:
    if table.count == MOST_NAMES:
        return NULL
    strncpy(table.entries[table.count].name, name, NAME_BYTES - 1)
    table.count += 1
    return &table.entries[table.count - 1]


cdef float parameter(const droopline_host *host, const char *name, float otherwise) noexcept nogil:
    cdef Named *entry = find(&(<Host *>host).parameters, name)
    if not entry:
        return otherwise
    entry.used = True
    return entry.value


cdef void record(const droopline_host *host, const char *name, float value) noexcept nogil:
    cdef Named *entry = find(&(<Host *>host).signals, name)
    if not entry:
        entry = add(&(<Host *>host).signals, name)
    if entry:
        entry.value, entry.used = value, True


@cython.final
cdef class CLaw(CompiledLaw):
    """Raises ValueError if the controller will not start."""

    cdef Host host
    cdef Call step
    cdef droopline_measurement measurement
    cdef droopline_answer answer
    cdef Modulator modulator  # None until it is needed: the carrier's option may be the user's own
    cdef Tape signals
    cdef object parameters, memory
    cdef int period, declared
    cdef double tick  # s

    def __init__(self, Library library, parameters, sources):
        cdef Named *entry
        self.library, self.parameters, self.sources = library, parameters, sources
        self.period, self.tick = samples_per_period(parameters), parameters.sample_time / TICKS
        self.tape = self.signals = Tape()
        self.plans = True
        self.host.calls.parameter, self.host.calls.record = parameter, record
        keys = {name: v for name, v in vars(parameters).items() if isinstance(v, (int, float))}
        given = keys | parameters.options
        for name, value in given.items():
            entry = add(&self.host.parameters, name.encode())
            if not entry:
                raise ValueError(f"it may have {MOST_NAMES - len(keys)} options at most")
            entry.value = value if isinstance(value, (int, float)) else 0
        size = (<size_t *><intptr_t>library.address("droopline_size"))[0]
        if size > 2**30:
            raise ValueError(f"its droopline_size is {size} bytes, and the limit is 1 GiB")
        self.memory = fenced(size)
        arguments = self.memory, <intptr_t>&self.measurement, <intptr_t>&self.answer
        library.prepare(&self.step, library.address("droopline_step"), arguments)
        self.start()
        self._review(given)

    def start(self):
        ctypes.memset(self.memory, 0, len(self.memory))
        refusal = self.library.call("droopline_start", self.memory, <intptr_t>&self.host)
        if refusal:
            raise ValueError(f"droopline_start says: {self.library.text_at(refusal)}")

    def _review(self, given):
        """Of what it asked for, and what it did not."""
        asked = {name for n, name in enumerate(given) if self.host.parameters.entries[n].used}
        for name in sorted(asked):
            if not isinstance(given[name], (int, float)):
                raise ValueError(f"options.{name} must be a plain number, not {given[name]!r:.80}")
        warn, first = logging.getLogger("droopline").warning, vars(self.parameters)
        for name in sorted(self.parameters.options.keys() - asked - {"build", "carrier_frequency"}):
            warn("%s does not ask for options.%s, which has no effect", self.name, name)
        for name in SETPOINTS:
            if any([each[name] != first[name] for each in self.parameters.setpoint_changes]):
                warn("%s reads its keys at the start, and will not see %s change", self.name, name)

    cdef int _answer(self, const Measured *m, Plan *plan) except -1 nogil:
        cdef droopline_answer *answer = &self.answer
        cdef double duties[3]
        cdef int n
        for n in range(3):
            self.measurement.v[n], self.measurement.i[n] = m.values[n], m.values[3 + n]
            self.measurement.i_out[n] = m.values[6 + n]
        self.measurement.step, self.measurement.v_dc = m.step, m.values[9]
        self.measurement.shadow = m.kind == SHADOW
        memset(answer, 0, sizeof(droopline_answer))
        answer.state = BLOCKED
        if not self.library.invoke(&self.step):
            self._fail(m, "droopline_step")
        if self.host.signals.count > self.declared:
            self._declare(m)
        for n in range(self.declared):
            if self.host.signals.entries[n].used:
                self.host.signals.entries[n].used = False
                self.signals.write(m.step, n, &self.host.signals.entries[n].value, 1)

        if answer.kind == DROOPLINE_STATE:
            if not 0 <= answer.state <= BLOCKED:
                self._fail(m, "answered with a switching state that is not 0 to 8")
            return answer.state
        if answer.kind == DROOPLINE_PLAN:
            return self._plan(m, plan)
        if self.modulator is None:
            self._make_modulator(m)
        if answer.kind == DROOPLINE_VOLTAGE:
            if not (isfinite(answer.alpha) and isfinite(answer.beta)):
                self._fail(m, "answered with a voltage that is not finite")
            self.modulator.make_voltage(
                m.step, vector(answer.alpha, answer.beta), m.values[9], plan
            )
        elif answer.kind == DROOPLINE_DUTIES:
            for n in range(3):
                duties[n] = answer.duties[n]
                if not isfinite(duties[n]):
                    self._fail(m, "answered with a duty cycle that is not finite")
            self.modulator.make_duties(m.step, duties, plan)
        else:
            self._fail(m, "answered with a `kind` that droopline.h does not have")
        return PLANNED

    cdef int _plan(self, const Measured *m, Plan *plan) except -1 nogil:
        """By the rules of `droopline.Plan`."""
        cdef int n, tick = 0, before
        cdef const char *fault
        if not 1 <= self.answer.count <= DROOPLINE_MOST_STATES:
            self._fail(m, "answered with a plan whose count is not 1 to 64")
        plan.count = 0
        for n in range(self.answer.count):
            if not fabs(self.answer.times[n] / self.tick) < LONGEST_PLAN * TICKS:
                self._fail(m, "answered with a plan whose times are not within 1024 samples")
            before, tick = tick, lrint(self.answer.times[n] / self.tick)
            if tick < before:
                self._fail(m, "answered with a plan whose states do not start in order of time")
            if self.answer.states[n] > BLOCKED:
                self._fail(m, "answered with a switching state that is not 0 to 8")
            plan_add(plan, tick, self.answer.states[n])
        plan.samples = max(self.period, <int>ceil(<double>tick / TICKS))
        if entry_tick(plan.entries[plan.count - 1]) == plan.samples * TICKS:  # it is left no time
            plan.count -= 1
        fault = plan_fault(plan)
        if fault:
            self._break_rule(m, fault)
        return PLANNED

    cdef int _break_rule(self, const Measured *m, const char *rule) except -1 with gil:
        return self._fail(m, b"broke a rule: " + rule)

    cdef int _make_modulator(self, const Measured *m) except -1 with gil:
        try:
            self.modulator = Modulator(self.parameters)
        except ValueError as error:
            self._fail(m, f"cannot be modulated: {error}".encode())
        return 0

    cdef int _declare(self, const Measured *m) except -1 with gil:
        for n in range(self.declared, min(self.host.signals.count, MOST_SIGNALS + 1)):
            try:
                self.signals.declare([self.host.signals.entries[n].name.decode(errors="replace")])
            except ValueError as error:
                self._fail(m, f"cannot record: {error}".encode())
            self.declared += 1
        return 0
