"""What makes an IBR's bridge less than ideal: dead time, and a DC link that is not stiff.

Both need each leg's current inside the sample, which is followed here on the IBR's filter alone.
The network's own response stays exact: dead time reaches it as pulses of voltage.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport uint8_t

from droopline.plant.model.circuit cimport Bridge, Circuit, Stage, to_pair, to_phases
from droopline.protocol.step_link.c_api cimport BLOCKED, MOST_EDGES, TICKS

import math

import numpy as np

from droopline.plant.model.commutation import decay_moment
from droopline.scenario.nonlinear import dc_schedules, has_dc_link

cdef enum:
    MOST_ZEROS = 8  # of one bridge's currents, that are found in a sample
    MOST_PULSES = 4 * (MOST_EDGES + 2) + MOST_ZEROS


cdef struct Settings:  # times are in samples
    double ibr, dead_time
    double per_l, resistance, per_c, damping  # of the filter
    double dc_per_c  # 0 for a stiff link
    double settled, mean_share  # of the link's way to its steady voltage, and to its final one
    double dc_resistance, current_limit
    double schedules[3]  # first rows: of the source's voltage, its power, and the next IBR's


cdef struct Memory:
    double dc_voltage
    double previous  # the last commanded state
    double dead[3]  # how far into the coming sample each leg's switches are both off


cdef struct Pulse:
    int ibr
    double start, end
    double height[2]  # V, beyond what was commanded


cdef inline double follow_diodes(
    double *level, int dead, double *i, double *fall, double gain, double span, bint split
) noexcept nogil:
    """Set the levels, 0 to 1, of the legs whose bits are in `dead`; returns how long they hold.

    A diode takes a leg's current to a rail. Once that current has died out, the leg floats.
    Currents change by `gain` × (level − mean level) − `fall` in a sample.
    """
    cdef double moved, new, slope
    cdef int leg, _sweep, floating = 0
    for leg in range(3):
        if dead >> leg & 1:
            level[leg] = i[leg] < 0
            floating |= (fabs(i[leg]) < 1e-3 * gain or not split) << leg
    for _sweep in range(30 if floating else 0):
        moved = 0
        for leg in range(3):
            if floating >> leg & 1:
                new = (level[0] + level[1] + level[2] - level[leg]) / 2
                new = min(1.0, max(0.0, new + 1.5 * (fall[leg] - i[leg] / span) / gain))
                moved, level[leg] = max(moved, fabs(new - level[leg])), new
        if moved < 1e-6:
            break
    for leg in range(3):
        slope = gain * (level[leg] - (level[0] + level[1] + level[2]) * (1.0 / 3)) - fall[leg]
        if (dead & ~floating) >> leg & 1 and i[leg] * (i[leg] + slope * span) < 0:
            span = -i[leg] / slope
    return span


@cython.final
cdef class Legs(Stage):
    cdef int count, pulse_count
    cdef double[:, ::1] settings, schedules
    cdef double[:, ::1] pulses
    cdef bint any_dead_time

    def __init__(self, network, signals):
        scenario, settings, schedules, ibrs = network.scenario, [], [], []
        ts = scenario.run.sample_time
        for n, bridge in enumerate(network.bridges):
            if not ((ibr := bridge.ibr).dead_time or has_dc_link(ibr)):
                continue
            firsts = [len(schedules)]
            for rows in dc_schedules(scenario, ibr):
                schedules += rows
                firsts.append(len(schedules))
            settling = ibr.dc_resistance * ibr.dc_capacitance if has_dc_link(ibr) else 0
            x = ts / max(settling, 1e-12 * ts)
            ibrs.append(ibr)
            settings.append((
                n, ibr.dead_time / ts,
                ts / ibr.filter_inductance, ibr.filter_resistance,
                ts / ibr.filter_capacitance, ibr.damping_resistance,
                ts / ibr.dc_capacitance,
                -math.expm1(-x), decay_moment(x, 2) / decay_moment(x, 1),
                ibr.dc_resistance, ibr.dc_current_limit,
                *firsts,
            ))
        self.count, self.any_dead_time = len(ibrs), any([ibr.dead_time for ibr in ibrs])
        self.settings, self.schedules = np.array(settings, float), np.array(schedules, float)
        self.memory = np.array([(ibr.dc_voltage, BLOCKED, 0, 0, 0) for ibr in ibrs], float)
        for n, ibr in enumerate(ibrs):
            if has_dc_link(ibr):  # it starts charged
                self.memory[n, 0] = self._scheduled((<Settings *>&self.settings[n, 0]).schedules, 0)
        self.pulses = np.zeros((self.count * MOST_PULSES, sizeof(Pulse) // sizeof(double)))
        self.show(signals, [f"{ibr.name}.v_dc" for ibr in ibrs])

    def load_link(self, Circuit circuit, int ibr, double power):
        """Put that IBR's link where it settles while its bridge draws this power (W)."""
        cdef const Settings *own
        cdef double source, sagged
        cdef int n
        for n in range(self.count):
            own = <Settings *>&self.settings[n, 0]
            if own.ibr == ibr and own.dc_per_c:
                source = self._scheduled(own.schedules, 0)
                sagged = math.sqrt(max(0.0, source * source - 4 * own.dc_resistance * power))
                circuit.bridges[ibr].dc_voltage = self.memory[n, 0] = (source + sagged) / 2

    def switch_to(self, Circuit circuit, topology):
        cdef int n
        if self.any_dead_time:
            circuit.prepare_edges()
            circuit.edge_error = max(circuit.edge_error, circuit.response_error)
        for n in range(self.count):
            circuit.bridges[<int>self.settings[n, 0]].dc_voltage = self.memory[n, 0]

    cdef void before(self, Circuit circuit, const uint8_t *switching) noexcept nogil:
        cdef const Settings *own
        cdef Memory *memory
        cdef Bridge *bridge
        cdef double legs[3]
        cdef double drawn, start
        cdef int n, ibr, state, leg, first, edge = 0
        self.pulse_count = 0
        for n in range(self.count):
            own, memory = <Settings *>&self.settings[n, 0], <Memory *>&self.memory[n, 0]
            ibr = <int>own.ibr
            bridge, state = &circuit.bridges[ibr], switching[ibr] & 15
            while edge < circuit.edge_count and circuit.edges[edge].ibr < ibr:
                edge += 1
            first = edge
            while edge < circuit.edge_count and circuit.edges[edge].ibr == ibr:
                edge += 1
            if state & BLOCKED or bridge.gain == 0:
                memory.previous = BLOCKED
                memory.dead[0] = memory.dead[1] = memory.dead[2] = 0
                continue
            if not own.dc_per_c and first == edge and state == memory.previous and (
                max(memory.dead[0], memory.dead[1], memory.dead[2]) <= 0
            ):
                continue
            drawn = self._follow(circuit, own, memory, state, first, edge)
            if own.dc_per_c:
                start = memory.dc_voltage
                self._charge(own, memory, circuit.step, drawn)
                bridge.dc_voltage = start + own.mean_share * (memory.dc_voltage - start)
                for state in range(8):
                    for leg in range(3):
                        legs[leg] = bridge.dc_voltage * (state >> leg & 1)
                    to_pair(legs, bridge.vectors[state])

    cdef void after(self, Circuit circuit, const uint8_t *switching) noexcept nogil:
        cdef const Settings *own
        cdef const Pulse *pulse
        cdef Memory *memory
        cdef Bridge *bridge
        cdef double currents[6]
        cdef double fed
        cdef int n, leg
        for n in range(self.pulse_count):
            pulse = <Pulse *>&self.pulses[n, 0]
            circuit.add_pulse(pulse.ibr, pulse.start, pulse.end, pulse.height)
        for n in range(self.count):
            own, memory = <Settings *>&self.settings[n, 0], <Memory *>&self.memory[n, 0]
            if not own.dc_per_c:
                continue
            bridge, fed = &circuit.bridges[<int>own.ibr], 0
            if memory.previous == BLOCKED:  # its diodes charge the link
                to_phases(circuit.state + bridge.current, currents)
                to_phases(circuit.spare + bridge.current, currents + 3)
                for leg in range(6):
                    fed += fabs(currents[leg]) / 4
                self._charge(own, memory, circuit.step, -fed)
            bridge.dc_voltage = memory.dc_voltage

    cdef inline double _follow(
        self, Circuit circuit, const Settings *own, Memory *memory, int state, int edge, int edges
    ) noexcept nogil:
        """Go through the sample, and note its pulses. Returns the mean current from the link."""
        cdef const double *measured = circuit.phases + 9 * <int>own.ibr
        cdef double i[3]
        cdef double fall[3]
        cdef double level[3]
        cdef double excess[3]
        cdef double gain = own.per_l * memory.dc_voltage
        cdef double time = 0, drawn = 0, end, span, mean, v, new
        cdef int leg, dead, zeros = 0, previous = <int>memory.previous
        cdef Pulse *pulse
        i[0], i[1], i[2] = measured[3], measured[4], measured[5]
        while time < 1:
            if edge < edges and circuit.edges[edge].tick <= time * TICKS:
                state, edge = circuit.edges[edge].state, edge + 1
            end, dead = circuit.edges[edge].tick * (1.0 / TICKS) if edge < edges else 1, 0
            for leg in range(3):
                if previous != BLOCKED and (state ^ previous) >> leg & 1:
                    memory.dead[leg] = time + own.dead_time
                if memory.dead[leg] > time:
                    end, dead = min(end, memory.dead[leg]), dead | 1 << leg
            previous = state
            if not (dead or own.dc_per_c or edge < edges):
                break
            for leg in range(3):
                v = measured[leg] + own.damping * (i[leg] - measured[3 + leg])
                v += own.per_c * (time + end) / 2 * (
                    (i[leg] + measured[3 + leg]) / 2 - measured[6 + leg]
                )
                fall[leg] = own.per_l * (v + own.resistance * i[leg])
                level[leg] = state >> leg & 1

            if dead and gain > 0:
                span = follow_diodes(level, dead, i, fall, gain, end - time, zeros < MOST_ZEROS)
                if span < end - time:
                    end, zeros = time + span, zeros + 1
                for leg in range(3):
                    excess[leg] = memory.dc_voltage * (level[leg] - (state >> leg & 1))
                if excess[0] or excess[1] or excess[2]:
                    pulse = <Pulse *>&self.pulses[self.pulse_count, 0]
                    pulse.ibr, pulse.start, pulse.end = <int>own.ibr, time, end
                    to_pair(excess, pulse.height)
                    self.pulse_count += 1

            mean = (level[0] + level[1] + level[2]) * (1.0 / 3)
            for leg in range(3):
                new = i[leg] + (end - time) * (gain * (level[leg] - mean) - fall[leg])
                drawn += level[leg] * (i[leg] + new) / 2 * (end - time)
                i[leg] = new
            time = end
        memory.previous = state
        for leg in range(3):
            memory.dead[leg] = max(0.0, memory.dead[leg] - 1)
        return drawn

    cdef inline void _charge(
        self, const Settings *own, Memory *memory, double step, double drawn
    ) noexcept nogil:
        """Take the link through one sample."""
        cdef double v = memory.dc_voltage
        cdef double steady = self._scheduled(own.schedules, step + 0.5) - own.dc_resistance * drawn
        cdef double fed = drawn + own.settled * (steady - v) / own.dc_per_c
        cdef double power = self._scheduled(own.schedules + 1, step + 0.5)
        fed = max(-own.current_limit, min(fed, own.current_limit, power / max(v, 1e-9)))
        memory.dc_voltage = max(0.0, v + own.dc_per_c * (fed - drawn))  # diodes stop a reversal

    cdef inline double _scheduled(self, const double *span, double step) noexcept nogil:
        """Linear between the rows of step and value from `span[0]` to `span[1]`; held outside."""
        cdef int low = <int>span[0], high = <int>span[1], middle
        cdef const double *row
        while high - low > 1:
            middle = (low + high) // 2
            if self.schedules[middle, 0] <= step:
                low = middle
            else:
                high = middle
        row = &self.schedules[low, 0]
        if high == span[1] or step <= row[0] or row[1] == row[3]:
            return row[1]
        return row[1] + (row[3] - row[1]) * (step - row[0]) / (row[2] - row[0])
