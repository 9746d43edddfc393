"""One bridge's gate driver: it plays the latest answer, and falls back when that runs out."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport INT64_MAX, int64_t
from libc.stdlib cimport calloc, free

from droopline.protocol.step_link.c_api cimport (
    BLOCKED,
    PLANNED,
    TICKS,
    Plan,
    entry_state,
    entry_tick,
    plan_add,
    plan_copy,
)

from droopline.scenario.loops.registry import is_planned

cdef double LONGEST_ECHO = 0.02  # s; an echo has no droop, so it drifts out of step
cdef double ECHO_GUARD = 2.0  # an echo ends at this many times the current's recent peak
# A controller comes back to a voltage that it did not expect, and may overreact. For a while, a
# sample is blocked if the current is above a share of the trip level, and above its recent peak.
cdef double GUARD_TIME = 0.1, GUARD = 0.4, HIGHEST_GUARD = 0.9


@cython.final
cdef class Player:
    def __init__(self, scenario, ibr, bint hard):
        cdef double ts = scenario.run.sample_time, cycle = 1 / (scenario.grid.frequency * ts)
        self.guard_for, self.trip_current = round(GUARD_TIME / ts), ibr.trip_current
        self.decay = 1 - 1 / (2 * cycle)
        planned = is_planned(ibr.control_period, ts)
        if ibr.fallback == "hold":
            # Single decisions that a simulated link loses are held for as long as it takes.
            limited = hard or ibr.link_outage_share or ibr.link_outages or planned
            self.hold_for = scenario.run.max_misses - 1 if limited else INT64_MAX
        elif ibr.fallback == "echo":
            self.half_cycle, self.echo_until = max(1, round(cycle / 2)), round(LONGEST_ECHO / ts)
            self.past = <Pattern *>calloc(self.half_cycle, sizeof(Pattern))
            if not self.past:
                raise MemoryError
            for n in range(self.half_cycle):
                self.past[n].state = BLOCKED

    def __dealloc__(self):
        free(self.past)

    cdef void take(self, int64_t step, int state, const Plan *plan) noexcept nogil:
        """An answer starts now: a state for one sample, or if that is PLANNED, the plan."""
        self.cursor.start, self.cursor.next = step, 0
        if state == PLANNED:
            plan_copy(&self.plan, plan)
            self.cursor.end = step + plan.samples
        else:
            self.cursor.state, self.cursor.end, self.plan.count = state, step + 1, 0

    cdef void block(self) noexcept nogil:
        """Until the next answer."""
        self.cursor.state, self.plan.count = BLOCKED, 0

    cdef bint play(self, int64_t step, const double *currents, Pattern *out) noexcept nogil:
        """Returns whether an answer covers this sample."""
        cdef bint covered = self._render(&self.cursor, step, out)
        cdef double current, guard
        if self.hold_for == INT64_MAX:
            return covered
        current = max(fabs(currents[0]), fabs(currents[1]), fabs(currents[2]))
        guard = max(GUARD * self.trip_current, 1.25 * self.peak)
        guard = min(guard, HIGHEST_GUARD * self.trip_current)
        if self.cursor.gap > self.hold_for:
            self.guarded_until = step + self.guard_for
            if current > min(ECHO_GUARD * self.peak, guard):  # the echo no longer fits
                self.cursor.state = out.state = BLOCKED
                out.edges = 0
        elif step < self.guarded_until and current > guard:
            out.state, out.edges, covered = BLOCKED, 0, False
            self.guarded_until = step + self.guard_for
        elif step >= self.guarded_until or current < GUARD * self.trip_current:
            self.peak = max(current, self.peak * self.decay)
        if self.past:
            self.past[step % self.half_cycle] = out[0]
        return covered

    cdef void foresee(self, int64_t step, int samples, Plan *out) noexcept nogil:
        """What it will play from `step` on, if no answer comes."""
        cdef Cursor at = self.cursor
        cdef Pattern pattern
        cdef int sample, n
        out.samples, out.count = samples, 0
        for sample in range(samples):
            self._render(&at, step + sample, &pattern)
            plan_add(out, sample * TICKS, pattern.state)
            for n in range(pattern.edges):
                plan_add(
                    out,
                    sample * TICKS + entry_tick(pattern.entries[n]),
                    entry_state(pattern.entries[n]),
                )

    cdef bint _render(self, Cursor *at, int64_t step, Pattern *out) noexcept nogil:
        cdef int64_t tick
        cdef int n
        out.state, out.edges = at.state, 0
        if step < at.end:
            at.gap = 0
            while at.next < self.plan.count:
                tick = entry_tick(self.plan.entries[at.next]) - (step - at.start) * TICKS
                if tick >= TICKS:
                    break
                at.state = entry_state(self.plan.entries[at.next])
                at.next += 1
                if tick > 0:
                    out.entries[out.edges] = tick << 4 | at.state
                    out.edges += 1
                else:
                    out.state = at.state
            return True

        at.gap += 1
        if at.gap <= self.hold_for:
            return False
        if at.gap > self.echo_until or at.state == BLOCKED:
            at.state = out.state = BLOCKED
            return False
        # Half a cycle ago every voltage was the opposite, so every leg was too.
        out[0] = self.past[step % self.half_cycle]
        if out.state == BLOCKED:
            at.state = BLOCKED
        else:
            out.state ^= 7
            for n in range(out.edges):
                out.entries[n] ^= 7
        return False
