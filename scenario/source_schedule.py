"""What events make of a source: its voltage and its impedance through the run."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from droopline.scenario.model import Event, Scenario, Source, series_impedance

STAIRS = 16  # in a ramp of strength, as each impedance is a topology of its own


class Stretch(NamedTuple):
    """From `step` on, each quantity changes by its rate at every sample."""

    step: int
    peak: float  # V
    peak_rate: float
    unbalance: float
    unbalance_rate: float
    turns: float  # the angle of phase a
    speed: float  # turns per sample
    speed_rate: float


class _Ramps:
    """A value that events move. One that comes during a ramp starts from where that has got to."""

    def __init__(self, value: float) -> None:
        self.start, self.end, self.first, self.last = 0, 0, value, value

    def move(self, start: int, end: int, value: float) -> None:
        self.start, self.end, self.first, self.last = start, end, self.at(start)[0], value

    def at(self, step: int) -> tuple[float, float]:
        """The value, and its change per sample."""
        if step >= self.end:
            return self.last, 0.0
        rate = (self.last - self.first) / (self.end - self.start)
        return self.first + rate * (step - self.start), rate


_Changes = dict[int, list[tuple[int, dict[str, float]]]]  # by first step: last step, and values


def new_values(scenario: Scenario, event: Event) -> dict[str, float]:
    """An event's set-points, with the impedance that a short-circuit ratio stands for."""
    if not (ratio := event.setpoints.get("short_circuit_ratio")):
        return event.setpoints
    source = next(each for each in scenario.sources if each.name == event.target)
    grid = scenario.grid_at(source.bus)
    size = 3 * grid.phase_voltage_rms**2 / (ratio * source.rated_power)
    resistance, inductance = series_impedance(size, source.x_over_r, grid)
    return event.setpoints | {"resistance": resistance, "inductance": inductance}


def _changes(scenario: Scenario, source: Source) -> _Changes:
    changes: _Changes = {}
    for event in scenario.events:
        if event.action == "set" and event.target == source.name:
            start, end = scenario.step_at(event.at), scenario.step_at(event.at + event.ramp)
            changes.setdefault(start, []).append((end, new_values(scenario, event)))
    return changes


def stretches(scenario: Scenario, source: Source) -> Iterator[Stretch]:
    """The source's voltage, from step 0 on."""
    keys = "phase_voltage_rms", "unbalance", "frequency", "phase"
    ramps = {key: _Ramps(getattr(source, key)) for key in keys}
    changes, sample_time = _changes(scenario, source), scenario.run.sample_time
    corners = sorted({0, *changes, *(end for each in changes.values() for end, _ in each)})
    turned = 0.0  # by the frequency alone
    for step, following in pairwise([*corners, corners[-1]]):
        for end, values in changes.get(step, ()):
            for key in ramps.keys() & values.keys():
                ramps[key].move(step, end, values[key])
        (rms, rms_rate), unbalance, (hertz, hertz_rate), (phase, phase_rate) = (
            ramp.at(step) for ramp in ramps.values()
        )
        speed, speed_rate = hertz * sample_time, hertz_rate * sample_time
        peak = math.sqrt(2) * rms, math.sqrt(2) * rms_rate
        angle = turned + phase / 360, speed + phase_rate / 360, speed_rate
        yield Stretch(step, *peak, *unbalance, *angle)
        samples = following - step
        turned = (turned + samples * (speed + speed_rate * samples / 2)) % 1


def impedances(scenario: Scenario, source: Source) -> dict[int, tuple[float, float]]:
    """Its resistance and inductance from each step at which they change."""
    stairs: dict[int, tuple[float, float]] = {}
    initial = wanted = source.resistance, source.inductance
    for start, each in _changes(scenario, source).items():
        for end, values in each:
            if not values.keys() & {"resistance", "inductance"}:
                continue
            wanted = values.get("resistance", wanted[0]), values.get("inductance", wanted[1])
            stairs = {step: value for step, value in stairs.items() if step <= start}
            now = stairs[max(stairs)] if stairs else initial
            for n in range(1, STAIRS + 1):
                r, henries = (
                    b + (a - b) * (1 - n / STAIRS) for a, b in zip(now, wanted, strict=True)
                )
                stairs[start + round((end - start) * (n - 0.5) / STAIRS)] = r, henries
    return stairs
