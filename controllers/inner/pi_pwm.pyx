"""Conventional droop: cascaded PI voltage and current loops, and carrier PWM.

The loops run at each peak and valley of the carrier. At the samples between, the legs only follow
the carrier comparison, so the sample time is the resolution of the pulses.
"""

from libc.math cimport ceil, cos, floor, sin, sqrt
from libc.stdint cimport int64_t

from droopline.controllers._delay cimport Delay, compensate, remember
from droopline.controllers.outer.droop cimport Droop
from droopline.controllers.inner.cost cimport Filter, discretize
from droopline.controllers.vectors cimport norm2, scaled, space_vector, vector
from droopline.protocol.step_link.c_api cimport BLOCKED
from droopline.protocol.step_link.law cimport Law

from droopline.controllers.filter_model import FilterModel

cdef double LASTING = 0.002  # s; a saturation this long is no passing transient


cdef inline bint shrinks(double complex value, double complex change) noexcept nogil:
    return (value.conjugate() * change).real < 0


cdef class DroopPiPwm(Law):
    cdef Droop droop
    cdef Delay delay
    cdef double inductance, capacitance, current_limit, feedforward, voltage_feedforward
    cdef double saturated_for  # s
    cdef double voltage_kp, voltage_ki, current_kp, current_ki
    cdef double complex voltage_integral, current_integral  # A and V, in the rotating frame
    cdef double samples_per_slope  # of the triangular carrier; need not be whole
    cdef int64_t slope_end  # the step at which the loops run next
    cdef bint rising
    cdef int64_t edges[3]  # the step at which each leg switches on this slope
    cdef double owed[3]  # samples of on-time lost to rounding, made good on the next slope

    def __init__(self, par):
        lc = par.model_inductance, par.model_resistance, par.model_capacitance, par.sample_time
        self.delay.exact = discretize(FilterModel(*lc, "exact"))
        self.droop = Droop(par)
        self.inductance, self.capacitance = par.model_inductance, par.model_capacitance
        self.current_limit, self.feedforward = par.current_limit, par.options["feedforward"]
        self.voltage_feedforward = par.options["voltage_feedforward"]
        self.voltage_kp, self.voltage_ki = par.voltage_kp, par.voltage_ki
        self.current_kp, self.current_ki = par.options["current_kp"], par.options["current_ki"]
        self.samples_per_slope = 0.5 / (par.options["carrier_frequency"] * par.sample_time)
        self.delay.lead = par.delay_samples if par.delay_compensation else 0

    cdef int _decide(self, int64_t step, const double *values, bint shadow) except -1 nogil:
        cdef Filter now
        cdef double complex i_out = space_vector(values + 6)
        cdef double v_dc = values[9]
        cdef int leg, state = BLOCKED
        now.v, now.i = space_vector(values), space_vector(values + 3)
        if v_dc > 0:
            self.droop.update(step, now.v, i_out, shadow)
        else:
            self.droop.last_step = -1
        if v_dc <= 0 or self.droop.following:
            self.voltage_integral = self.saturated_for = 0
            # What is not fed forward of the bus's voltage must be there from the first pulse.
            self.current_integral = scaled(
                now.v * self.droop.frame.conjugate(), 1 - self.voltage_feedforward
            )
        if v_dc > 0 and step >= self.droop.syncing_until:
            if step >= self.slope_end:
                self._modulate(step, scaled(self._regulate(now, i_out, v_dc), 1 / v_dc))
            state = 0
            for leg in range(3):
                state |= ((step < self.edges[leg]) == self.rising) << leg
        else:
            self.slope_end = 0
            self.owed[0] = self.owed[1] = self.owed[2] = 0
        remember(&self.delay, state)
        return state

    cdef double complex _regulate(
        self, Filter now, double complex i_out, double v_dc
    ) noexcept nogil:
        """The mean bridge voltage for the coming slope."""
        cdef double complex frame = self.droop.frame
        cdef double complex measured_error = self.droop.reference - now.v * frame.conjugate()
        cdef double period = self.samples_per_slope * self.droop.ts, omega = self.droop.omega
        cdef double complex v, i, i_ref, u
        cdef bint limited, saturated, unwinding

        # This lands on the carrier's turning point, where the current's ripple passes through zero.
        compensate(&self.delay, &now, &i_out, &frame, self.droop.turn, v_dc)
        v, i = now.v * frame.conjugate(), now.i * frame.conjugate()

        i_ref = scaled(self.droop.reference - v, self.voltage_kp) + self.voltage_integral
        i_ref += scaled(i_out * frame.conjugate(), self.feedforward)
        i_ref += vector(0, omega * self.capacitance) * v
        limited = norm2(i_ref) > self.current_limit * self.current_limit
        if limited:
            i_ref = scaled(i_ref, self.current_limit / sqrt(norm2(i_ref)))

        u = scaled(i_ref - i, self.current_kp) + self.current_integral
        u += scaled(v, self.voltage_feedforward) + vector(0, omega * self.inductance) * i

        # Anti-windup: beyond the corners of the bridge's hexagon of voltages, or the current limit,
        # an integral stands still. If that lasts, it may move in the direction that leads out.
        saturated = 9 * norm2(u) >= 4 * v_dc * v_dc
        self.saturated_for = self.saturated_for + period if saturated else 0
        unwinding = self.saturated_for > LASTING
        if not saturated or unwinding and shrinks(u, i_ref - i):
            self.current_integral += scaled(i_ref - i, self.current_ki * period)
        if not (saturated or limited) or unwinding and shrinks(u, measured_error):
            self.voltage_integral += scaled(measured_error, self.voltage_ki * period)
        return u * frame * vector(cos(omega * period / 2), sin(omega * period / 2))

    cdef void _modulate(self, int64_t step, double complex m) noexcept nogil:
        """Place each leg's edge for a mean bridge voltage of `m` per volt of DC."""
        cdef int64_t slope = <int64_t>((step + 0.5) / self.samples_per_slope)
        cdef double phases[3]
        cdef double length, offset, wanted, high
        cdef int leg
        self.slope_end = <int64_t>ceil((slope + 1) * self.samples_per_slope - 0.5)
        self.rising = slope % 2 == 0
        length = self.slope_end - step
        phases[0] = m.real
        phases[1] = -0.5 * m.real + sqrt(0.75) * m.imag
        phases[2] = -phases[0] - phases[1]
        # Centring the three between the rails reaches Vdc/√3, as space-vector modulation does.
        offset = 0.5 - 0.5 * (
            max(phases[0], phases[1], phases[2]) + min(phases[0], phases[1], phases[2])
        )
        for leg in range(3):
            wanted = min(length, max(0.0, (phases[leg] + offset) * length + self.owed[leg]))
            high = floor(wanted + 0.5)
            self.owed[leg] = wanted - high
            self.edges[leg] = step + <int64_t>(high if self.rising else length - high)
