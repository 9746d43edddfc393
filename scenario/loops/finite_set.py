"""The built-in inner loops that choose a switching state for each sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from droopline.scenario.declaration import Derived, Known
from droopline.scenario.loops.registry import Loop, built_in, control_lag, filter_impedance


@built_in("inner_loop", "mpc")
class Mpc(Loop):
    """A PI voltage loop around finite-control-set predictive control of the current."""


def planning_lag(k: Any, sample_time: float) -> float:
    """From a measurement to the middle of its plan, in periods of the filter's resonance."""
    resonance = math.tau * math.sqrt(k.model_inductance * k.model_capacitance)
    return float(control_lag(k, sample_time) / 2 / resonance)


def _by_lag(
    short: float, long: float, words: str = "", scale: Callable[[Known], float] = lambda _: 1.0
) -> Derived:
    return Derived(
        f"{short:g}{words}, or {long:g}{words}",
        lambda k: (long if planning_lag(k, k.sample_time) > 0.1 else short) * scale(k),
    )


@dataclass
class PlanningMpc(Loop):
    """When FCS-MPC or your own code plans, it has other defaults; *Z* is the model's √(*L*/*C*).

    It then sees a change too late to cancel it, and the gains for one sample would drive the
    resonances between neighbouring filters. These leave them alone, and give a softer voltage.
    The second value holds if the delay and half the period exceed 0.1 of the resonance's period.
    """

    defaults: ClassVar[dict[str, Derived]] = {
        "voltage_kp": _by_lag(0.32, 0.62, "/*Z*", lambda k: 1 / filter_impedance(k)),
        "voltage_ki": _by_lag(1, 0.4, " × `voltage_kp`", lambda k: k.voltage_kp),
        "predictor": Derived('`"exact"`', lambda _: "exact"),
        "error_feedback": _by_lag(0.14, 0.038),
        "virtual_resistance": _by_lag(0.145, 0.2, " *Z*", filter_impedance),
        "virtual_inductance": _by_lag(0.77, 0.2, " *L*", lambda k: k.model_inductance),
        "transient_resistance": _by_lag(0, 0.15, " *Z*", filter_impedance),
        "output_current_filter": _by_lag(350, 540, " rad/s"),
        "output_current_share": _by_lag(0.09, 0.47),
        "output_current_decay": _by_lag(14_000, 52_000, " rad/s"),
    }
