"""What the declarations of all loops share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from droopline.scenario.declaration import Derived, Errors, Getter, Known


class Loop:
    """A loop's docstring describes it in the docs, and its fields are its `options`."""

    defaults: ClassVar[dict[str, Derived]] = {}  # of IBR keys, where it has its own

    @staticmethod
    def check(get: Getter) -> Errors:
        """Errors in its options. `get` also has the keys of the IBR and of [run]."""
        yield from ()


LOOPS: dict[str, dict[str, type[Loop]]] = {"outer_loop": {}, "inner_loop": {}}


def built_in(side: str, name: str) -> Callable[[type[Loop]], type[Loop]]:
    return lambda loop: LOOPS[side].setdefault(name, dataclass(kw_only=True)(loop))


def filter_impedance(k: Known) -> float:
    return math.sqrt(k.model_inductance / k.model_capacitance)


def default_voltage_kp(capacitance: float, sample_time: float) -> float:
    """For a crossover of 12,000 rad/s, or lower where the sample time would not carry that."""
    return capacitance * min(12_000, 0.4 / sample_time)


def control_lag(k: Any, sample_time: float) -> Any:
    """Twice the time from a measurement to the middle of its answer (s)."""
    return 2 * k.delay_samples * sample_time + k.control_period


def is_planned(control_period: float, sample_time: float) -> bool:
    """Whether a control period, which is a whole number of samples, has more than one."""
    return control_period > 1.5 * sample_time
