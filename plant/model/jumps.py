"""Jumps of sources and loads, which set off modes quicker than a sample as a switch does."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from droopline.plant.model.network import Network
from droopline.plant.model.outputs import Signals
from droopline.plant.model.sweeps import Sweep
from droopline.scenario.model import Scenario
from droopline.scenario.source_schedule import stretches

# Of a source's or load's size, in a sample. The sparse step errs by up to 2 % of a jump.
_ABRUPT = 0.005


def jumps(scenario: Scenario) -> Iterator[int]:
    """The steps at which a source's events or a load's profile make one; unordered, repeated."""
    for source in scenario.sources:
        rows = list(stretches(scenario, source))
        yield from (row.step for row in rows)
        rated = scenario.grid_at(source.bus).voltage_peak
        for row, following in pairwise(rows):  # a ramp of amplitude is a jump at every sample
            if abs(row.peak_rate) / rated + abs(row.unbalance_rate) > _ABRUPT:
                yield from range(row.step, following.step)
    for load in scenario.loads:
        points = [(at / scenario.run.sample_time, complex(p, q)) for at, p, q in load.profile or ()]
        largest = max((abs(power) for _, power in points), default=0)
        for (start, before), (end, after) in pairwise(points):
            if abs(after - before) > _ABRUPT * largest * max(end - start, 1):
                yield from range(max(math.floor(start), 0), math.ceil(end) + 1)


def steering_error(
    network: Network, signals: Signals, axes: int, outputs: Sweep, step: Sweep, finer: Sweep
) -> float:
    """What jumps that may come at any sample leave in a bus's voltage, in per unit.

    A rectifier's source may jump by the rated voltage, and a driven load's by the share of it
    that its filter passes in a sample.
    """
    scenario, states = network.scenario, np.zeros((network.size, axes, 2))
    for rectifier in network.rectifiers:
        states[rectifier.source, :, 0] = scenario.grid_at(rectifier.load.bus).voltage_peak
    for driven in network.driven:
        share = min(driven.load.bandwidth * scenario.run.sample_time, 1)
        states[driven.source, :, 1] = share * scenario.grid_at(driven.load.bus).voltage_peak
    if not states.any():
        return 0.0
    columns = states.reshape(-1, 2)
    errors = abs(outputs.times(step.times(columns) - finer.times(columns)))
    volts = errors.reshape(-1, 2 * axes).max(axis=1)
    return max(
        float(volts[signal]) / scenario.grid_at(bus).voltage_peak
        for bus, signal in signals.of_bus.items()
    )
