"""What the declarations of all loops share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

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
