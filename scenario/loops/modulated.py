"""The built-in inner loops that give a voltage to a carrier."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

from droopline.scenario.declaration import Derived, Errors, Getter, Known, key
from droopline.scenario.loops.registry import (
    Loop,
    built_in,
    control_lag,
    filter_impedance,
    is_planned,
)
from droopline.scenario.units import format_quantity

_FEWEST_SAMPLES = 4  # in a period of a sampled carrier
_SAMPLED_CARRIER = 5000.0  # Hz, by default
_SHORT_LAG = 0.36  # of √(LC); beyond it, a quick current loop drives the lines' resonances
_BY_LAG = "[a value that follows the lag](controllers.md#default-gains)"


def is_carrier_sampled(carrier: float, control_period: float, sample_time: float) -> bool:
    """Whether `pi_pwm` switches on samples only, and not at the modulator's exact edges."""
    slow = carrier * sample_time * _FEWEST_SAMPLES <= 1 + 1e-9
    return slow and not is_planned(control_period, sample_time)


def fastest_carrier(samples_per_period: float, sample_time: float) -> float:
    """In Hz. A plan holds only so many edges in a sample, and in all."""
    return min(2, 80 / samples_per_period) / sample_time * (1 + 1e-9)


def _is_lag_short(k: Known) -> Any:
    lag = control_lag(k, k.sample_time)
    return lag <= _SHORT_LAG * math.sqrt(k.model_inductance * k.model_capacitance)


def _current_gain(k: Known) -> Any:
    """In V/A. After a long lag, its product with `voltage_kp` nearly cancels the voltage that is
    fed forward, which comes too late."""
    quick = 0.6 * k.model_inductance / k.control_period  # 1 would be deadbeat
    return quick if _is_lag_short(k) else 1 / max(1 / quick, k.voltage_kp / 0.9)


def _voltage_gain(k: Known) -> Any:
    """In A/V. After a long lag it leaves a current gain that just damps the filter."""
    if _is_lag_short(k):
        return k.model_capacitance * min(8000, 0.45 / control_lag(k, k.sample_time))
    return 4 / filter_impedance(k)


# Of both loops that answer with a voltage. Behind so stiff a voltage the droop needs a resistance,
# which fades so that it costs no steady voltage.
_MODULATED_DEFAULTS = {
    "voltage_kp": Derived(_BY_LAG, _voltage_gain),
    "voltage_ki": Derived("50 × `voltage_kp`", lambda k: 50 * k.voltage_kp),
    "output_current_filter": Derived("3", lambda k: 3.0),
    "transient_resistance": Derived("0.11 √(L/C)", lambda k: 0.11 * filter_impedance(k)),
}


def _check_carrier(get: Getter) -> Errors:
    if not (sample_time := get("sample_time")):
        return
    period = get("control_period", sample_time)
    most = fastest_carrier(period if period >= 1 else max(1, period / sample_time), sample_time)
    if get("carrier_frequency", 0) > most:
        yield (
            "carrier_frequency",
            f"may be {format_quantity(float(f'{most:.6g}'), 'Hz')} at most, which is 2 periods in a"
            " sample or 80 in a control period",
        )


def _if_sampled(words: str, value: Callable[[Known], Any], otherwise: Derived) -> Derived:
    def either(k: Known) -> Any:
        sampled = is_carrier_sampled(k.carrier_frequency, k.control_period, k.sample_time)
        return value(k) if sampled else otherwise.value(k)

    return Derived(f"{otherwise.words}; sampled, {words}", either)


def _default_pi_carrier(k: Known) -> Any:
    sampled = is_carrier_sampled(_SAMPLED_CARRIER, k.control_period, k.sample_time)
    return _SAMPLED_CARRIER if sampled else 1 / k.control_period


_SAMPLED_DEFAULTS: dict[str, tuple[str, Callable[[Known], Any]]] = {
    "voltage_kp": (
        "0.3 *f* × `model_capacitance`",
        lambda k: 0.3 * (2 * k.carrier_frequency) * k.model_capacitance,
    ),
    "voltage_ki": ("2 × `voltage_kp`", lambda k: 2 * k.voltage_kp),
    "output_current_filter": ("inf", lambda k: math.inf),
    "transient_resistance": ("0", lambda k: 0.0),
}


# fmt: off
@built_in("inner_loop", "pi_pwm")
class PiPwm(Loop):
    """Cascaded PI loops and carrier PWM, updated once a `control_period`. If that is one sample
    and a period of the carrier has 4 or more, the carrier is *sampled*: legs switch on samples,
    and the loops are updated at *f* = 2 × `carrier_frequency`."""

    carrier_frequency: float = key("Of the triangular carrier", "Hz", Derived("1/`control_period`;"
        " 5000 if that is one sample, of 50 µs or less", _default_pi_carrier), ge=1)
    current_kp: float = key("Current loop", "V/A", _if_sampled("0.75 *f* × `model_inductance`",
        lambda k: 0.75 * (2 * k.carrier_frequency) * k.model_inductance,
        Derived(_BY_LAG, _current_gain)), gt=0)
    current_ki: float = key("Current loop", "V/A/s",
        Derived("50 × `current_kp`", lambda k: 50 * k.current_kp), ge=0)
    feedforward: float = key("Share of the output current fed forward", "",
        _if_sampled("0.9", lambda k: 0.9, Derived("1", lambda k: 1.0)), ge=0, le=1)
    voltage_feedforward: float = key("Share of the voltage fed forward", "", 1.0, ge=0, le=1,
        later=True)

    defaults: ClassVar[dict[str, Derived]] = {
        name: _if_sampled(*_SAMPLED_DEFAULTS[name], modulated)
        for name, modulated in _MODULATED_DEFAULTS.items()
    }
    check = staticmethod(_check_carrier)


@built_in("inner_loop", "modulated_mpc")
class ModulatedMpc(Loop):
    """A PI voltage loop around predictive control of the current, at a fixed switching
    frequency."""

    carrier_frequency: float = key("The switching frequency", "Hz",
        Derived("1/`control_period`", lambda k: 1 / k.control_period), ge=1)
    effort_weight: float = key("Weight of the bridge's effort in the cost; 0 is deadbeat", "",
        Derived(_BY_LAG,
                lambda k: k.model_inductance / k.control_period / _current_gain(k) - 1), ge=0)

    defaults: ClassVar[dict[str, Derived]] = _MODULATED_DEFAULTS
    check = staticmethod(_check_carrier)
# fmt: on
