"""Warnings of keys that are set, but that nothing reads.

A key counts as set when it differs from its default, since a run folder spells out every key.
"""

from collections.abc import Callable
from typing import Any

from droopline.scenario import pwm
from droopline.scenario.defaults import default_adc_voltage_range
from droopline.scenario.model import Ibr, Load, RunSettings, Scenario
from droopline.scenario.problems import Problems, listed
from droopline.scenario.values import BUILT_IN_CONTROLLERS

_MPC_ONLY = "predictor voltage_weight error_feedback reference_filter switching_penalty"

# The table, its keys, of which elements they are unused, and why. A user's law may read any key.
_UNUSED: tuple[tuple[str, str, Callable[[Any], bool], str], ...] = (
    ("ibr", _MPC_ONLY, lambda e: e.controller == pwm.CONTROLLER, f"on {pwm.CONTROLLER}"),
    ("ibr", "options", lambda e: e.controller == "droop_mpc", "on droop_mpc, which takes none"),
    (
        "ibr",
        "voltage_weight",
        lambda e: e.controller == "droop_mpc" and e.predictor == "euler",
        'with the Euler predictor, whose next voltage ignores the bridge; set predictor = "exact"',
    ),
    (
        "ibr",
        "p_setpoint",
        lambda e: e.controller in BUILT_IN_CONTROLLERS and not e.p_droop,
        "while p_droop is 0",
    ),
    (
        "ibr",
        "q_setpoint",
        lambda e: e.controller in BUILT_IN_CONTROLLERS and not e.q_droop,
        "while q_droop is 0",
    ),
    ("ibr", "adc_voltage_range adc_current_range", lambda e: not e.adc_bits, "without adc_bits"),
    ("load", "min_voltage", lambda e: e.model != "power", 'without model = "power"'),
    (
        "load",
        "bandwidth",
        lambda e: e.model != "power" and not e.profile,
        'without model = "power" or a profile',
    ),
)
_RANDOM = "link_jitter", "link_loss", "voltage_noise", "current_noise"


def warn_of_unused_keys(scenario: Scenario, problems: Problems) -> None:
    by_event = {(event.target, key) for event in scenario.events for key in event.setpoints}
    for table, keys, is_unused, why in _UNUSED:
        elements = [e for e in getattr(scenario, f"{table}s") if is_unused(e)]
        for key in keys.split():
            if places := [
                f"{table}.{e.name}.{key}"
                for e in elements
                if getattr(e, key) != _default(scenario, e, key) or (e.name, key) in by_event
            ]:
                problems.warn(listed(places, most=1), f"has no effect {why}")
    random = any(getattr(ibr, key) for ibr in scenario.ibrs for key in _RANDOM)
    if scenario.run.seed != RunSettings.seed and not random:
        problems.warn("run.seed", "has no effect, as no IBR has link jitter, link loss or noise")


def _default(scenario: Scenario, element: Ibr | Load, key: str) -> object:
    if key == "adc_voltage_range":
        return default_adc_voltage_range(scenario.grid)
    if key == "adc_current_range" and isinstance(element, Ibr):
        return element.trip_current
    return {} if key == "options" else getattr(type(element), key)
