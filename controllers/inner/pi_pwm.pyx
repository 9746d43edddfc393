"""Cascaded PI voltage and current loops, and carrier PWM.

The loops run once a control period, and the modulator places the edges. With a sampled carrier they
run at each of its peaks and valleys instead. At the samples between, the legs only follow the
carrier comparison, so the sample time is the resolution of the pulses.
"""

from libc.math cimport ceil, floor, sqrt
from libc.stdint cimport int64_t

from droopline.controllers.dead_time cimport duties_lost
from droopline.controllers.modulator cimport centred_duties
from droopline.controllers.parts cimport MODULATED, InnerInput, InnerLoop
from droopline.controllers.vectors cimport norm2, polar, scaled, vector

from droopline.controllers.parameters import compensated_dead_time
from droopline.scenario.loops.modulated import is_carrier_sampled

cdef double LASTING = 0.002  # s; a saturation this long is no passing transient


cdef inline bint shrinks(double complex value, double complex change) noexcept nogil:
    return (value.conjugate() * change).real < 0


cdef class PiPwm(InnerLoop):
    cdef readonly bint modulated
    cdef double inductance, capacitance, current_limit, feedforward, voltage_feedforward
    cdef double voltage_kp, voltage_ki, current_kp, current_ki
    cdef double complex voltage_integral, current_integral  # A and V, in the rotating frame
    cdef double saturated_for  # s
    cdef double samples_per_slope  # of the triangular carrier; need not be whole
    cdef double dead_share  # of a slope
    cdef int64_t slope_end  # the step at which the loops run next
    cdef bint rising
    cdef bint adopting  # the first measurement is of a steady state
    cdef double resistance
    cdef int64_t edges[3]  # the step at which each leg switches on this slope
    cdef double owed[3]  # samples of on-time lost to rounding, made good on the next slope

    _SIGNALS = "i_ref_alpha", "i_ref_beta", "u_ref_alpha", "u_ref_beta"

    def __cinit__(self, parameters):
        par, options = parameters, parameters.options
        self.inductance, self.capacitance = par.model_inductance, par.model_capacitance
        self.current_limit, self.feedforward = par.current_limit, options["feedforward"]
        self.voltage_feedforward = options.get("voltage_feedforward", 1)  # not from old brokers
        self.voltage_kp, self.voltage_ki = par.voltage_kp, par.voltage_ki
        self.current_kp, self.current_ki = options["current_kp"], options["current_ki"]
        self.adopting, self.resistance = par.start == "steady", par.model_resistance
        carrier = options["carrier_frequency"]
        self.modulated = not is_carrier_sampled(carrier, par.control_period, par.sample_time)
        self.samples_per_slope = 0.5 / (carrier * par.sample_time)
        self.dead_share = compensated_dead_time(par) / self.samples_per_slope

    cdef int _hold(self, InnerInput m) except -1 nogil:
        self.voltage_integral = self.saturated_for = 0
        self.adopting = False
        # What is not fed forward of the bus's voltage must be there from the first pulse.
        self.current_integral = scaled(m.v * m.frame.conjugate(), 1 - self.voltage_feedforward)
        if m.blocked:
            self.slope_end = 0
            self.owed[0] = self.owed[1] = self.owed[2] = 0
        return 0

    cdef int _step(self, InnerInput m) except -1 nogil:
        cdef int leg, state = 0
        if self.modulated:
            self._regulate(m, m.dt)
            return MODULATED
        if m.step >= self.slope_end:
            self._regulate(m, self.samples_per_slope * m.dt)
            self._modulate(m)
        for leg in range(3):
            state |= ((m.step < self.edges[leg]) == self.rising) << leg
        return state

    cdef int _regulate(self, InnerInput m, double period) except -1 nogil:
        """Set the bridge's mean voltage for the coming period (s).

        `m` is for the carrier's turning point, where the current's ripple passes through zero.
        """
        cdef double complex to_dq = m.frame.conjugate(), v = m.v * to_dq, i = m.i * to_dq
        cdef bint limited, saturated, unwinding
        if self.adopting:  # the integrals hold whatever is not fed forward
            self.voltage_integral = scaled(m.i_out * to_dq, 1 - self.feedforward)
            self.current_integral = scaled(v, 1 - self.voltage_feedforward)
            self.current_integral += scaled(i, self.resistance)
            self.adopting = False

        i_ref = scaled(m.reference - v, self.voltage_kp) + self.voltage_integral
        i_ref += scaled(m.i_out * to_dq, self.feedforward)
        i_ref += vector(0, m.omega * self.capacitance) * v
        limited = norm2(i_ref) > self.current_limit * self.current_limit
        if limited:
            i_ref = scaled(i_ref, self.current_limit / sqrt(norm2(i_ref)))

        u = scaled(i_ref - i, self.current_kp) + self.current_integral
        u += scaled(v, self.voltage_feedforward) + vector(0, m.omega * self.inductance) * i

        # Anti-windup: beyond the corners of the bridge's hexagon of voltages, or the current limit,
        # an integral stands still. If that lasts, it may move in the direction that leads out.
        saturated = 9 * norm2(u) >= 4 * m.v_dc * m.v_dc
        self.saturated_for = self.saturated_for + period if saturated else 0
        unwinding = self.saturated_for > LASTING
        if not saturated or unwinding and shrinks(u, i_ref - i):
            self.current_integral += scaled(i_ref - i, self.current_ki * period)
        if not (saturated or limited) or unwinding and shrinks(u, m.error):
            self.voltage_integral += scaled(m.error, self.voltage_ki * period)

        i_ref, u = i_ref * m.frame, u * m.frame * polar(m.omega * period / 2)
        if self.tape is not None:
            self.tape.write(m.step, self.first_signal, [i_ref.real, i_ref.imag, u.real, u.imag], 4)
        self._voltage = u
        return 0

    cdef void _modulate(self, InnerInput m) noexcept nogil:
        """Place each leg's edge for the bridge's mean voltage."""
        cdef int64_t step = m.step, slope = <int64_t>((step + 0.5) / self.samples_per_slope)
        cdef double duties[3]
        cdef double lost[3]
        cdef double length, swing, wanted, high
        cdef int leg
        self.slope_end = <int64_t>ceil((slope + 1) * self.samples_per_slope - 0.5)
        self.rising = slope % 2 == 0
        length = self.slope_end - step
        centred_duties(scaled(self._voltage, 1 / m.v_dc), duties)
        if self.dead_share:
            swing = m.v_dc * length * m.dt / self.inductance
            duties_lost(duties, m.i, swing, self.dead_share, lost)
            for leg in range(3):
                duties[leg] += lost[leg]
        for leg in range(3):
            wanted = min(length, max(0.0, duties[leg] * length + self.owed[leg]))
            high = floor(wanted + 0.5)
            self.owed[leg] = wanted - high
            self.edges[leg] = step + <int64_t>(high if self.rising else length - high)


LOOP = PiPwm
