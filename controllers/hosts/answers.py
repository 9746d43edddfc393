"""What a user's whole controller may answer, and how that becomes a reply on the step link."""

import cmath
import contextlib
import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from droopline.controllers.modulator import Modulator
from droopline.controllers.parameters import Parameters, samples_per_period
from droopline.controllers.space_vectors import BLOCKED
from droopline.protocol.messages import TICKS, Reply
from droopline.protocol.step_link.law import check_plan

STATE_RULE = "a switching state is an integer from 0 to 7, or 8 to block"
_RULE = f"{STATE_RULE}; or return a Plan, three duty cycles, or a voltage as a complex number"


@dataclass(frozen=True)
class Plan:
    """Switching states in a row, which start `delay_samples` after the measurement.

    The bridge plays them until the next answer starts, so a plan that reaches past its control
    period carries the IBR through a lost one.

    Attributes:
        states: up to 512 switching states. Blocking (8) starts and ends on a sample.
        times: when each starts (s from the plan's start, the first at 0), which is rounded to
            1/4096 of a sample. By default each state lasts one sample.
        duration: how long the plan lasts (s), rounded up to whole samples, of which there may be
            1024. By default it ends with the control period, or with its last state's sample.
    """

    states: Sequence[int]
    times: Sequence[float] | None = None
    duration: float | None = None


def as_state(answer: Any) -> int | None:
    with contextlib.suppress(TypeError):
        if not isinstance(answer, bool) and 0 <= operator.index(answer) <= BLOCKED:
            return operator.index(answer)
    return None


class Answers:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._period = parameters, samples_per_period(parameters)
        self.tick = parameters.sample_time / TICKS  # s

    @functools.cached_property
    def _modulator(self) -> Modulator:
        """Not before it is needed: until then `options.carrier_frequency` is the user's own."""
        return Modulator(self._parameters)

    def reply(self, answer: Any, step: int, v_dc: float) -> Reply:
        """Raises ValueError with the rule that the answer breaks."""
        if (state := as_state(answer)) is not None:
            return state
        try:
            if isinstance(answer, Plan):
                return self._planned(answer)
            if isinstance(answer, complex) and cmath.isfinite(answer):
                return self._modulator.of_voltage(step, answer, v_dc)
            if len(answer) == 3 and all(map(math.isfinite, answer)):
                return self._modulator.of_duties(step, list(answer))
        except (TypeError, OverflowError):
            pass
        raise ValueError(_RULE)

    def _planned(self, plan: Plan) -> Reply:
        ticks: Sequence[int] = range(0, len(plan.states) * TICKS, TICKS)
        if plan.times is not None:
            ticks = [round(time / self.tick) for time in plan.times]
        if len(ticks) != len(plan.states) or not ticks:
            raise ValueError("a plan has one state or more, and a time for each")
        if sorted(ticks) != list(ticks):
            raise ValueError("a plan's states start in order of time")
        samples = max(self._period, math.ceil(ticks[-1] / TICKS) + (plan.times is None))
        if plan.duration is not None:
            samples = math.ceil(round(plan.duration / self.tick) / TICKS)
        # Rounding may leave a state no time: before the next one, or before the end.
        starts = dict(zip(ticks, map(as_state, plan.states), strict=True))
        starts.pop(max(1, samples * TICKS), None)
        flat: list[int] = []
        for tick, state in starts.items():
            if state is None:
                raise ValueError(STATE_RULE)
            if not flat or state != flat[-1]:
                flat += [tick, state]
        check_plan(samples, flat)
        return samples, flat
