"""The cost of voltage_mpc.pyx summed over several samples, and minimized by sphere decoding.

horizon_cost.py turns that cost into a sum of squares whose k-th term depends on the first k states
alone. A depth-first search, nearest state first, then drops each sequence whose beginning already
costs more than the best whole one.
"""

from libc.math cimport INFINITY

from droopline.controllers.inner.cost cimport Filter, Model, discretize, legs_high, predict
from droopline.controllers.parts cimport InnerInput, InnerLoop
from droopline.controllers.vectors cimport bridge_vector, norm2, scaled, vector

from droopline.controllers.filter_model import model_of
from droopline.controllers.inner.horizon_cost import squares_of

cdef enum:
    LONGEST = 8


cdef class HorizonMpc(InnerLoop):
    cdef Model predictor
    cdef int horizon, max_nodes
    cdef double capacitance, current_limit
    cdef double lattice[LONGEST][LONGEST]
    cdef double projection[LONGEST][2 * LONGEST + 1]
    cdef double common_mode[8][8]  # the rest of the switching penalty, from state to state
    # Of one search:
    cdef double complex vectors[8]
    cdef double complex centre[LONGEST]
    cdef double complex path[LONGEST]  # the voltages of the sequence in hand
    cdef double overcurrent[8]  # the penalty of each first state
    cdef double lowest
    cdef int best, nodes

    _SIGNALS = ("search_nodes",)

    def __cinit__(self, parameters):
        par = parameters
        self.horizon, self.max_nodes = par.options["horizon"], par.options["max_nodes"]
        if not 1 <= self.horizon <= LONGEST:
            raise ValueError(f"horizon is from 1 to {LONGEST}, not {self.horizon}")
        self.predictor = discretize(model_of(par, "exact"))
        self.capacitance, self.current_limit = par.model_capacitance, par.current_limit
        lattice, projection = squares_of(par, par.sample_time, self.horizon)
        for k in range(self.horizon):
            for n, value in enumerate(lattice[k]):
                self.lattice[k][n] = value
            for n, value in enumerate(projection[k]):
                self.projection[k][n] = value
        for k in range(8):
            for n in range(8):
                rise = legs_high(k) - legs_high(n)
                self.common_mode[k][n] = par.switching_penalty * rise * rise / 3.0

    cdef int _step(self, InnerInput m) except -1 nogil:
        cdef double complex errors[2 * LONGEST + 1]
        cdef double complex v_ref = m.reference * m.frame, i_out = m.i_out
        cdef double complex admittance = vector(0, m.omega * self.capacitance)
        cdef Filter coasting = Filter(m.i, m.v)
        cdef double excess, nodes
        cdef int k, n
        for n in range(8):
            self.vectors[n] = bridge_vector(n, m.v_dc)
            excess = norm2(predict(&self.predictor, coasting, self.vectors[n], i_out).i)
            self.overcurrent[n] = 1e6 * max(0.0, excess - self.current_limit * self.current_limit)
        for k in range(self.horizon):
            coasting = predict(&self.predictor, coasting, 0, i_out)
            v_ref, i_out = v_ref * m.turn, i_out * m.turn
            errors[2 * k] = i_out + admittance * v_ref - coasting.i
            errors[2 * k + 1] = v_ref - coasting.v
        errors[2 * self.horizon] = self.vectors[m.previous]
        for k in range(self.horizon):
            self.centre[k] = 0
            for n in range(2 * self.horizon + 1):
                self.centre[k] += scaled(errors[n], self.projection[k][n])

        self.lowest, self.nodes, self.best = INFINITY, 0, m.previous
        self._search(0, m.previous, 0, 0)
        if self.tape is not None and not m.tentative:
            nodes = self.nodes
            self.tape.write(m.step, self.first_signal, &nodes, 1)
        return self.best

    cdef void _search(self, int depth, int previous, int first, double spent) noexcept nogil:
        """The first descent takes `horizon` nodes, so `max_nodes` always leaves an answer."""
        cdef double complex aim = self.centre[depth]
        cdef double costs[8]
        cdef double gain = self.lattice[depth][depth], least
        cdef int n, state
        self.nodes += 1
        for n in range(depth):
            aim -= scaled(self.path[n], self.lattice[depth][n])
        for n in range(8):
            costs[n] = spent + norm2(aim - scaled(self.vectors[n], gain))
            costs[n] += self.common_mode[previous][n] + (0 if depth else self.overcurrent[n])
        if self.common_mode[0][7] == 0:  # the zero states tie: keep the one that switches less
            costs[0 if legs_high(previous) > 1 else 7] = INFINITY
        while True:
            state, least = 0, costs[0]
            for n in range(1, 8):  # without a branch, as in `cheapest`
                state += (n - state) & -<int>(costs[n] < least)
                least = costs[n] if costs[n] < least else least
            if not least < self.lowest:
                return
            first = first if depth else state
            if depth + 1 == self.horizon:
                self.lowest, self.best = least, first
                return
            if self.nodes >= self.max_nodes:
                return
            self.path[depth], costs[state] = self.vectors[state], INFINITY
            self._search(depth + 1, state, first, least)


LOOP = HorizonMpc
