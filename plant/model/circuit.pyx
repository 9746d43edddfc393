"""The compiled circuit: measures itself, and steps under given switch positions."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport calloc, free

from droopline.plant.model.kernel cimport LANES, absorb, multiply, stir
from droopline.plant.model.driven_loads cimport DrivenLoads
from droopline.plant.model.sources cimport Sources
from droopline.protocol.step_link.c_api cimport BLOCKED, MOST_EDGES, TICKS

import hashlib

import numpy as np

cdef enum:
    PARTS = 64  # of a sample; as in edges.py
    OPENING_SAMPLES = 2  # a spike that a switch sets off may be far above all that follows it


cdef inline void clamp_to_rails(double *pair, double dc_voltage) noexcept nogil:
    """The nearest voltage that a bridge's diodes allow."""
    cdef double abc[3]
    cdef int n
    to_phases(pair, abc)
    cdef double middle = (max(abc[0], abc[1], abc[2]) + min(abc[0], abc[1], abc[2])) / 2
    for n in range(3):
        abc[n] = min(max(abc[n] - middle, -dc_voltage / 2), dc_voltage / 2)
    to_pair(abc, pair)


cdef class Operator:
    """A matrix as topology.py packs it."""

    def __init__(
        self, int[::1] ends, int[::1] rows, int[::1] columns, double[:, ::1] weights, bint paired
    ):
        self.arrays = ends, rows, columns, weights
        self.entries = weights.size
        self.panels.panels, self.panels.paired = len(ends), paired
        self.panels.ends, self.panels.rows = &ends[0], &rows[0]
        self.panels.columns, self.panels.weights = &columns[0], &weights[0, 0]

    cdef void apply(self, const double *vector, double *result) noexcept nogil:
        multiply(&self.panels, vector, result)


cdef class Stage:
    """Something nonlinear, which acts before and after each step of the linear network."""

    def show(self, signals, names):
        """Name the channel of each row of `memory`."""
        self.columns = np.array([signals.levels.get(name, -1) for name in names], np.intc)

    def switch_to(self, Circuit circuit, topology):
        pass

    cdef void before(self, Circuit circuit, const uint8_t *switching) noexcept nogil:
        pass

    cdef void after(self, Circuit circuit, const uint8_t *switching) noexcept nogil:
        """The state at the sample's start is in `circuit.state`, and at its end in `spare`."""


cdef inline void record_levels(Stage stage, float *row) noexcept nogil:
    cdef int n
    if stage is not None:
        for n in range(stage.columns.shape[0]):
            if stage.columns[n] >= 0:
                row[stage.columns[n]] = <float>stage.memory[n, 0]


