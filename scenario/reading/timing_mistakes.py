"""Warnings of a filter, a sample time, a control period and a carrier that do not fit together."""

import math

from droopline.scenario.control import is_users, loops_of, options_of
from droopline.scenario.control_keys import FINITE_SET
from droopline.scenario.loops.finite_set import planning_lag
from droopline.scenario.loops.modulated import is_carrier_sampled
from droopline.scenario.loops.registry import default_voltage_kp, is_planned
from droopline.scenario.model import Ibr, Scenario
from droopline.scenario.problems import Problems, listed
from droopline.scenario.units import format_quantity

# Samples per period of the filter's resonance. The default gains lose the paper's case at 42;
# someone who has chosen other gains is warned only when little hope is left.
_FEWEST_SAMPLES_DEFAULT_GAINS = 50
_FEWEST_SAMPLES = 12
_LONGEST_PLANNING_LAG = 0.125  # of that period
_FEWEST_CONTROL_PERIODS = 6  # likewise, of a modulated loop
_FEWEST_SAMPLES_PER_CARRIER = 30  # with fewer, rounding the pulses adds much distortion


def warn_of_timing(scenario: Scenario, problems: Problems) -> None:
    _resonance(scenario, problems)
    _sample_time(scenario, problems)
    _planning_lag(scenario, problems)
    _pulse_resolution(scenario, problems)
    _carrier_timing(scenario, problems)


def _period(ibr: Ibr) -> float:
    """Of the filter's resonance."""
    return math.tau * math.sqrt(ibr.filter_inductance * ibr.filter_capacitance)


def _resonance(scenario: Scenario, problems: Problems) -> None:
    if slow := [ibr for ibr in scenario.ibrs if _period(ibr) * scenario.grid.frequency > 0.5]:
        problems.warn(
            listed([f"ibr.{ibr.name}" for ibr in slow], most=1),
            f"the filter resonates at only {1 / _period(slow[0]):.3g} Hz; does filter_inductance"
            " or filter_capacitance lack its unit?",
        )


def _sample_time(scenario: Scenario, problems: Problems) -> None:
    sample_time = scenario.run.sample_time

    def fewest(ibr: Ibr) -> int:
        untuned = ibr.voltage_kp == default_voltage_kp(ibr.model_capacitance, sample_time)
        return _FEWEST_SAMPLES_DEFAULT_GAINS if untuned else _FEWEST_SAMPLES

    if coarse := [ibr for ibr in scenario.ibrs if _period(ibr) < fewest(ibr) * sample_time]:
        shortest = min(map(_period, coarse))
        problems.warn(
            "run.sample_time",
            f"{format_quantity(sample_time, 's')} is long for the filter of"
            f" {listed([ibr.name for ibr in coarse])} (resonance at {1 / shortest:.0f} Hz), and"
            f" control may be lost; try {format_quantity(float(f'{shortest / 120:.1g}'), 's')}",
        )


def _planning_lag(scenario: Scenario, problems: Problems) -> None:
    if late := [
        ibr
        for ibr in scenario.ibrs
        if (loops_of(ibr)[1] in FINITE_SET or is_users(loops_of(ibr)[1]))
        and is_planned(ibr.control_period, scenario.run.sample_time)
        and planning_lag(ibr, scenario.run.sample_time) > _LONGEST_PLANNING_LAG
    ]:
        longest = _LONGEST_PLANNING_LAG * min(map(_period, late))
        problems.warn(
            listed([f"ibr.{ibr.name}.control_period" for ibr in late], most=1),
            "FCS-MPC may not damp the filter, as the delay and half of this period add up to more"
            f" than {format_quantity(float(f'{longest:.2g}'), 's')}",
        )


def _has_sampled_carrier(ibr: Ibr, sample_time: float) -> bool:
    return "pi_pwm" in loops_of(ibr) and is_carrier_sampled(
        ibr.options["carrier_frequency"], ibr.control_period, sample_time
    )


def _pulse_resolution(scenario: Scenario, problems: Problems) -> None:
    sample_time = scenario.run.sample_time
    periods = {
        ibr.name: 1 / ibr.options["carrier_frequency"]
        for ibr in scenario.ibrs
        if _has_sampled_carrier(ibr, sample_time)
    }
    least = _FEWEST_SAMPLES_PER_CARRIER * sample_time
    if coarse := [name for name, period in periods.items() if period < least]:
        shortest = min(periods.values())
        problems.warn(
            "run.sample_time",
            f"the carrier of {listed(coarse)} has only {shortest / sample_time:.3g} samples per"
            f" period, so its pulses are coarse; try {format_quantity(shortest / 80, 's')},"
            " or a control_period, which gives exact edges",
        )


def _carrier_timing(scenario: Scenario, problems: Problems) -> None:
    places: dict[str, list[str]] = {}
    for ibr in scenario.ibrs:
        sampled = _has_sampled_carrier(ibr, scenario.run.sample_time)
        if sampled or "carrier_frequency" not in options_of(ibr):
            continue
        carrier, period = ibr.options["carrier_frequency"], ibr.control_period
        if not math.isclose(slopes := 2 * carrier * period, round(slopes), rel_tol=1e-5):
            nearest = max(1, round(slopes)) / (2 * period)
            cause = (
                f"{carrier:g} Hz is out of step with the control period of"
                f" {format_quantity(period, 's')}, so the loops see the ripple and distort the"
                f" voltage; try {nearest:g} Hz"
            )
            places.setdefault(cause, []).append(f"ibr.{ibr.name}.options.carrier_frequency")
        if _period(ibr) < _FEWEST_CONTROL_PERIODS * period:
            cause = (
                f"{format_quantity(period, 's')} is long for the filter (resonance at"
                f" {1 / _period(ibr):.0f} Hz), and control may be lost"
            )
            places.setdefault(cause, []).append(f"ibr.{ibr.name}.control_period")
    for cause, labels in places.items():
        problems.warn(listed(labels, most=1), cause)
