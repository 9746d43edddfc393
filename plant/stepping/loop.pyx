"""The stepping loop: measure, send, collect answers, advance. It allocates nothing."""

from libc.stdint cimport INT64_MAX, int64_t, uint8_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from droopline.plant.model.circuit cimport Circuit
from droopline.plant.model.kernel cimport load_shared, store_shared
from droopline.plant.stepping.clock cimport Clock
from droopline.plant.stepping.impairments cimport Impairments
from droopline.plant.stepping.player cimport Pattern, Player
from droopline.protocol.step_link.c_api cimport (
    BLOCKED,
    MEASURE,
    MOST_EDGES,
    PLANNED,
    SHADOW,
    TICKS,
    Measured,
    Plan,
    entry_state,
    entry_tick,
)
from droopline.protocol.step_link.law cimport read_reply
from droopline.protocol.step_link.links cimport AWAITED, Channel, Links, Ticket, ticket_of

cdef enum:
    MISSED = 16  # in a recorded switching byte
    EDGED = 32  # likewise: edges follow inside this sample
    BURSTS = 100  # bursts of misses listed per IBR
    BACKLOG = 3  # measurements that a late node may owe, beyond the delay, before it is skipped
    LOOK_EVERY = 1024  # steps between looks at idle links

# A bridge that is blocked this long (s) for want of answers drops out, and its node must start
# afresh. It stays out for a while, so that a grid which has lost all its IBRs dies away first.
cdef double DROP_OUT = 0.005, STAY_OUT = 0.015


cdef struct Slot:
    void *player  # borrowed from `players`, for use without the GIL
    int active  # channel of the node in control; the other of its pair is the shadow's
    int64_t active_from  # until this step, the node that it replaces goes on
    int delay, in_flight  # samples; the most measurements that a node which plans may owe
    int64_t applied  # the step whose answer was taken last
    int64_t due_again  # the step at which the next answer should start
    int64_t late_until  # the bridge plays an answer that soft pacing had to wait for
    int64_t stranded  # samples in a row that it has been blocked for want of answers
    int64_t dropped_at  # the first step at which it was told so, by a DC voltage of 0; or -1
    int64_t misses_in_a_row, misses, compared, agreed
    int64_t followed  # samples that the shadow has answered for since it last blocked
    int64_t unchanged  # of those, the latest in a row for which it asked for `shadow_state` alone
    int shadow_state
    int bursts
    int64_t burst_start[BURSTS]
    int64_t burst_length[BURSTS]


