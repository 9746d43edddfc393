"""Carrier PWM: from duty cycles or a voltage to the edges of one control period."""

cimport cython
from libc.math cimport floor, lrint, sqrt
from libc.stdint cimport int64_t

from droopline.controllers.vectors cimport scaled
from droopline.protocol.step_link.c_api cimport TICKS, Plan, plan_add
from droopline.protocol.step_link.law cimport states_of

from droopline.controllers.parameters import samples_per_period
from droopline.scenario.loops.modulated import fastest_carrier
from droopline.scenario.units import parse_quantity


cdef void centred_duties(double complex per_volt, double *duties) noexcept nogil:
    """Centring the three between the rails reaches Vdc/√3, as space-vector modulation does."""
    cdef double a = per_volt.real, b = -0.5 * a + sqrt(0.75) * per_volt.imag, c = -a - b
    cdef double offset = 0.5 - 0.5 * (max(a, b, c) + min(a, b, c))
    duties[0], duties[1], duties[2] = a + offset, b + offset, c + offset


@cython.final
cdef class Modulator:
    """A leg is high while its duty cycle is above a triangular carrier, which rises from step 0."""

    def __init__(self, parameters):
        self.period = samples_per_period(parameters)
        default = 1 / (self.period * parameters.sample_time)
        frequency = parse_quantity(parameters.options.get("carrier_frequency", default), "Hz")
        most = fastest_carrier(self.period, parameters.sample_time)
        if not 1 <= frequency <= most:
            raise ValueError(f"options.carrier_frequency is 1 to {most:g} Hz, not {frequency:g}")
        self.slope = 0.5 / (frequency * parameters.sample_time)

    def of_voltage(self, int64_t step, double complex u, double v_dc):
        cdef Plan plan
        self.make_voltage(step, u, v_dc, &plan)
        return plan.samples, states_of(&plan)

    def of_duties(self, int64_t step, duties):
        cdef Plan plan
        cdef double each[3]
        each = duties
        self.make_duties(step, each, &plan)
        return plan.samples, states_of(&plan)

    cdef void make_voltage(
        self, int64_t step, double complex u, double v_dc, Plan *plan
    ) noexcept nogil:
        cdef double duties[3]
        centred_duties(scaled(u, 1 / v_dc), duties)
        self.make_duties(step, duties, plan)

    cdef void make_duties(self, int64_t step, const double *duties, Plan *plan) noexcept nogil:
        """A duty cycle beyond 0 or 1 keeps its leg on that rail."""
        cdef int64_t number = <int64_t>floor((step + 0.5 / TICKS) / self.slope)
        cdef double began = number * self.slope - step  # that slope, in samples from now
        cdef int tick = 0, end, state, leg, following
        cdef int edges[3]
        cdef bint rising
        plan.samples, plan.count = self.period, 0
        while tick < self.period * TICKS:
            rising = number % 2 == 0
            end = <int>min(lrint((began + self.slope) * TICKS), self.period * TICKS)
            for leg in range(3):
                share = min(1.0, max(0.0, duties[leg] if rising else 1 - duties[leg]))
                edges[leg] = <int>min(end, max(0, lrint((began + share * self.slope) * TICKS)))
            while tick < end:
                state, following = 0, end
                for leg in range(3):
                    state |= ((tick < edges[leg]) == rising) << leg
                    if edges[leg] > tick:
                        following = min(following, edges[leg])
                plan_add(plan, tick, state)
                tick = following
            number, began = number + 1, began + self.slope
