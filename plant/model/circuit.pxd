from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint8_t, uint64_t

from droopline.plant.model.kernel cimport Panels
from droopline.plant.model.driven_loads cimport DrivenLoads
from droopline.plant.model.sources cimport Sources


cdef inline void to_phases(const double *pair, double *abc) noexcept nogil:
    cdef double alpha = pair[0], beta = sqrt(0.75) * pair[1]
    abc[0], abc[1], abc[2] = alpha, beta - 0.5 * alpha, -beta - 0.5 * alpha


cdef inline void to_pair(const double *abc, double *pair) noexcept nogil:
    pair[0], pair[1] = (2 * abc[0] - abc[1] - abc[2]) / 3, (abc[1] - abc[2]) / sqrt(3)


cdef class Operator:
    cdef Panels panels
    cdef object arrays
    cdef readonly int entries

    # Not `multiply` on its panels: the operators of sweeps.pyx have none.
    cdef void apply(self, const double *vector, double *result) noexcept nogil


cdef struct Bridge:
    int source, current, voltage  # offsets in the state
    double dc_voltage, trip_current
    double gain  # 0 while the IBR is disconnected
    double vectors[8][2]


cdef struct Edge:  # inside a sample
    int ibr, tick, state


cdef class Circuit


cdef class Stage:
    cdef double[:, ::1] memory  # all that it carries from step to step; a DC voltage leads each row
    cdef int[::1] columns  # where each of those voltages is recorded, or −1

    cdef void before(self, Circuit circuit, const uint8_t *switching) noexcept nogil
    cdef void after(self, Circuit circuit, const uint8_t *switching) noexcept nogil


cdef class Circuit:
    cdef readonly int64_t step
    cdef readonly int ibrs, columns
    cdef int length
    cdef double *state
    cdef double *spare
    cdef double *signals
    cdef double *phases  # the IBRs' signals as a, b, c; IBR n's nine measurements start at 9n
    cdef Bridge *bridges
    cdef uint64_t lanes[4]
    cdef Operator transition, opening, outputs
    cdef int64_t switched_at  # the step of the last `switch_to`
    cdef DrivenLoads loads
    cdef Sources sources
    cdef Stage legs, rectifiers  # None where the scenario needs none
    cdef int levels  # columns of DC voltages, which end a row
    cdef object buffers, topology
    cdef Edge *edges  # of the current sample
    cdef int edge_count
    cdef readonly double edge_error  # the worst `response_error` that an edge has met
    cdef bint responses_ready  # what follows is edges.py's, for the current topology
    cdef double response_error
    cdef int[::1] response_ends, response_rows, response_axes
    cdef double[:, ::1] response_weights

    cdef int measure(self, float *row) noexcept nogil
    cdef int add_edge(self, int ibr, int tick, int state) except -1 nogil
    cdef void add_pulse(
        self, int ibr, double start, double end, const double *height
    ) noexcept nogil
    cdef void advance(self, const uint8_t *switching) noexcept nogil
    cdef inline void _transit(self) noexcept nogil
    cdef void _add_responses(self, const uint8_t *switching) noexcept nogil
