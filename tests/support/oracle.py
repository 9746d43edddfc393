"""Droop + FCS-MPC in plain Python. The compiled parts must make the same decisions."""

import cmath
import math
from collections import deque
from collections.abc import Sequence

from droopline.controllers.filter_model import Coefficients, FilterModel, coefficients
from droopline.controllers.parameters import Parameters, setpoint_schedule
from droopline.controllers.space_vectors import BLOCKED, VECTORS, space_vector

NOISE_FLOOR = 0.1  # per unit; below it a bus has no angle to speak of
LIVE_BUS = 0.5  # per unit; above it we synchronize before switching
SYNC_TIME = 0.02  # s spent locking on, with the bridge blocked
LOCK_RATE = 300.0  # rad/s, of that lock
HANDOVER_TIME = 0.1  # s, time constant from the bus's amplitude to our own
RESTART_GAP = 0.1  # s without measurements, after which our angle is worthless


class Droop:
    """Turns local measurements into a voltage reference in the IBR's own rotating frame."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.schedule = setpoint_schedule(parameters)
        self.last_step: int | None = None  # None: stopped
        self.p = self.q = 0.0  # filtered
        self.angle = self.omega = 0.0  # of the d axis at the latest step
        self.ramp = 0.0  # V still to climb at a black start
        self.trim = 0.0  # V between the live bus and our droop, at a take-over
        self.syncing_until = 0
        self.following = False  # our decisions do not reach the bridge
        self.reference = 0j  # d + jq, peak V

    def stop(self) -> None:
        self.last_step = None

    def update(self, step: int, v: complex, i_out: complex, shadow: bool) -> None:
        par, ts = self.parameters, self.parameters.sample_time
        _, p_set, q_set, v_set, omega_set = [s for s in self.schedule if s[0] <= step][-1]
        power = 1.5 * v * i_out.conjugate()

        if self.last_step is None or (step - self.last_step) * ts > RESTART_GAP:
            self.p, self.q = power.real, power.imag
            self.angle = cmath.phase(v) if abs(v) > NOISE_FLOOR * v_set else omega_set * step * ts
            mismatch = abs(v) - (v_set - par.q_droop * (self.q - q_set))
            live = abs(v) > LIVE_BUS * v_set
            self.ramp, self.trim = (0.0, mismatch) if live else (-mismatch, 0.0)
            self.syncing_until = step + int(SYNC_TIME / ts) if live else 0
        else:
            self.angle += self.omega * ts * (step - self.last_step)
        self.last_step = step
        self.following = shadow or step < self.syncing_until

        smoothing = -math.expm1(-par.power_filter * ts)
        self.p += smoothing * (power.real - self.p)
        self.q += smoothing * (power.imag - self.q)
        self.omega = omega_set - par.p_droop * (self.p - p_set)
        self.ramp = max(0.0, self.ramp - v_set * ts / max(par.ramp_time, ts))
        amplitude = v_set - par.q_droop * (self.q - q_set) - self.ramp + self.trim

        to_dq = cmath.exp(-1j * self.angle)
        impedance = complex(par.virtual_resistance, self.omega * par.virtual_inductance)
        self.reference = amplitude - impedance * i_out * to_dq
        if self.following:
            error = v * to_dq - self.reference
            self.trim += LOCK_RATE * ts * error.real
            self.omega += LOCK_RATE * error.imag / v_set
        else:
            self.trim -= self.trim * ts / HANDOVER_TIME


OVERCURRENT_WEIGHT = 1e6  # on the square of a predicted current beyond the limit's square
# These two are in units of the current that one sample of full bridge voltage adds.
SATURATED = 2.0  # the tracking error that freezes the integrator
MOST_CARRIED = 0.5


def predict(
    model: Coefficients, i: complex, v: complex, u: complex, i_out: complex
) -> tuple[complex, complex]:
    ii, iv, iu, io, vi, vv, vu, vo = model
    return ii * i + iv * v + iu * u + io * i_out, vi * i + vv * v + vu * u + vo * i_out


class ReferenceDroopMpc:
    def __init__(self, parameters: Parameters) -> None:
        par = self.parameters = parameters
        lc = par.model_inductance, par.model_resistance, par.model_capacitance, par.sample_time
        self.exact = coefficients(FilterModel(*lc, "exact"))
        self.predictor = coefficients(FilterModel(*lc, par.predictor))
        self.droop = Droop(par)
        self.integral = 0j  # A, in the rotating frame
        self.carry = 0j  # A of past tracking error still to be made good, in the rotating frame
        self.target = 0j  # the last decision's current reference
        self.smoothed = 0j  # A, the filtered current reference, in the rotating frame
        self.previous = 0
        lead = par.delay_samples if par.delay_compensation else 0
        self.pending = deque([0] * lead, maxlen=lead)  # decided, and not yet applied

    def decide(self, step: int, values: Sequence[float], shadow: bool = False) -> int:
        v, i, i_out = (space_vector(values[n : n + 3]) for n in (0, 3, 6))
        v_dc = values[9]
        state = BLOCKED
        if v_dc > 0:
            self.droop.update(step, v, i_out, shadow)
        else:
            self.droop.stop()
            self.smoothed = 0j
        if v_dc <= 0 or self.droop.following:
            self.integral = self.carry = 0j
        if v_dc > 0 and step >= self.droop.syncing_until:
            state = self._regulate(v, i, i_out, v_dc)
        self.pending.append(state)
        self.previous = state % BLOCKED
        return state

    def _regulate(self, v: complex, i: complex, i_out: complex, v_dc: float) -> int:
        par, droop = self.parameters, self.droop
        frame = cmath.exp(1j * droop.angle)
        turn = cmath.exp(1j * droop.omega * par.sample_time)
        measured_error = droop.reference - v / frame

        # Delay compensation: move on to the sample at which this decision takes effect.
        for state in self.pending:
            u = v if state == BLOCKED else v_dc * VECTORS[state]
            i, v = predict(self.exact, i, v, u, i_out)
            frame *= turn
            i_out *= turn

        # PI voltage loop, with the output and capacitor currents fed forward.
        v_ref = droop.reference * frame
        i_ref = i_out + 1j * droop.omega * par.model_capacitance * v
        i_ref += par.voltage_kp * (v_ref - v) + self.integral * frame
        limited = abs(i_ref) > par.current_limit
        if limited:
            i_ref *= par.current_limit / abs(i_ref)

        # Anti-windup: no integration while the limit or the bridge cannot follow.
        i_step = 2 / 3 * v_dc * par.sample_time / par.model_inductance
        if not limited and abs(i_ref - i) < SATURATED * i_step:
            self.integral += par.voltage_ki * par.sample_time * measured_error

        # At a long sample time, the feed-forward comes so late that it drives the network's
        # resonances. A low-pass filter keeps them out of the reference.
        if par.reference_filter < math.inf:
            smoothing = -math.expm1(-par.reference_filter * par.sample_time)
            self.smoothed += smoothing * (i_ref / frame - self.smoothed)
            i_ref = self.smoothed * frame

        # Eight states leave an error at every sample, and its slow part would make the power
        # wander. Feeding it back moves it to frequencies that the filter removes.
        self.carry += par.error_feedback * (self.target - i) / frame
        if abs(self.carry) > MOST_CARRIED * i_step:
            self.carry *= MOST_CARRIED * i_step / abs(self.carry)
        self.target = i_ref * turn
        aim = self.target + self.carry * frame * turn

        def rank(state: int) -> tuple[float, int]:
            i_next, v_next = predict(self.predictor, i, v, v_dc * VECTORS[state], i_out)
            switched = (state ^ self.previous).bit_count()
            cost = abs(aim - i_next) ** 2
            cost += par.voltage_weight * abs(v_ref * turn - v_next) ** 2
            cost += par.switching_penalty * switched
            cost += OVERCURRENT_WEIGHT * max(0, abs(i_next) ** 2 - par.current_limit**2)
            return cost, switched  # of the two zero vectors, the one that switches less

        return min(range(8), key=rank)
