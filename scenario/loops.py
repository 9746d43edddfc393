"""The built-in loops, as a scenario knows them. The code of each is controllers/SIDE/NAME.pyx."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from droopline.scenario.declaration import Derived, Errors, Getter, Known, key
from droopline.scenario.units import format_quantity


class Loop:
    """A loop's docstring describes it in the docs, and its fields are its `options`."""

    defaults: ClassVar[dict[str, Derived]] = {}  # of IBR keys, where it has its own

    @staticmethod
    def check(get: Getter) -> Errors:
        """Errors in its options. `get` also has the keys of the IBR and of [run]."""
        yield from ()


LOOPS: dict[str, dict[str, type[Loop]]] = {"outer_loop": {}, "inner_loop": {}}


def _built_in(side: str, name: str) -> Callable[[type[Loop]], type[Loop]]:
    return lambda loop: LOOPS[side].setdefault(name, dataclass(kw_only=True)(loop))


@_built_in("outer_loop", "droop")
class Droop(Loop):
    """Frequency falls with filtered active power, and voltage with reactive power."""


@_built_in("inner_loop", "mpc")
class Mpc(Loop):
    """A PI voltage loop around finite-control-set predictive control of the current."""


def _impedance(k: Known) -> float:
    return math.sqrt(k.model_inductance / k.model_capacitance)


def planning_lag(k: Any, sample_time: float) -> float:
    """From a measurement to the middle of its plan, in periods of the filter's resonance."""
    resonance = math.tau * math.sqrt(k.model_inductance * k.model_capacitance)
    return float((k.delay_samples * sample_time + k.control_period / 2) / resonance)


def _by_lag(
    short: float, long: float, words: str = "", scale: Callable[[Known], float] = lambda _: 1.0
) -> Derived:
    return Derived(
        f"{short:g}{words}, or {long:g}{words}",
        lambda k: (long if planning_lag(k, k.sample_time) > 1 / 11 else short) * scale(k),
    )


@dataclass
class PlanningMpc(Loop):
    """When FCS-MPC plans, it has other defaults; *Z* is √(*L*/*C*) of the filter's model.

    It then sees a change too late to cancel it, and the gains for one sample would drive the
    resonances between neighbouring filters. These leave them alone, and give a softer voltage.
    The second value holds if the delay and half the period exceed 1/11 of the resonance's period.
    """

    defaults: ClassVar[dict[str, Derived]] = {
        "voltage_kp": _by_lag(0.32, 0.586, "/*Z*", lambda k: 1 / _impedance(k)),
        "voltage_ki": _by_lag(1, 0.43, " × `voltage_kp`", lambda k: k.voltage_kp),
        "predictor": Derived('`"exact"`', lambda _: "exact"),
        "error_feedback": _by_lag(0.14, 0.038),
        "virtual_resistance": _by_lag(0.145, 0.19, " *Z*", _impedance),
        "virtual_inductance": _by_lag(0.77, 0.11, " *L*", lambda k: k.model_inductance),
        "transient_resistance": _by_lag(0, 0.15, " *Z*", _impedance),
        "output_current_filter": _by_lag(350, 540, " rad/s"),
        "output_current_share": _by_lag(0.09, 0.47),
        "output_current_decay": _by_lag(14_000, 52_000, " rad/s"),
    }


@_built_in("inner_loop", "pi_pwm")
class PiPwm(Loop):
    """Cascaded PI loops and carrier PWM, updated at *f* = 2 × `carrier_frequency`."""

    carrier_frequency: float = key("A period needs 4 samples or more", "Hz", 5000.0, ge=1)
    current_kp: float = key(
        "Current loop", "V/A", gt=0,
        default=Derived("0.75 *f* × `model_inductance`",
                        lambda k: 0.75 * (2 * k.carrier_frequency) * k.model_inductance),
    )  # fmt: skip
    current_ki: float = key(
        "Current loop", "V/A/s", Derived("50 × `current_kp`", lambda k: 50 * k.current_kp), ge=0
    )
    feedforward: float = key("Share of the output current fed forward", "", 0.9, ge=0, le=1)
    voltage_feedforward: float = key(
        "Share of the voltage fed forward", "", 1.0, ge=0, le=1, later=True
    )

    defaults: ClassVar[dict[str, Derived]] = {
        "voltage_kp": Derived(
            "0.3 *f* × `model_capacitance`",
            lambda k: 0.3 * (2 * k.carrier_frequency) * k.model_capacitance,
        ),
        "voltage_ki": Derived("2 × `voltage_kp`", lambda k: 2 * k.voltage_kp),
    }

    @staticmethod
    def check(get: Getter) -> Errors:
        carrier, sample_time = get("carrier_frequency"), get("sample_time", 0)
        if carrier * sample_time * 4 > 1 + 1e-9:
            yield (
                "carrier_frequency",
                f"a period of {format_quantity(carrier, 'Hz')} needs 4 samples or more,"
                f" and run.sample_time is {format_quantity(sample_time, 's')}",
            )
