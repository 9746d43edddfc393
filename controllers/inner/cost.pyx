"""The FCS-MPC cost core: one sample ahead, over a two-level bridge's eight states."""

from libc.math cimport INFINITY

from droopline.controllers.vectors cimport norm2, scaled

from droopline.controllers.filter_model import FilterModel, coefficients
from droopline.controllers.space_vectors import VECTORS

cdef double complex[8] UNIT_VECTORS = VECTORS


cdef Model discretize(model) except *:
    cdef Model m
    m.ii, m.iv, m.iu, m.io, m.vi, m.vv, m.vu, m.vo = coefficients(model)
    return m


cdef void fill_costs(
    const Model *model,
    const Weights *weights,
    const Filter *now,
    const Filter *wanted,
    double complex i_out,
    double v_dc,
    int previous,
    double *costs,
) noexcept nogil:
    cdef Filter ahead, coasting = predict(model, now[0], 0, i_out)
    cdef int state
    for state in range(8):
        ahead.i = coasting.i + scaled(UNIT_VECTORS[state], model.iu * v_dc)
        ahead.v = coasting.v + scaled(UNIT_VECTORS[state], model.vu * v_dc)
        costs[state] = cost_of(weights, ahead, wanted, legs_high(state ^ previous))


cdef void _require_finite(str name, double complex value) except *:
    if not norm2(value) < INFINITY:
        raise ValueError(f"{name} must be finite, not {value}")


cdef void _require_magnitude(str name, double value) except *:
    if not 0 <= value < INFINITY:
        raise ValueError(f"{name} must be finite and at least 0, not {value}")


def fcs_mpc(
    model,
    *,
    double complex i,
    double complex v,
    double complex i_out,
    double v_dc,
    double complex i_ref,
    double complex v_ref=0,
    double voltage_weight=0,
    double switching_penalty=0,
    double current_limit=INFINITY,
    int previous=0,
):
    """Return the costs of switching states 0 to 7, and the best state.

    Currents and voltages are space vectors (α + jβ, peak values).

    Args:
        model: a `FilterModel`.
        i, i_out: the inductor current and the output current now (A).
        v: the capacitor voltage now (V).
        v_dc: the DC voltage (V).
        i_ref: the inductor current's reference, one sample on (A).
        v_ref: the capacitor voltage's, likewise (V). Default: 0.
        voltage_weight: the weight of the voltage error in the cost (A²/V²). Default: 0.
        switching_penalty: the cost of each leg that switches (A²). Default: 0.
        current_limit: the peak inductor current to stay within (A). Default: inf.
        previous: the switching state that this one follows. Default: 0.
    """
    if not isinstance(model, FilterModel):
        raise TypeError(f"model must be a droopline.FilterModel, not {type(model).__name__}")
    if not 0 <= previous <= 7:
        raise ValueError(f"previous is a switching state from 0 to 7, not {previous}")
    if not current_limit > 0:
        raise ValueError(f"current_limit must be above 0, not {current_limit}")
    _require_finite("i", i)
    _require_finite("v", v)
    _require_finite("i_out", i_out)
    _require_finite("i_ref", i_ref)
    _require_finite("v_ref", v_ref)
    _require_magnitude("v_dc", v_dc)
    _require_magnitude("voltage_weight", voltage_weight)
    _require_magnitude("switching_penalty", switching_penalty)
    cdef Model discrete = discretize(model)
    cdef Weights weights = Weights(voltage_weight, switching_penalty, current_limit)
    cdef double costs[8]
    cdef Filter now = Filter(i, v), wanted = Filter(i_ref, v_ref)
    fill_costs(&discrete, &weights, &now, &wanted, i_out, v_dc, previous, costs)
    return tuple(costs), cheapest(costs, previous)
