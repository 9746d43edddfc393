"""The built-in inner loops that put the voltage itself into a finite-control-set cost."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

from droopline.scenario.declaration import Derived, Errors, Getter, Known, key
from droopline.scenario.loops.finite_set import PlanningMpc, planning_lag
from droopline.scenario.loops.registry import (
    Loop,
    built_in,
    default_voltage_kp,
    filter_impedance,
    is_planned,
)

_BY_PERIOD = "[a value that follows the period](controllers.md#direct-voltage-mpc)"
_SHORT_LAG = 0.06  # of the period of the filter's resonance
_UNSPLIT = {"transient_resistance": 0.0, "output_current_share": 1.0, "output_current_decay": 0.0}


def _plans(k: Known) -> Any:
    return is_planned(k.control_period, k.sample_time)


def weight_for_gain(gain: float, capacitance: float, sample_time: float, horizon: int) -> float:
    """The `voltage_weight` at which the cost acts about as a voltage loop of that gain (A/V)."""
    return gain * capacitance / (sample_time * (horizon - 0.5))


def _defaults(horizon: Callable[[Known], int]) -> dict[str, Derived]:
    def weight(k: Known) -> float:
        quick = default_voltage_kp(k.model_capacitance, k.sample_time)
        gain = PlanningMpc.defaults["voltage_kp"].value(k) if _plans(k) else quick
        # With no integrator, a softer voltage than this would let the power wander.
        if _plans(k) and planning_lag(k, k.sample_time) <= _SHORT_LAG:
            gain = 0.85 / filter_impedance(k)
        return weight_for_gain(gain, k.model_capacitance, k.sample_time, horizon(k))

    def unless_planning(name: str, value: Callable[[Known], float]) -> Derived:
        def default(k: Known) -> Any:
            if name in _UNSPLIT and k.output_current_filter == math.inf:
                return _UNSPLIT[name]
            return PlanningMpc.defaults[name].value(k) if _plans(k) else value(k)

        return Derived(_BY_PERIOD, default)

    # With no error feedback the power would wander, but for a virtual impedance.
    each_sample: dict[str, Callable[[Known], float]] = {
        "virtual_resistance": lambda k: 0.03 * filter_impedance(k),
        "virtual_inductance": lambda k: 0.5 * k.model_inductance,
        "transient_resistance": lambda _: 0.0,
        "output_current_filter": lambda k: (
            0.34 / math.sqrt(k.model_inductance * k.model_capacitance)
        ),
        "output_current_share": lambda _: 0.7,
        "output_current_decay": lambda _: 1760.0,
    }
    return {name: unless_planning(name, value) for name, value in each_sample.items()} | {
        "predictor": PlanningMpc.defaults["predictor"],
        "voltage_weight": Derived(_BY_PERIOD, weight),
    }


def _check_weight(get: Getter) -> Errors:
    if get("voltage_weight") == 0:
        yield "voltage_weight", "must be above 0, as nothing else in this loop holds the voltage"


@built_in("inner_loop", "voltage_mpc")
class VoltageMpc(Loop):
    """Finite-control-set predictive control of the voltage itself, with no PI loop."""

    defaults: ClassVar[dict[str, Derived]] = _defaults(lambda _: 1)
    check = staticmethod(_check_weight)


# fmt: off
@built_in("inner_loop", "horizon_mpc")
class HorizonMpc(Loop):
    """The cost of `voltage_mpc` over several samples, minimized by sphere decoding."""

    horizon: int = key("Samples that are looked ahead", default=5, ge=1, le=8)
    max_nodes: int = key("The search ends after this many nodes, with the best sequence so far",
        default=200, ge=8, le=2**31 - 1)

    defaults: ClassVar[dict[str, Derived]] = _defaults(lambda k: k.horizon)
    check = staticmethod(_check_weight)
# fmt: on
