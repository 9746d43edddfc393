from libc.math cimport INFINITY

from droopline.controllers.vectors cimport norm2, scaled


cdef struct Model:  # filter_model.Coefficients
    double ii, iv, iu, io, vi, vv, vu, vo


cdef struct Weights:
    double voltage, switching, current_limit


cdef struct Filter:
    double complex i, v


cdef inline Filter predict(
    const Model *m, Filter now, double complex u, double complex i_out
) noexcept nogil:
    cdef Filter ahead
    ahead.i = scaled(now.i, m.ii) + scaled(now.v, m.iv) + scaled(u, m.iu) + scaled(i_out, m.io)
    ahead.v = scaled(now.i, m.vi) + scaled(now.v, m.vv) + scaled(u, m.vu) + scaled(i_out, m.vo)
    return ahead


cdef inline double cost_of(
    const Weights *weights, Filter ahead, const Filter *wanted, int switched
) noexcept nogil:
    cdef double cost = norm2(wanted.i - ahead.i)
    cdef double limit2 = weights.current_limit * weights.current_limit
    if weights.voltage != 0:
        cost += weights.voltage * norm2(wanted.v - ahead.v)
    if weights.switching != 0:
        cost += weights.switching * switched
    if limit2 < INFINITY:
        cost += 1e6 * max(0.0, norm2(ahead.i) - limit2)
    return cost


cdef inline int legs_high(int state) noexcept nogil:
    return (state & 1) + (state >> 1 & 1) + (state >> 2)


cdef inline int cheapest(const double *costs, int previous) noexcept nogil:
    cdef int state, best = 7 if legs_high(previous) > 1 else 0  # the zero state that switches less
    cdef double lowest = costs[best]
    cdef int cheaper
    for state in range(1, 7):  # without a branch, as which one wins cannot be predicted
        cheaper = costs[state] < lowest
        best += (state - best) & -cheaper
        lowest = costs[state] if costs[state] < lowest else lowest
    return best


cdef Model discretize(model) except *

cdef void fill_costs(
    const Model *model,
    const Weights *weights,
    const Filter *now,
    const Filter *wanted,
    double complex i_out,
    double v_dc,
    int previous,
    double *costs,
) noexcept nogil
