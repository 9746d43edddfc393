from droopline.controllers.vectors cimport scaled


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


cdef Model discretize(model) except *

cdef int best_state(
    const Model *model,
    const Weights *weights,
    const Filter *now,
    const Filter *wanted,
    double complex i_out,
    double v_dc,
    int previous,
    double *costs,
) noexcept nogil
