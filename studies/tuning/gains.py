"""The keys that are tuned, and the known-good families from which a search starts."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from droopline.scenario.control import is_users, loops_of
from droopline.scenario.loops.direct import weight_for_gain
from droopline.scenario.model import Ibr, Scenario

Gains = dict[str, dict[str, Any]]  # by IBR and key; an option is "options.NAME"

FREEABLE = "p_droop", "q_droop", "power_filter"
SHARES = "output_current_share", "error_feedback", "options.feedforward"  # at most 1
MARGIN = 0.2
CORNERS = 1.0, 1 - MARGIN, 1 + MARGIN  # the plant's L and C, over the scenario's

_SHARED = (
    "virtual_resistance", "virtual_inductance", "transient_resistance", "output_current_filter",
    "output_current_share", "output_current_decay",
)  # fmt: skip
_PI = "voltage_kp", "voltage_ki"
_OF_LOOP = {
    "mpc": (*_PI, "predictor", "voltage_weight", "error_feedback", "reference_filter"),
    "voltage_mpc": ("voltage_weight",),
    "horizon_mpc": ("voltage_weight",),
    "modulated_mpc": (*_PI, "options.effort_weight"),
    "pi_pwm": (
        *_PI, "options.current_kp", "options.current_ki", "options.feedforward",
        "options.voltage_feedforward",
    ),
}  # fmt: skip
TUNED = tuple(dict.fromkeys([*(k for keys in _OF_LOOP.values() for k in keys), *_SHARED]))

# Finite-set tunings of the paper's filter at 25 µs, from the stiffest to the softest: kp, ki/kp,
# voltage_weight, error_feedback, reference_filter, and then the keys of _SHARED.
_L, _C, _TS, _INF = 3.5e-3, 50e-6, 25e-6, math.inf
_FAMILIES = (
    (0.287, 5, 0.0455, 0.134, _INF, 0.065, 1.75e-3, 0.02, 818, 0.7, 1760),
    (0.5, 5, 0.02, 0.1, _INF, 0.3, 0.6e-3, 0.2, 300, 0.95, 300),
    (0.0377, 1.03, 0.0089, 0.143, _INF, 1.21, 2.71e-3, 0.05, 348, 0.087, 14_000),
    (0.0784, 1.04, 0.0183, 0.02, _INF, 1.84, 2.03e-3, 0.05, 34, 0.66, 34_000),
    (0.074, 0.4, 0.002, 0.038, _INF, 1.65, 0.7e-3, 1.26, 540, 0.47, 52_000),
    (0.04, 5, 0.136, 0.26, 450, 1, 2.2e-3, 0, _INF, 1, 0),
)


def tuned_keys(ibr: Ibr) -> tuple[str, ...]:
    """None of a user's whole controller, and of a user's inner loop the virtual impedance."""
    outer, inner = loops_of(ibr)
    shared = _SHARED[3:] if outer == "grid_following" else _SHARED  # which has no such impedance
    return () if is_users(ibr.controller) else (*_OF_LOOP.get(inner, ()), *shared)


def value_of(ibr: Ibr, key: str) -> Any:
    option = key.removeprefix("options.")
    return getattr(ibr, key) if option == key else ibr.options[option]


def gains_of(scenario: Scenario, free: Collection[str], keep: Collection[str]) -> Gains:
    return {
        ibr.name: {k: value_of(ibr, k) for k in (*tuned_keys(ibr), *free) if k not in keep}
        for ibr in scenario.ibrs
        if tuned_keys(ibr)
    }


def with_gains(scenario: Scenario, gains: Gains) -> Scenario:
    def changed(ibr: Ibr) -> Ibr:
        own = gains.get(ibr.name, {})
        options = {k.removeprefix("options."): v for k, v in own.items() if "." in k}
        keys = {k: v for k, v in own.items() if "." not in k}
        return replace(ibr, options=ibr.options | options, **keys)

    return replace(scenario, ibrs=tuple(map(changed, scenario.ibrs)))


def at_corner(scenario: Scenario, factor: float) -> Scenario:
    """The plant's filters are off by that factor, and the controllers do not know."""
    keys = "filter_inductance", "filter_capacitance"
    return with_gains(
        scenario, {e.name: {k: factor * getattr(e, k) for k in keys} for e in scenario.ibrs}
    )


def rounded(value: Any) -> Any:
    return value if isinstance(value, str) else float(f"{value:.3g}")


def starts(defaults: Scenario, given: Gains) -> list[Gains]:
    """Each has the keys of `given`. `defaults` is the scenario with its tuned keys left out."""
    families = [list(_families(ibr, defaults.run.sample_time)) for ibr in defaults.ibrs]
    found = [given]
    for family in zip(*families, strict=True):
        values = {ibr.name: own for ibr, own in zip(defaults.ibrs, family, strict=True)}
        gains = {
            name: {k: rounded(values[name][k]) if k in values[name] else v for k, v in own.items()}
            for name, own in given.items()
        }
        if gains not in found:
            found.append(gains)
    return found


def _families(ibr: Ibr, sample_time: float) -> Iterator[dict[str, Any]]:
    """The loop's defaults, and then each family in per unit of this IBR's filter."""
    default = {key: value_of(ibr, key) for key in tuned_keys(ibr)}
    yield default
    inductance, capacitance, loop = ibr.model_inductance, ibr.model_capacitance, loops_of(ibr)[1]
    ohms = math.sqrt(inductance / capacitance * _C / _L)
    rate = math.sqrt(_L * _C / (inductance * capacitance))
    for n, (kp, ki, weight, feedback, smoothing, *shared) in enumerate(_FAMILIES):
        scales = ohms, inductance / _L, ohms, rate, 1, rate
        own = default | {k: v * s for k, v, s in zip(_SHARED, shared, scales, strict=True)}
        gain = min(kp / ohms, 0.4 * capacitance / sample_time)
        if loop == "mpc":
            own |= {"voltage_kp": gain, "voltage_ki": ki * gain, "predictor": "exact"}
            own["voltage_weight"] = weight / ohms**2 * _TS / (sample_time * rate)
            own |= {"error_feedback": feedback, "reference_filter": smoothing * rate}
        elif loop in ("voltage_mpc", "horizon_mpc"):
            horizon = ibr.options["horizon"] if loop == "horizon_mpc" else 1
            own["voltage_weight"] = weight_for_gain(gain, capacitance, sample_time, horizon)
        elif n % 2:  # a carrier's loops keep their own gains, and here their way of damping too
            own = default | {k: own[k] * 0.5 for k in ("virtual_resistance", "virtual_inductance")}
        yield own
