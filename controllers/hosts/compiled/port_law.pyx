"""Steps a model with named ports: writes its inputs, makes its calls, and reads its outputs."""

cimport cython
from libc.math cimport isfinite, rint
from libc.stdint cimport (
    int8_t,
    int16_t,
    int32_t,
    int64_t,
    intptr_t,
    uint8_t,
    uint16_t,
    uint32_t,
    uint64_t,
)

from droopline.controllers.hosts.compiled.library cimport Call, CompiledLaw
from droopline.controllers.modulator cimport Modulator
from droopline.controllers.tape cimport Tape
from droopline.controllers.vectors cimport space_vector, vector
from droopline.protocol.step_link.c_api cimport (
    BLOCKED,
    PLANNED,
    SHADOW,
    TICKS,
    Measured,
    Plan,
    plan_add,
    plan_fault,
)

import ctypes
import dataclasses
import re

from droopline.controllers.hosts.compiled.wiring import DRIVES, INPUTS
from droopline.controllers.parameters import samples_per_period
from droopline.protocol.messages import LONGEST_NAME


cdef enum:  # places in `given`, in the order of INPUTS
    VECTORS = 10
    POWERS = 16
    SETPOINTS = 18
    TIME = 22
    IS_SHADOW = 23
    NOTHING = 24

cdef enum:  # places in `taken`, after the drive's three
    ENABLE = 3
    BLOCK = 4
    RECORDED = 5

cdef enum Drive:  # in the order of DRIVES
    VOLTAGE, MODULATION, DUTY, GATE, VECTOR, STATE

cdef enum Type:
    F64, F32, BOOL, I8, U8, I16, U16, I32, U32, I64, U64

_TYPES = [
    getattr(ctypes, f"c_{name}")
    for name in "double float bool int8 uint8 int16 uint16 int32 uint32 int64 uint64".split()
]

cdef enum:
    MOST_NOTICES = 20  # after which a model's warnings are dropped
    MOST_MISSED = 1000  # control periods that a model is stepped through to keep its clock

cdef struct Link:
    void *address
    Type type
    int signal
    double gain, offset, low, high

cdef struct Change:
    int64_t step
    double setpoints[4]


cdef inline void write(const Link *link, double value) noexcept nogil:
    value = value * link.gain + link.offset
    if link.type == F64:
        (<double *>link.address)[0] = value
    elif link.type == F32:
        (<float *>link.address)[0] = value
    else:  # it saturates, as a converter would
        value = min(link.high, max(link.low, rint(value)))
        if link.type <= U8:
            (<uint8_t *>link.address)[0] = <uint8_t><int64_t>value
        elif link.type <= U16:
            (<uint16_t *>link.address)[0] = <uint16_t><int64_t>value
        elif link.type <= U32:
            (<uint32_t *>link.address)[0] = <uint32_t><int64_t>value
        else:
            (<int64_t *>link.address)[0] = <int64_t>value


cdef inline double read(const Link *link) noexcept nogil:
    cdef const void *at = link.address
    if link.type == F64:
        return (<double *>at)[0]
    if link.type == F32:
        return (<float *>at)[0]
    if link.type == BOOL or link.type == U8:
        return (<uint8_t *>at)[0]
    if link.type == I8:
        return (<int8_t *>at)[0]
    if link.type == I16:
        return (<int16_t *>at)[0]
    if link.type == U16:
        return (<uint16_t *>at)[0]
    if link.type == I32:
        return (<int32_t *>at)[0]
    if link.type == U32:
        return (<uint32_t *>at)[0]
    if link.type == I64:
        return (<int64_t *>at)[0]
    return (<uint64_t *>at)[0]


cdef Link link_to(port, address, int signal, double gain, double offset) except *:
    cdef Type kind = <Type><int>_TYPES.index(port.ctype)
    cdef Link link = Link(<void *><intptr_t>address, kind, signal, gain, offset, 0, 1)
    bits = min(8 * ctypes.sizeof(port.ctype), 54)  # a double holds no more
    if link.type > BOOL:
        link.low = -(1 << bits - 1) if port.ctype(-1).value < 0 else 0
        link.high = link.low + (1 << bits) - 1
    return link


