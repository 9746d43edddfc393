"""What a loop's averaged model is: its equations without switching or limits, for the studies.

The model of `outer/NAME.pyx` is the `MODEL` of `outer/NAME_averaged.py`, and likewise in `inner/`.
It is optional, and no node imports it. One instance serves all of an island's IBRs that run the
loop: arrays have a row per IBR and a column per trial.
"""

import importlib
import importlib.util
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from droopline.controllers.filter_model import FilterModel, coefficients
from droopline.scenario.control import is_users, loops_of
from droopline.scenario.model import Ibr

States = dict[str, Any]  # complex arrays; a model reads only `.real` of a real state


class State(NamedTuple):
    """One of a loop's memories."""

    loop: str  # names the modes in which it takes the largest part
    nudge: float = 0.01  # a small change, in its own unit, for finite differences
    turning: bool = False  # it is α + jβ, not d + jq or a scalar


@dataclass(frozen=True)
class Point:
    """What a loop is given. The names and units are those of `OuterInput` and `InnerInput`."""

    v: Any
    i: Any
    i_out: Any
    frame: Any
    power: Any  # P + jQ
    # What the outer loop has answered. Its own `step` is not given these.
    omega: Any = None
    voltage: Any = None  # d + jq
    reference: Any = None  # that less the virtual impedance's drop
    error: Any = None

    def rows(self, chosen: Any) -> Self:
        return replace(self, **{k: v[chosen] for k, v in vars(self).items() if v is not None})


class Part:
    STATES: ClassVar[dict[str, State]] = {}

    def __init__(self, ibrs: Sequence[Ibr], sample_time: float) -> None:
        self.ibrs, self.ts = ibrs, sample_time
        self.of = cache(lambda key: column(ibrs, key))

    def option(self, key: str) -> Any:
        return np.array([[ibr.options[key]] for ibr in self.ibrs])

    def near(self, m: Point) -> States:
        """About where the states settle at this steady state. One that is left out is 0."""
        return {}


class OuterModel(Part):
    LOOP: ClassVar[str]  # names the modes of the state "angle", which is kept for every outer loop
    FOLLOWS: ClassVar[bool] = False  # it answers with an output current, in place of a voltage

    def __init__(self, ibrs: Sequence[Ibr], sample_time: float) -> None:
        super().__init__(ibrs, sample_time)
        self.ts: Any = control_periods(ibrs, sample_time) * sample_time  # from `step` to `step`
        self.p_set, self.q_set = self.of("p_setpoint"), self.of("q_setpoint")
        self.v_set = math.sqrt(2) * self.of("voltage_setpoint")
        self.omega_set = math.tau * self.of("frequency_setpoint")

    def step(self, x: States, m: Point) -> tuple[States, Any, Any]:
        """The states one control period on, ω, and the voltage as an amplitude or d + jq."""
        raise NotImplementedError

    def unsettled(self, m: Point) -> tuple[Any, Any]:
        """A real and a complex value that are 0 when `m`, its answer included, is a steady state.

        They may depend in any smooth way on all of `m`. The complex one is in the loop's frame.
        """
        raise NotImplementedError

    @staticmethod
    def holds_frequency(ibr: Ibr) -> str:
        """What this IBR has, such as "no p_droop", that fixes its steady frequency; else ""."""
        return ""


class InnerModel(Part):
    def periods(self) -> Any:
        """Samples from one `step` to the next, for each IBR. The answer is held in between."""
        return np.ones((len(self.ibrs), 1), int)

    def step(self, x: States, m: Point) -> tuple[States, Any]:
        """The states one period on, and the bridge's mean voltage over it, as α + jβ."""
        raise NotImplementedError


def model_of_loop(kind: str, ibr: Ibr) -> Any:
    """The model's class for an IBR's "outer" or "inner" loop; None if there is none."""
    return _find(kind, loops_of(ibr)[kind == "inner"])


@cache
def _find(kind: str, name: str) -> Any:
    module = f"droopline.controllers.{kind}.{name}_averaged"
    if not name or is_users(name) or not importlib.util.find_spec(module):
        return None
    return importlib.import_module(module).MODEL


def models(kind: str, ibrs: Sequence[Ibr], sample_time: float) -> list[tuple[Any, list[int]]]:
    """A model for each loop of that kind among the IBRs, with the rows of those that run it."""
    rows: dict[Any, list[int]] = {}
    for n, ibr in enumerate(ibrs):
        rows.setdefault(model_of_loop(kind, ibr), []).append(n)
    return [(model([ibrs[n] for n in own], sample_time), own) for model, own in rows.items()]


def column(elements: Sequence[Any], key: str) -> Any:
    return np.array([getattr(element, key) for element in elements], float)[:, None]


def control_periods(ibrs: Sequence[Ibr], sample_time: float) -> Any:
    """In samples, as a column."""
    return np.rint(column(ibrs, "control_period") / sample_time).astype(int)


def filter_weights(ibrs: Sequence[Ibr], sample_time: float, predictor: str = "") -> Any:
    """The eight `coefficients` as columns; by default, of each IBR's own predictor."""
    lcs = ((ibr.model_inductance, ibr.model_resistance, ibr.model_capacitance) for ibr in ibrs)
    each = [
        coefficients(FilterModel(*lc, sample_time, predictor or ibr.predictor))
        for ibr, lc in zip(ibrs, lcs, strict=True)
    ]
    return np.array(each).T[..., None]
