"""The paper's Theorem 1, applied to an IBR's current loop. docs/stability.md derives it.

The state is x = (d, c): the inductor current less the one aimed at, and the error carried forward.
With the ideal bridge voltage ū, the applied one u, and error feedback g,

    d' = b (u − ū)        c' = clamp((1 − g) c − g d)        V = |d|² + |c|² / (2 g)

With g = 0, which is the paper's law, there is no c.
"""

import math
from dataclasses import dataclass

from scipy.optimize import brentq

from droopline.controllers.inner.mpc import MOST_CARRIED
from droopline.controllers.inner.mpc_averaged import FcsMpc
from droopline.scenario.model import Ibr, RunSettings


@dataclass(frozen=True)
class Demand:
    """The most that any interval's steady state asks of an IBR, as peaks."""

    bridge_voltage: float
    current: float


@dataclass(frozen=True, kw_only=True)
class Theorem:
    epsilon_v: float  # the most that the applied voltage differs from an ideal one within reach
    reach_v: float  # radius of the largest disc that the bridge's vectors cover so closely
    lipschitz_a_per_v: float  # b
    lyapunov: str
    carry_weight: float  # of |c|² in V
    alpha1: float
    alpha2: float
    alpha3: float
    alpha4: float
    condition_holds: bool  # α3 / α1 < 2
    one_step_bound_a: float  # on |d|
    carry_bound_a: float  # on |c|
    z_bar_a: float  # on |x|, from those two
    bound_printed_a: float
    bound_corrected_a: float
    too_loose: bool | None  # the corrected bound is above the steady current itself
    bridge_voltage_v: float | None  # in steady state
    headroom_v: float | None  # from that to the reach
    headroom_needed_v: float
    dc_voltage_needed_v: float | None  # None also if no DC voltage would do
    premises_hold: bool
    failed_premises: list[str]


def apply_theorem(ibr: Ibr, run: RunSettings, demand: Demand | None) -> Theorem:
    b, g = FcsMpc([ibr], run.sample_time).gain.item(), ibr.error_feedback
    b = abs(b)  # negative only where a sample is longer than half the filter's period

    def epsilon(v_dc: float) -> float:
        # A penalty may pass over the nearest vector for one that switches three legs fewer.
        return math.sqrt((_reach(v_dc) / 2) ** 2 + 3 * ibr.switching_penalty / b**2)

    def carry(v_dc: float) -> float:
        return MOST_CARRIED * 2 / 3 * v_dc * run.sample_time / ibr.model_inductance if g else 0.0

    def needed(v_dc: float) -> float:
        """The most that ū moves from its steady value to undo an error within the bounds."""
        error = b * epsilon(v_dc) + carry(v_dc)
        return epsilon(v_dc) + (g / b + ibr.model_resistance) * error

    one_step, carried = b * epsilon(ibr.dc_voltage), carry(ibr.dc_voltage)
    z_bar, weight = math.hypot(one_step, carried), 1 / (2 * g) if g else 0.0
    alpha1, alpha2, alpha3 = (min(1, weight), max(1, weight), 0.5) if g else (1, 1, 1)
    printed = math.sqrt(2 * one_step * alpha2 * z_bar / alpha3)
    corrected = printed * math.sqrt(alpha2 / alpha1)

    failed = _departures(ibr)
    headroom = enough = None
    if demand is None:
        failed.append("its headroom is unknown, as no interval has a steady state")
    else:

        def spare(v_dc: float) -> float:
            return _reach(v_dc) - demand.bridge_voltage - needed(v_dc)

        headroom, plenty = _reach(ibr.dc_voltage) - demand.bridge_voltage, 1e3 * ibr.dc_voltage
        enough = brentq(spare, 0, plenty) if spare(plenty) > 0 else None
        if spare(ibr.dc_voltage) < 0:
            failed.append("the bridge lacks the headroom to undo the worst error in one sample")
        if demand.current + one_step + carried > ibr.current_limit:
            failed.append("its ripple can reach the current_limit")
    return Theorem(
        epsilon_v=epsilon(ibr.dc_voltage),
        reach_v=_reach(ibr.dc_voltage),
        lipschitz_a_per_v=b,
        lyapunov=f"|d|² + {weight:.4g} |c|²" if g else "|d|²",
        carry_weight=weight,
        alpha1=alpha1,
        alpha2=alpha2,
        alpha3=alpha3,
        alpha4=alpha2,
        condition_holds=alpha3 / alpha1 < 2,
        one_step_bound_a=one_step,
        carry_bound_a=carried,
        z_bar_a=z_bar,
        bound_printed_a=printed,
        bound_corrected_a=corrected,
        too_loose=None if demand is None else corrected > demand.current,
        bridge_voltage_v=None if demand is None else demand.bridge_voltage,
        headroom_v=headroom,
        headroom_needed_v=needed(ibr.dc_voltage),
        dc_voltage_needed_v=enough,
        premises_hold=not failed,
        failed_premises=failed,
    )


def _reach(v_dc: float) -> float:
    """Seven discs of radius ε = 2 V_dc / (3 √3), about the vectors, just cover one of 2 ε."""
    return 4 * v_dc / (3 * math.sqrt(3))


def _departures(ibr: Ibr) -> list[str]:
    """Ways in which the loop is not the theorem's, whatever the load."""
    model = ibr.model_inductance, ibr.model_resistance, ibr.model_capacitance
    real = ibr.filter_inductance, ibr.filter_resistance, ibr.filter_capacitance
    late = ibr.link_delay or ibr.link_jitter or (ibr.delay_samples and not ibr.delay_compensation)
    found = {
        "its model differs from its filter": not all(map(math.isclose, model, real)),
        "its filter has a damping resistor": ibr.damping_resistance,
        "it has a delay that is not compensated": late,
        "it foresees a filtered output current": ibr.output_current_filter < math.inf,
        "its link loses decisions": ibr.link_loss or ibr.link_outage_share or ibr.link_outages,
        "its sensors are noisy or quantized": ibr.voltage_noise
        or ibr.current_noise
        or ibr.adc_bits,
        "its voltage_weight trades current error for voltage error": (
            ibr.voltage_weight and ibr.predictor == "exact"
        ),
    }
    return [departure for departure, present in found.items() if present]