cdef class Circuit:
    """Starts at rest, and needs `switch_to` before its first step."""

    def __init__(self, network, signals, Stage legs=None, Stage rectifiers=None):
        cdef double levels[3]
        cdef Bridge *bridge
        self.ibrs, self.columns = len(network.bridges), 3 * len(signals.probes)
        self.length = 2 * network.size
        self.legs, self.rectifiers, self.levels = legs, rectifiers, len(signals.levels)
        self.columns += self.levels
        self.loads = DrivenLoads(network, signals)
        self.buffers = []
        self.state = _zeros(self.buffers, self.length)
        self.sources = Sources(network)
        self.sources.steer(0, self.state)
        self.spare = _zeros(self.buffers, self.length)
        self.signals = _zeros(self.buffers, 2 * len(signals.probes))
        self.phases = _zeros(self.buffers, 9 * self.ibrs)
        self.bridges = <Bridge *>calloc(self.ibrs, sizeof(Bridge))
        self.edges = <Edge *>calloc(self.ibrs * MOST_EDGES, sizeof(Edge))
        if not (self.bridges and self.edges):
            raise MemoryError
        for n, part in enumerate(network.bridges):
            bridge = &self.bridges[<int>n]
            bridge.source, bridge.current = 2 * part.source, 2 * part.current
            bridge.voltage = 2 * part.capacitor.state
            bridge.dc_voltage, bridge.trip_current = part.ibr.dc_voltage, part.ibr.trip_current
            for position in range(8):
                levels = [bridge.dc_voltage * (position >> leg & 1) for leg in range(3)]
                to_pair(levels, bridge.vectors[position])

    def __dealloc__(self):
        free(self.bridges)
        free(self.edges)

    cdef int measure(self, float *row) noexcept nogil:
        """Fill `phases` and a recorded row. Returns an IBR that is over its trip level, or -1."""
        cdef int n, signal, phase, tripped = -1
        cdef const double *pair = self.signals
        cdef double *measured = self.phases
        cdef double abc[3]
        cdef float *end = row + self.columns - self.levels
        if self.levels:
            record_levels(self.legs, row)
            record_levels(self.rectifiers, row)
        self.outputs.apply(self.state, self.signals)
        for n in range(self.ibrs):
            for signal in range(3):
                to_phases(pair + 2 * signal, measured + 3 * signal)
            for phase in range(9):
                row[phase] = <float>measured[phase]
            for phase in range(3, 6):
                if not fabs(measured[phase]) <= self.bridges[n].trip_current:
                    tripped = n if tripped < 0 else tripped
            pair, measured, row = pair + 6, measured + 9, row + 9
        while row < end:
            to_phases(pair, abc)
            row[0], row[1], row[2] = <float>abc[0], <float>abc[1], <float>abc[2]
            pair, row = pair + 2, row + 3
        return tripped

    cdef int add_edge(self, int ibr, int tick, int state) except -1 nogil:
        """A bridge switches again inside the coming sample. Give them by IBR, then by time."""
        if not self.responses_ready:
            with gil:
                self.prepare_edges()
        self.edge_error = max(self.edge_error, self.response_error)
        self.lanes[ibr % LANES] = stir(self.lanes[ibr % LANES], tick << 4 | state)
        self.edges[self.edge_count] = Edge(ibr, tick, state)
        self.edge_count += 1
        return 0

    cdef void _add_responses(self, const uint8_t *switching) noexcept nogil:
        """To the state at the sample's end, which is in `spare`."""
        cdef Edge *edge
        cdef const double *weights
        cdef double jump[2]
        cdef double share, weight
        cdef int n, entry, axis, before, part
        for n in range(self.edge_count):
            edge = &self.edges[n]
            before = switching[edge.ibr] & 7
            if n and self.edges[n - 1].ibr == edge.ibr:
                before = self.edges[n - 1].state
            for axis in range(2):
                jump[axis] = self.bridges[edge.ibr].vectors[edge.state][axis]
                jump[axis] -= self.bridges[edge.ibr].vectors[before][axis]
            share = (TICKS - edge.tick) * (<double>PARTS / TICKS)
            part = <int>share
            share -= part
            for entry in range(self.response_ends[edge.ibr], self.response_ends[edge.ibr + 1]):
                weights, axis = &self.response_weights[entry, part], self.response_axes[entry]
                weight = weights[0] + share * (weights[1] - weights[0])
                if axis < 0:
                    self.spare[self.response_rows[entry]] += weight * jump[0]
                    self.spare[self.response_rows[entry] + 1] += weight * jump[1]
                else:
                    self.spare[self.response_rows[entry]] += weight * jump[axis]

    cdef inline void _transit(self) noexcept nogil:
        """From `state` to `spare`, a sample on."""
        if self.step - self.switched_at < OPENING_SAMPLES:
            self.opening.apply(self.state, self.spare)
        else:
            self.transition.apply(self.state, self.spare)

    cdef void add_pulse(
        self, int ibr, double start, double end, const double *height
    ) noexcept nogil:
        """Add to `spare` what a bridge's extra voltage does between two shares of the sample."""
        cdef double early = (1 - start) * PARTS, late = (1 - end) * PARTS, weight
        cdef int rise = min(<int>early, PARTS - 1), fall = min(<int>late, PARTS - 1), entry, axis
        cdef const double *weights
        early, late = early - rise, late - fall
        for entry in range(self.response_ends[ibr], self.response_ends[ibr + 1]):
            weights, axis = &self.response_weights[entry, 0], self.response_axes[entry]
            weight = weights[rise] + early * (weights[rise + 1] - weights[rise])
            weight -= weights[fall] + late * (weights[fall + 1] - weights[fall])
            if axis < 0:
                self.spare[self.response_rows[entry]] += weight * height[0]
                self.spare[self.response_rows[entry] + 1] += weight * height[1]
            else:
                self.spare[self.response_rows[entry]] += weight * height[axis]

    cdef void advance(self, const uint8_t *switching) noexcept nogil:
        """Go one sample on from the last `measure`."""
        cdef Bridge *bridge
        cdef const double *voltage
        cdef bint any_blocked = False
        cdef int n, axis
        self.loads.steer(self.step, self.signals, self.state)
        if self.legs is not None:
            self.legs.before(self, switching)
        for n in range(self.ibrs):
            bridge = &self.bridges[n]
            voltage = bridge.vectors[switching[n] & 7]
            if switching[n] & BLOCKED:
                voltage = self.state + bridge.voltage
                any_blocked |= bridge.gain != 0
            self.state[bridge.source], self.state[bridge.source + 1] = voltage[0], voltage[1]
            self.lanes[n % LANES] = stir(self.lanes[n % LANES], switching[n] & 15)
        self._transit()
        if self.edge_count:
            self._add_responses(switching)

        if any_blocked:
            # That was a trial. A blocked bridge takes the voltage that ends the sample with no
            # current; where that is beyond the rails, its diodes conduct.
            for n in range(self.ibrs):
                bridge = &self.bridges[n]
                if switching[n] & BLOCKED and bridge.gain != 0:
                    for axis in range(2):
                        self.state[bridge.source + axis] -= (
                            self.spare[bridge.current + axis] / bridge.gain
                        )
                    clamp_to_rails(self.state + bridge.source, bridge.dc_voltage)
            self._transit()
            self._add_responses(switching)

        if self.legs is not None:
            self.legs.after(self, switching)
        if self.rectifiers is not None:
            self.rectifiers.after(self, switching)
        self.edge_count = 0
        self.state, self.spare = self.spare, self.state
        if self.sources.count:
            self.sources.steer(self.step + 1, self.state)
        absorb(self.lanes, self.state, (self.length + LANES - 1) // LANES * LANES)
        self.step += 1

    def switch_to(self, topology):
        cdef Operator projection = topology.projection
        self.transition, self.outputs = topology.transition, topology.outputs
        self.opening, self.switched_at = topology.opening, self.step
        self.topology, self.responses_ready = topology, False
        for n in range(self.ibrs):
            self.bridges[n].gain = topology.bridge_gains[n]
        projection.apply(self.state, self.spare)
        self.state, self.spare = self.spare, self.state
        for stage in self._stages():
            stage.switch_to(self, topology)

    def note_jump(self, int64_t step):
        """Take the samples from that step on, which is not in the future, as after a switch."""
        self.switched_at = step

    def _stages(self):
        return [stage for stage in (self.legs, self.rectifiers) if stage is not None]

    def prepare_edges(self):
        """Do now, for the current topology, what its first edge would otherwise wait for."""
        responses = self.topology.edge_responses()
        self.response_ends, self.response_rows = responses.ends, responses.rows
        self.response_axes, self.response_weights = responses.axes, responses.weights
        self.response_error, self.responses_ready = responses.error, True

    def drive(self, const uint8_t[:, ::1] switching, const int64_t[:, ::1] edges=None):
        """Step open loop through rows of switch positions; return the rows measured.

        `edges` are those inside these samples, as in edges.npy.
        """
        if switching.shape[1] != self.ibrs:
            raise ValueError(f"{switching.shape[1]} columns of switching for {self.ibrs} IBRs")
        recorded = np.empty((len(switching), self.columns), dtype=np.float32)
        cdef float[:, ::1] rows = recorded
        cdef Py_ssize_t n, at = 0, count = 0 if edges is None else edges.shape[0]
        with nogil:
            for n in range(switching.shape[0]):
                self.measure(&rows[n, 0])
                while at < count and edges[at, 0] == self.step and (
                    0 <= edges[at, 1] < self.ibrs and 0 < edges[at, 2] < TICKS
                    and 0 <= edges[at, 3] < BLOCKED and self.edge_count < self.ibrs * MOST_EDGES
                ):
                    self.add_edge(edges[at, 1], edges[at, 2], edges[at, 3])
                    at += 1
                self.advance(&switching[n, 0])
        if at < count:
            raise ValueError(f"the edge {list(edges[at])} is out of range, or out of order")
        return recorded

    @property
    def pairs(self):
        """The state as α + jβ: a view, good until the next step or switch."""
        return np.asarray(<double[:self.length]>self.state).view(np.complex128)

    def signal(self, int index):
        self.outputs.apply(self.state, self.signals)
        return complex(self.signals[2 * index], self.signals[2 * index + 1])

    @property
    def digest(self):
        return hashlib.sha256(repr((self.step, self.lanes)).encode()).hexdigest()[:32]

    def lock_load(self, load, voltage, omega):
        """As if that driven load had long been following this voltage (α + jβ), turning at ω."""
        self.loads.lock(load, voltage, omega)

    def load_link(self, int ibr, power):
        """As if that bridge had long been drawing this power (W). Returns its DC voltage."""
        if self.legs is not None:
            self.legs.load_link(self, ibr, power)
        return self.bridges[ibr].dc_voltage

    def checkpoint(self):
        parts = np.array(self.lanes, dtype=np.uint64), self.pairs, self.loads.state
        parts += tuple([np.ravel((<Stage>stage).memory) for stage in self._stages()])
        return np.concatenate([part.view(np.uint8) for part in parts])

    def restore(self, int64_t step, checkpoint):
        if checkpoint.shape != self.checkpoint().shape or checkpoint.dtype != np.uint8:
            raise ValueError("the saved state does not fit the scenario")
        for stage in reversed(self._stages()):
            memory = np.asarray((<Stage>stage).memory)
            checkpoint, own = np.split(checkpoint, [len(checkpoint) - memory.nbytes])
            memory.flat = own.view(np.float64)
            stage.switch_to(self, self.topology)
        lanes, pairs, loads = np.split(checkpoint, [8 * LANES, 8 * (LANES + self.length)])
        self.step, self.lanes = step, lanes.view(np.uint64).tolist()
        self.pairs[:] = pairs.view(np.complex128)
        self.loads.restore(loads.view(np.float64))


cdef double *_zeros(list owner, int count) except NULL:
    """With room for the spare entry that `multiply` writes and the padding that `absorb` reads."""
    cdef double[::1] buffer = np.zeros(count + 2 * LANES)
    owner.append(buffer)
    return &buffer[0]