@cython.final
cdef class PortLaw(CompiledLaw):
    """Raises ValueError if the model will not start."""

    cdef object model, wiring, program
    cdef list memory, functions
    cdef Modulator modulator
    cdef Tape signals
    cdef Drive drive
    cdef Link *inputs
    cdef Link *outputs
    cdef Call *calls
    cdef Change *changes
    cdef double *taken
    cdef double *clock
    cdef const uint8_t *stop
    cdef double given[NOTHING + 1]
    cdef double mean[3]  # of the drive, over the latest substeps
    cdef double step  # s
    cdef bint blocked
    cdef int input_count, output_count, first_count, call_count, change_count, recorded
    cdef int period, hold, substeps, change, notices
    cdef int64_t origin, done  # the sample at which the model's time is 0; its steps since

    def __init__(self, model, wiring, parameters, sources):
        self.model, self.wiring, self.sources = model, wiring, sources
        self.library, self.memory, self.plans = model.library, [], True
        self.period, self.step = samples_per_period(parameters), wiring.step
        self.hold, self.substeps = wiring.hold, wiring.substeps
        self.drive = <Drive><int>list(DRIVES).index(wiring.drive)
        if self.drive != GATE and self.drive != STATE:
            carrier = {"carrier_frequency": max(1, 1 / (self.hold * parameters.sample_time))}
            options = carrier | parameters.options
            self.modulator = Modulator(dataclasses.replace(parameters, options=options))
        self.tape = self.signals = Tape()
        names = [re.sub(r"\W+", "_", port.name).strip("_") for port in wiring.recorded]
        names = [name[len(name) - min(len(name), LONGEST_NAME):] for name in names]
        if len(set(names)) < len(names):
            raise ValueError("options.record: two of those would make channels of one name")
        self.signals.declare(names)
        self.recorded = len(names)

        changes = [{"step": 0, **vars(parameters)}, *parameters.setpoint_changes]
        self.change_count = len(changes)
        self.changes = <Change *>self._array(len(changes), sizeof(Change))
        for n, change in enumerate(changes):
            self.changes[n].step = change["step"]
            self.changes[n].setpoints = [change[name] for name in list(INPUTS)[SETPOINTS:TIME]]
        self.taken = <double *>self._array(RECORDED + self.recorded, sizeof(double))
        self.taken[ENABLE] = 1
        self.start()

    cdef void *_array(self, count, size) except NULL:
        self.memory.append(ctypes.create_string_buffer(max(count * size, 32)))
        return <void *><intptr_t>ctypes.addressof(self.memory[len(self.memory) - 1])

    def start(self):
        wiring = self.wiring
        if self.program:
            self.model.finish()
            self.library.reload()
        written = [wire.port for wire in wiring.inputs]
        taken = [wire.port for wire in wiring.outputs] + wiring.recorded
        self.program = program = self.model.start(wiring.parameters, written, taken, self.step)
        self.clock, self.stop = <double *><intptr_t>program.clock, <uint8_t *><intptr_t>program.stop
        self.done, calls = 0, [*program.first, *program.each]
        self.input_count, self.output_count = len(written), len(taken)
        self.first_count, self.call_count = len(program.first), len(calls)
        if not self.calls:
            self.inputs = <Link *>self._array(len(written), sizeof(Link))
            self.outputs = <Link *>self._array(len(taken), sizeof(Link))
            self.calls = <Call *>self._array(len(calls), sizeof(Call))
        self.functions = [call[0] for call in calls]
        for n, call in enumerate(calls):
            self.library.prepare(&self.calls[n], self.library.address(call[0]), call[1:])
        at, sources = program.addresses, [*INPUTS, ""]
        for n, w in enumerate(wiring.inputs):
            self.inputs[n] = link_to(w.port, at[w.port], sources.index(w.signal), w.gain, w.offset)
        sinks = {name: n for n, name in enumerate(DRIVES[wiring.drive])}
        sinks |= {"enable": ENABLE, "block": BLOCK}
        for n, w in enumerate(wiring.outputs):
            self.outputs[n] = link_to(w.port, at[w.port], sinks[w.signal], w.gain, w.offset)
        for n, port in enumerate(wiring.recorded):
            self.outputs[len(wiring.outputs) + n] = link_to(port, at[port], RECORDED + n, 1, 0)

    def finish(self):
        self.model.finish()

    cdef int _answer(self, const Measured *m, Plan *plan) except -1 nogil:
        cdef int64_t first = m.step // self.hold, due = first - self.origin // self.hold
        cdef int64_t made = self.done // self.substeps
        cdef int n, leg
        if not self.done or not made - 1 <= due <= made + MOST_MISSED:
            self.origin, due = (first - made) * self.hold, made
        plan.samples, plan.count = self.period, 0
        if due >= made:
            self._measure(m)
            for _ in range((due - made) * self.substeps):  # those of lost measurements
                self._step(m)
            self.mean[0] = self.mean[1] = self.mean[2] = self.blocked = 0
            for n in range(self.substeps):
                self._step(m)
                self.blocked |= self.taken[ENABLE] < 0.5 or self.taken[BLOCK] >= 0.5
                for leg in range(3):
                    self.mean[leg] += self.taken[leg] / self.substeps
                if self.modulator is None:
                    plan_add(plan, n * self.period * TICKS // self.substeps, self._state(m))
            if self.recorded:
                self.signals.write(m.step, 0, self.taken + RECORDED, self.recorded)
        if self.blocked:
            return BLOCKED
        if self.modulator is not None:
            return self._modulate(m, plan)
        if plan.count <= 1:
            return self._state(m)
        if plan_fault(plan):
            self._fail(m, "switched over 15 times inside a sample, or blocked inside one")
        return PLANNED

    cdef inline void _measure(self, const Measured *m) noexcept nogil:
        cdef double *given = self.given
        cdef double *v = given + VECTORS
        cdef double *i_out = given + VECTORS + 4
        cdef int n
        for n in range(VECTORS):
            given[n] = m.values[n]
        for n in range(3):
            each = space_vector(m.values + 3 * n)
            given[VECTORS + 2 * n], given[VECTORS + 2 * n + 1] = each.real, each.imag
        given[POWERS] = 1.5 * (v[0] * i_out[0] + v[1] * i_out[1])
        given[POWERS + 1] = 1.5 * (v[1] * i_out[0] - v[0] * i_out[1])
        while self.change + 1 < self.change_count and self.changes[self.change + 1].step <= m.step:
            self.change += 1
        for n in range(4):
            given[SETPOINTS + n] = self.changes[self.change].setpoints[n]
        given[IS_SHADOW] = m.kind == SHADOW

    cdef int _step(self, const Measured *m) except -1 nogil:
        cdef double time = self.done * self.step
        cdef const Link *link
        cdef int n, status
        self.given[TIME] = time
        if self.clock:
            self.clock[0] = time
        for n in range(self.input_count):
            write(&self.inputs[n], self.given[self.inputs[n].signal])
        for n in range(self.first_count if self.done else 0, self.call_count):
            self.calls[n].reals[0] = time
            if not self.library.invoke(&self.calls[n]):
                self._notice(m, n)
            status = <int>self.calls[n].result
            if status or self.library.report.logged or not self.done:
                if self.notices < MOST_NOTICES or not 0 <= status <= 1 or not self.done:
                    self._notice(m, n)
                self.library.report.logged = 0
        if self.stop and self.stop[0]:
            self._fail(m, "asked to end the simulation")
        for n in range(self.output_count):
            link = &self.outputs[n]
            self.taken[link.signal] = read(link) * link.gain + link.offset
            if link.signal < RECORDED and not isfinite(self.taken[link.signal]):
                self._refuse(m, n)
        self.done += 1
        return 0

    cdef inline int _state(self, const Measured *m) except -1 nogil:
        cdef const double *taken = self.taken
        if self.drive == GATE:
            return (taken[0] > 0.5) | (taken[1] > 0.5) << 1 | (taken[2] > 0.5) << 2
        if not 0 <= taken[0] <= BLOCKED or taken[0] != rint(taken[0]):
            self._fail(m, "answered with a switching state that is not 0 to 8")
        return <int>taken[0]

    cdef inline int _modulate(self, const Measured *m, Plan *plan) noexcept nogil:
        cdef double duties[3]
        cdef int leg
        if self.drive == VOLTAGE:
            self.modulator.make_voltage(m.step, space_vector(self.mean), m.values[9], plan)
        elif self.drive == VECTOR:
            self.modulator.make_voltage(
                m.step, vector(self.mean[0], self.mean[1]), m.values[9], plan
            )
        else:
            for leg in range(3):
                duties[leg] = self.mean[leg] if self.drive == DUTY else 0.5 + 0.5 * self.mean[leg]
            self.modulator.make_duties(m.step, duties, plan)
        return PLANNED

    cdef int _notice(self, const Measured *m, int call) except -1 with gil:
        if self.library.crashed:
            self._fail(m, self.functions[call].encode())
        try:
            self.model.judge(self.functions[call], <int>self.calls[call].result)
        except ValueError as error:
            self._fail(m, f"failed: {error}".encode())
        self.notices += self.done > 0
        if self.notices == MOST_NOTICES and self.done:
            self.model.tell("its further warnings are not shown")
        return 0

    cdef int _refuse(self, const Measured *m, int output) except -1 with gil:
        name, value = self.wiring.outputs[output].port.name, read(&self.outputs[output])
        return self._fail(m, f"gave {value} as its output {name}".encode())
