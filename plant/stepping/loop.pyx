"""The stepping loop: measure, send, collect decisions, advance. It allocates nothing."""

from libc.stdint cimport INT64_MAX, int64_t, uint8_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from droopline.plant.model.circuit cimport Circuit
from droopline.plant.stepping.clock cimport Clock
from droopline.plant.stepping.impairments cimport Impairments
from droopline.plant.model.kernel cimport load_shared, store_shared
from droopline.protocol.step_link.c_api cimport BLOCKED, MEASURE, SHADOW, VALUES
from droopline.protocol.step_link.links cimport AWAITED, WINDOW, Channel, Links, Ticket

cdef enum:
    MISSED = 16  # in a recorded switching byte
    BURSTS = 100  # bursts of misses listed per IBR
    BACKLOG = 3  # measurements that a late node may owe, beyond the delay, before it is skipped
    LOOK_EVERY = 1024  # steps between looks at idle links


cdef struct Slot:
    int active  # channel of the node in control; the other of its pair is the shadow's
    int applied
    int64_t joined, misses_in_a_row, misses, compared, agreed
    int bursts
    int64_t burst_start[BURSTS]
    int64_t burst_length[BURSTS]


cdef class Loop:
    """Writes rows into a ring, which another thread empties by moving `consumed` on."""

    cdef Circuit circuit
    cdef Links links
    cdef Clock clock
    cdef Impairments impairments
    cdef Slot *slots
    cdef float[:, ::1] waveforms
    cdef uint8_t[:, ::1] switching
    cdef int64_t _produced, _consumed
    cdef int delay
    cdef int64_t max_misses
    cdef readonly bint mid_step  # measurements are out, so the circuit must not be switched
    cdef readonly int tripped

    def __init__(self, scenario, Circuit circuit, Links links, Clock clock, waveforms, switching):
        self.circuit, self.links, self.clock = circuit, links, clock
        self.impairments = Impairments(scenario)
        self.waveforms, self.switching = waveforms, switching
        self.delay, self.max_misses = scenario.run.delay_samples, scenario.run.max_misses
        self.tripped = -1
        self.slots = <Slot *>calloc(circuit.ibrs, sizeof(Slot))
        if not self.slots:
            raise MemoryError
        for ibr in range(circuit.ibrs):
            self.slots[ibr].active = 2 * ibr

    def __dealloc__(self):
        free(self.slots)

    @property
    def produced(self):
        return load_shared(&self._produced)

    @property
    def consumed(self):
        return load_shared(&self._consumed)

    @consumed.setter
    def consumed(self, int64_t step):
        store_shared(&self._consumed, step)

    def active(self, int ibr):
        return self.slots[ibr].active

    def hand_to(self, int channel):
        """That channel's node is in control from the next measurement on."""
        self.slots[channel // 2].active = channel
        self.slots[channel // 2].joined = self.circuit.step + self.mid_step

    def misses(self, int ibr):
        """Their count, and (first step, length) of the first bursts."""
        cdef Slot *slot = &self.slots[ibr]
        bursts = range(min(slot.bursts, BURSTS))
        return slot.misses, [(slot.burst_start[n], slot.burst_length[n]) for n in bursts]

    def shadowing(self, int ibr):
        """Decisions of a shadow that were compared, and that agreed."""
        return self.slots[ibr].compared, self.slots[ibr].agreed

    def advance(self, int64_t until):
        """Step up to `until`; but return at a trip, a full ring, a long wait or a notice."""
        with nogil:
            self._advance(until)
            self.links._flush()

    cdef int _advance(self, int64_t until) except -1 nogil:
        cdef int64_t step = self.circuit.step
        cdef int64_t row = step % self.waveforms.shape[0]
        cdef int ibr
        while step < until and self.tripped < 0:
            if not self.mid_step:
                if step - load_shared(&self._consumed) >= self.waveforms.shape[0]:
                    break
                if self.links.attention or not self.clock.await_step(step):
                    break
                self.tripped = self.circuit.measure(&self.waveforms[row, 0])
                self.mid_step = True
                if self.tripped < 0:
                    self._send(step)
            if self.tripped >= 0:
                for ibr in range(self.circuit.ibrs):
                    self.switching[row, ibr] = BLOCKED
            elif self._await_decisions(step - self.delay):
                for ibr in range(self.circuit.ibrs):
                    self.switching[row, ibr] = self._position(ibr, step)
            else:
                break
            self.circuit.advance(&self.switching[row, 0])
            self.mid_step = False
            step += 1
            row = row + 1 if row + 1 < self.waveforms.shape[0] else 0
            store_shared(&self._produced, step)
            if step % LOOK_EVERY == 0:
                self.links._poll(0)
        return 0

    cdef int _send(self, int64_t step) except -1 nogil:
        cdef double values[VALUES]
        cdef int64_t deadline = INT64_MAX
        cdef Channel *books
        cdef Ticket *ticket
        cdef int ibr, channel, kind
        if self.clock.paced:  # from the actual start: a stall of the plant's is no node's fault
            deadline = self.clock.started + self.clock.budget
        for ibr in range(self.circuit.ibrs):
            memcpy(values, self.circuit.phases + 9 * ibr, 9 * sizeof(double))
            values[9] = self.circuit.bridges[ibr].dc_voltage if self._online(ibr) else 0
            if self.impairments.ibrs[ibr].noisy:
                self.impairments.sense(ibr, step, values)
            for channel in range(2 * ibr, 2 * ibr + 2):
                books = &self.links.channels[channel]
                if books.open and books.sent - books.answered <= self.delay + BACKLOG:
                    kind = MEASURE if channel == self.slots[ibr].active else SHADOW
                    ticket = self.links._issue(channel, kind, step, self.clock.due, deadline)
                    self.links._post(channel, ticket, values)
        # Otherwise measurements gather until an answer is needed, and share a system call.
        if self.clock.hard or (
            self.clock.paced and self.clock.started - self.clock.due < self.clock.period
        ):
            self.links._flush()
        return 0

    cdef inline bint _online(self, int ibr) noexcept nogil:
        return self.circuit.bridges[ibr].gain != 0

    cdef inline Ticket *_ticket(self, int channel, int64_t step) noexcept nogil:
        cdef Channel *books = &self.links.channels[channel]
        cdef Ticket *ticket = &books.tickets[step & (WINDOW - 1)]
        return ticket if books.open and step >= 0 and ticket.step == step else NULL

    cdef int _await_decisions(self, int64_t step) except -1 nogil:
        cdef Ticket *ticket
        cdef int channel
        for channel in range(self.links.count):
            ticket = self._ticket(channel, step)
            if ticket and ticket.state == AWAITED and not self.clock.await_reply(ticket):
                return False
        return True

    cdef uint8_t _position(self, int ibr, int64_t step) noexcept nogil:
        """The byte to apply and record at `step`."""
        cdef Slot *slot = &self.slots[ibr]
        cdef int64_t decided = step - self.delay
        cdef int state = AWAITED, shadow = AWAITED, channel
        cdef bint missed = self.clock.hard and decided >= slot.joined  # unless it has a ticket
        cdef Ticket *ticket
        for channel in range(2 * ibr, 2 * ibr + 2):
            ticket = self._ticket(channel, decided)
            if ticket and ticket.kind == SHADOW:
                shadow = ticket.state
            elif ticket:
                missed = ticket.late
                state = AWAITED if missed and self.clock.hard else ticket.state
        if shadow != AWAITED and state != AWAITED:
            slot.compared += 1
            slot.agreed += shadow == state or shadow + state == 7 and shadow * state == 0

        if self.impairments.ibrs[ibr].delayed:
            state = self.impairments.carry(ibr, step, state)
        if state != AWAITED:
            slot.applied = state
        if not (self._online(ibr) and self.links.channels[slot.active].open):
            slot.applied, missed = BLOCKED, False
        if not missed:
            slot.misses_in_a_row = 0
            return slot.applied
        self._count_miss(slot, step)
        if self.clock.hard and slot.misses_in_a_row >= self.max_misses:
            slot.applied = BLOCKED
        return slot.applied | MISSED

    cdef void _count_miss(self, Slot *slot, int64_t step) noexcept nogil:
        slot.misses += 1
        slot.misses_in_a_row += 1
        if slot.misses_in_a_row == 1 and slot.bursts <= BURSTS:
            slot.bursts += 1
        if slot.bursts <= BURSTS:
            slot.burst_start[slot.bursts - 1] = step + 1 - slot.misses_in_a_row
            slot.burst_length[slot.bursts - 1] = slot.misses_in_a_row
