"""Direct finite-control-set MPC of the capacitor voltage, with no PI loop.

The cost is voltage_weight |v* − v′|² + |i_out + jωC v* − i′|². Its second term asks for the
reference's slope, and damps the filter.
"""

from droopline.controllers.inner.cost cimport (
    Filter,
    Model,
    Weights,
    cheapest,
    discretize,
    fill_costs,
)
from droopline.controllers.parts cimport InnerInput, InnerLoop
from droopline.controllers.vectors cimport vector

from droopline.controllers.filter_model import model_of


cdef class VoltageMpc(InnerLoop):
    cdef Model predictor
    cdef Weights weights
    cdef double capacitance

    def __cinit__(self, parameters):
        par = parameters
        self.predictor = discretize(model_of(par, "exact"))
        self.weights = Weights(par.voltage_weight, par.switching_penalty, par.current_limit)
        self.capacitance = par.model_capacitance

    cdef int _step(self, InnerInput m) except -1 nogil:
        cdef Filter now = Filter(m.i, m.v), wanted
        cdef double costs[8]
        wanted.v = m.reference * m.frame * m.turn
        wanted.i = m.i_out * m.turn + vector(0, m.omega * self.capacitance) * wanted.v
        fill_costs(
            &self.predictor, &self.weights, &now, &wanted, m.i_out, m.v_dc, m.previous, costs
        )
        return cheapest(costs, m.previous)


LOOP = VoltageMpc