cdef class Loop:
    """Writes rows into a ring, which another thread empties by moving `consumed` on.

    Edges inside samples have a second ring, and `edges_consumed`. A step starts only when both
    have room for all that it may bring.
    """

    cdef Circuit circuit
    cdef Links links
    cdef Clock clock
    cdef Impairments impairments
    cdef list players
    cdef Slot *slots
    cdef float[:, ::1] waveforms
    cdef uint8_t[:, ::1] switching
    cdef int64_t[:, ::1] edges
    cdef int64_t _edges_produced, _edges_consumed, most_edges_waiting
    cdef int64_t _produced, _consumed, drop_out, stay_out
    cdef int64_t next_exchange  # no measurement goes out, and no answer is due, before this step
    cdef readonly bint mid_step  # measurements are out, so the circuit must not be switched
    cdef readonly int tripped

    def __init__(
        self, scenario, Circuit circuit, Links links, Clock clock, waveforms, switching, edges
    ):
        cdef Slot *slot
        self.circuit, self.links, self.clock = circuit, links, clock
        self.impairments = Impairments(scenario)
        self.players = [Player(scenario, ibr, clock.hard) for ibr in scenario.ibrs]
        self.waveforms, self.switching, self.edges = waveforms, switching, edges
        self.most_edges_waiting = len(edges) - MOST_EDGES * circuit.ibrs
        self.drop_out = max(1, round(DROP_OUT / scenario.run.sample_time))
        self.stay_out = round(STAY_OUT / scenario.run.sample_time)
        self.tripped = -1
        self.slots = <Slot *>calloc(circuit.ibrs, sizeof(Slot))
        if not self.slots:
            raise MemoryError
        for n, ibr in enumerate(scenario.ibrs):
            period, slot = scenario.step_at(ibr.control_period), &self.slots[<int>n]
            slot.player, slot.delay = <void *>self.players[n], ibr.delay_samples
            slot.in_flight = -(-ibr.delay_samples // period) + BACKLOG
            slot.applied = slot.dropped_at = -1
            links.set_period(n, period)
            self.hand_to(2 * n, True)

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

    @property
    def edges_produced(self):
        return load_shared(&self._edges_produced)

    @property
    def edges_consumed(self):
        return load_shared(&self._edges_consumed)

    @edges_consumed.setter
    def edges_consumed(self, int64_t count):
        store_shared(&self._edges_consumed, count)

    @property
    def full(self):
        return self._is_full(self.produced)

    cdef inline bint _is_full(self, int64_t step) noexcept nogil:
        return step - load_shared(&self._consumed) >= self.waveforms.shape[0] or (
            self._edges_produced - load_shared(&self._edges_consumed) > self.most_edges_waiting
        )

    def active(self, int ibr):
        return self.slots[ibr].active

    def hand_to(self, int channel, bint newcomer):
        """That channel's node is in control from the next measurement on."""
        cdef Slot *slot = &self.slots[channel // 2]
        cdef int64_t period = self.links.channels[channel].period
        cdef int64_t first = (self.circuit.step + self.mid_step + period - 1) // period * period
        slot.active, slot.active_from = channel, 0 if newcomer else first
        if newcomer:  # nothing is missed before its first answer can be there
            slot.applied = slot.dropped_at = -1
            self._expect(channel // 2, first + slot.delay)

    def lead_in(self, int ibr, reply):
        """That bridge plays this plan from step 0, until an answer replaces it."""
        cdef Plan plan
        (<Player>self.slots[ibr].player).take(0, read_reply(reply, &plan), &plan)

    def misses(self, int ibr):
        """Their count, and (first step, length) of the first bursts."""
        cdef Slot *slot = &self.slots[ibr]
        bursts = range(min(slot.bursts, BURSTS))
        return slot.misses, [(slot.burst_start[n], slot.burst_length[n]) for n in bursts]

    def shadowing(self, int ibr):
        """Answers of a shadow that were compared, and that agreed."""
        return self.slots[ibr].compared, self.slots[ibr].agreed

    def following(self, int ibr):
        """Samples that its shadow has answered for without blocking, and since it last switched."""
        return self.slots[ibr].followed, self.slots[ibr].unchanged

    def count_following_from(self, int ibr, int64_t samples):
        self.slots[ibr].followed, self.slots[ibr].unchanged = samples, 0

    def advance(self, int64_t until):
        """Step up to `until`; but return at a trip, a full ring, a long wait or a notice."""
        with nogil:
            self.next_exchange = self.circuit.step  # a node may have joined
            self._advance(until)
            self.links._flush()

    cdef int _advance(self, int64_t until) except -1 nogil:
        cdef int64_t step = self.circuit.step
        cdef int64_t row = step % self.waveforms.shape[0]
        cdef bint exchanging
        cdef int ibr
        while step < until and self.tripped < 0:
            exchanging = step >= self.next_exchange
            if not self.mid_step:
                if self._is_full(step):
                    break
                if self.links.attention or exchanging and not self._await_start(step):
                    break
                self.tripped = self.circuit.measure(&self.waveforms[row, 0])
                self.mid_step = True
                if exchanging and self.tripped < 0:
                    self._send(step)
            if self.tripped >= 0:
                for ibr in range(self.circuit.ibrs):
                    self.switching[row, ibr] = BLOCKED
            elif exchanging and not self._await_answers(step, False):
                break
            else:
                for ibr in range(self.circuit.ibrs):
                    self.switching[row, ibr] = self._position(ibr, step, exchanging)
                if exchanging:
                    self._plan_next_exchange(step)
            self.circuit.advance(&self.switching[row, 0])
            self.mid_step = False
            step += 1
            row = row + 1 if row + 1 < self.waveforms.shape[0] else 0
            store_shared(&self._produced, step)
            if step % LOOK_EVERY == 0:
                self.links._poll(0)
        return 0

    cdef inline int _await_start(self, int64_t step) except -1 nogil:
        """Under hard pacing, a node can be told that its plan was in time only once that is in."""
        if self.clock.hard and not self._await_answers(step, True):
            return False
        return self.clock.await_step(step)

    cdef void _plan_next_exchange(self, int64_t step) noexcept nogil:
        cdef int64_t wait = 0, period, due
        cdef int channel
        for channel in range(self.links.count):
            if not self.links.channels[channel].open:
                continue
            period, due = self.links.channels[channel].period, step - self.slots[channel // 2].delay
            if period == 1:
                wait = 1
                break
            due = min(period - step % period, period - (due % period + period) % period)
            wait = min(wait, due) if wait else due
        self.next_exchange = step + wait

    cdef int _send(self, int64_t step) except -1 nogil:
        cdef Measured m
        cdef int64_t deadline = INT64_MAX
        cdef Channel *books
        cdef Slot *slot
        cdef int ibr, channel
        cdef bint sensed
        m.step = step
        for ibr in range(self.circuit.ibrs):
            slot, sensed = &self.slots[ibr], False
            if self.impairments.ibrs[ibr].has_outages and self.impairments.is_out(ibr, step):
                continue
            if self.clock.paced:  # from the actual start: a stall of the plant's is no node's fault
                deadline = self.clock.deadline(slot.delay)
            for channel in range(2 * ibr, 2 * ibr + 2):
                books = &self.links.channels[channel]
                if not books.open or books.period > 1 and step % books.period:
                    continue
                if books.sent - books.answered > (
                    slot.in_flight if books.plans else slot.delay + BACKLOG
                ):
                    continue
                if not sensed:
                    self._sense(ibr, &m)
                    sensed = True
                m.kind = MEASURE if channel == slot.active ^ (step < slot.active_from) else SHADOW
                if books.plans:
                    self._tell_outcome(channel, &m)
                self.links._issue(channel, m.kind, step, self.clock.due, deadline)
                self.links._post(channel, &m)
        # Otherwise measurements gather until an answer is needed, and share a system call.
        if self.clock.hard or (
            self.clock.paced and self.clock.started - self.clock.due < self.clock.period
        ):
            self.links._flush()
        return 0

    cdef inline void _sense(self, int ibr, Measured *m) noexcept nogil:
        cdef Slot *slot = &self.slots[ibr]
        memcpy(m.values, self.circuit.phases + 9 * ibr, 9 * sizeof(double))
        m.values[9] = self.circuit.bridges[ibr].dc_voltage if self._online(ibr) else 0
        m.applied, m.instead.count = -1, 0
        if slot.stranded >= self.drop_out:
            # Its controller has lost the grid's angle; this makes any node find it again.
            m.values[9] = 0
            slot.dropped_at = m.step if slot.dropped_at < 0 else slot.dropped_at
        if self.impairments.ibrs[ibr].noisy:
            self.impairments.sense(ibr, m.step, m.values)

    cdef void _tell_outcome(self, int channel, Measured *m) noexcept nogil:
        """Whether the node's latest answer that is due is the one being played, and if not, what.

        In lockstep an answer that starts at this very step may still be on its way. Its fate is
        known all the same, so this measurement need not wait for it.
        """
        cdef Slot *slot = &self.slots[channel // 2]
        cdef Channel *books = &self.links.channels[channel]
        cdef int64_t earlier = m.step - max(1, slot.delay), period = books.period
        cdef int64_t latest = earlier - earlier % period, start = latest + slot.delay
        cdef Ticket *ticket = ticket_of(books, latest)
        m.applied, m.instead.count = slot.applied if m.kind == MEASURE else -1, 0
        if earlier < 0 or m.kind == SHADOW:
            return
        if start == m.step and ticket and ticket.kind == MEASURE and self._counts(ticket):
            if not self.impairments.loses(channel // 2, start):
                m.applied = latest
        if ticket and ticket.kind == SHADOW and not self.links.channels[channel ^ 1].plans:
            return  # just promoted: the decisions of the node before it are not in yet
        if m.applied != latest and slot.delay:
            (<Player>slot.player).foresee(m.step, start + period - m.step, &m.instead)

    cdef void _expect(self, int ibr, int64_t due) noexcept nogil:
        """The bridge stays as it is until the answer that is due then can be there."""
        self.slots[ibr].due_again = due + self.impairments.least_delay(ibr)
        (<Player>self.slots[ibr].player).cursor.end = self.slots[ibr].due_again

    cdef inline bint _online(self, int ibr) noexcept nogil:
        return self.circuit.bridges[ibr].gain != 0

    cdef inline bint _counts(self, const Ticket *ticket) noexcept nogil:
        return not (ticket.late and self.clock.hard)

    cdef int _await_answers(self, int64_t step, bint only_plans) except -1 nogil:
        cdef Channel *books
        cdef Ticket *ticket
        cdef int channel
        for channel in range(self.links.count):
            books = &self.links.channels[channel]
            if books.open and (books.plans or not only_plans):
                ticket = ticket_of(books, step - self.slots[channel // 2].delay)
                if ticket and ticket.state == AWAITED and not self.clock.await_reply(ticket):
                    return False
        return True

    cdef inline Ticket *_answer(self, int ibr, int64_t step) noexcept nogil:
        """The one that is due now from the node in control, if it is there in time."""
        cdef Slot *slot = &self.slots[ibr]
        cdef Ticket *answer = NULL
        cdef Ticket *shadow = NULL
        cdef Ticket *ticket
        cdef int channel, span
        for channel in range(2 * ibr, 2 * ibr + 2):
            ticket = ticket_of(&self.links.channels[channel], step - slot.delay)
            if ticket and ticket.kind == SHADOW:
                shadow = ticket
                if ticket.state != AWAITED and self._counts(ticket):
                    follow(slot, ticket, self.links.channels[channel].period)
            elif ticket and self._counts(ticket):
                answer = ticket
                slot.late_until = step + self.links.channels[channel].period if ticket.late else 0
        if answer and shadow and shadow.state != AWAITED:
            slot.compared += 1
            span = min(self.links.channels[2 * ibr].period, self.links.channels[2 * ibr + 1].period)
            slot.agreed += agree(answer, shadow, span * TICKS)
        return answer

    cdef inline int _position(self, int ibr, int64_t step, bint exchanging) except -1 nogil:
        """The byte to apply and record at `step`. Edges after its start go to the circuit."""
        cdef Slot *slot = &self.slots[ibr]
        cdef Ticket *answer = self._answer(ibr, step) if exchanging else NULL
        cdef const Plan *plan = answer.plan if answer else NULL
        cdef int state = answer.state if answer else AWAITED
        cdef Pattern pattern
        cdef bint missed
        if self.impairments.ibrs[ibr].delayed:
            if answer and self.impairments.loses(ibr, step):
                answer, state = NULL, AWAITED
            state = self.impairments.carry(ibr, step, state, &plan)
        if answer:
            slot.applied = answer.step
        if slot.stranded >= self.drop_out:  # until it has answered the news
            if answer and 0 <= slot.dropped_at <= answer.step and (
                slot.stranded >= self.drop_out + self.stay_out
            ):
                slot.stranded, slot.dropped_at = 0, -1
                self._expect(ibr, step)
            else:
                state = AWAITED
        if state != AWAITED:
            (<Player>slot.player).take(step, state, plan)
            slot.due_again = step + self.links.channels[slot.active].period
        cdef bint driven = self._online(ibr) and self.links.channels[slot.active].open
        if not driven:
            (<Player>slot.player).block()

        missed = not (<Player>slot.player).play(step, self.circuit.phases + 9 * ibr + 3, &pattern)
        if pattern.edges:
            self._take_edges(ibr, step, &pattern)
            pattern.state |= EDGED
        if not (missed and driven):
            slot.stranded, slot.dropped_at = 0, -1
        elif (<Player>slot.player).cursor.gap > (<Player>slot.player).hold_for:
            slot.stranded += (<Player>slot.player).cursor.state == BLOCKED
        if not (driven and (missed or step >= slot.due_again or step < slot.late_until)):
            slot.misses_in_a_row = 0
            return pattern.state
        self._count_miss(slot, step)
        return pattern.state | MISSED

    cdef int _take_edges(self, int ibr, int64_t step, const Pattern *pattern) except -1 nogil:
        cdef int64_t *row
        cdef int n, tick, state
        for n in range(pattern.edges):
            tick, state = entry_tick(pattern.entries[n]), entry_state(pattern.entries[n])
            self.circuit.add_edge(ibr, tick, state)
            row = &self.edges[(self._edges_produced + n) % self.edges.shape[0], 0]
            row[0], row[1], row[2], row[3] = step, ibr, tick, state
        store_shared(&self._edges_produced, self._edges_produced + pattern.edges)
        return 0

    cdef void _count_miss(self, Slot *slot, int64_t step) noexcept nogil:
        slot.misses += 1
        slot.misses_in_a_row += 1
        if slot.misses_in_a_row == 1 and slot.bursts <= BURSTS:
            slot.bursts += 1
        if slot.bursts <= BURSTS:
            slot.burst_start[slot.bursts - 1] = step + 1 - slot.misses_in_a_row
            slot.burst_length[slot.bursts - 1] = slot.misses_in_a_row


cdef inline int state_at(const Ticket *answer, int entry) noexcept nogil:
    return entry_state(answer.plan.entries[entry]) if answer.state == PLANNED else answer.state


cdef inline int end_of(const Ticket *answer, int entry, int span) noexcept nogil:
    """The tick at which that state of an answer gives way to the next, or else `span`."""
    if answer.state != PLANNED or entry + 1 == answer.plan.count:
        return span
    return min(span, entry_tick(answer.plan.entries[entry + 1]))


cdef void follow(Slot *slot, const Ticket *answer, int samples) noexcept nogil:
    cdef int state = state_at(answer, 0)
    cdef bint switches = state != slot.shadow_state or answer.state == PLANNED and (
        answer.plan.count > 1
    )
    slot.followed = 0 if state == BLOCKED else slot.followed + samples
    slot.unchanged = 0 if switches else slot.unchanged + samples
    slot.shadow_state = state


cdef bint agree(const Ticket *one, const Ticket *other, int span) noexcept nogil:
    """Whether two answers, plans or states, ask for the same voltage in their first ticks."""
    cdef int here = 0, there = 0, tick = 0, first, second
    while tick < span:
        first, second = state_at(one, here), state_at(other, there)
        if (0 if first == 7 else first) != (0 if second == 7 else second):  # the two zero states
            return False
        first, second = end_of(one, here, span), end_of(other, there, span)
        tick = min(first, second)
        here += first == tick
        there += second == tick
    return True
