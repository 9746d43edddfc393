"""What a bridge plays at a steady start, until its node's first answer can be there.

It stands for the answers that a running controller would have had under way. It is recorded like
them, so a replay needs nothing more.
"""

import cmath
import math
from typing import NamedTuple

from droopline.protocol.messages import LONGEST_PLAN, MOST_STATES, TICKS
from droopline.scenario.model import Ibr

_MOST_PULSES = MOST_STATES // 7  # each has up to seven states


class SteadyStart(NamedTuple):
    """What the plant must know besides its state."""

    bridges: dict[str, tuple[complex, float]]  # by IBR: α + jβ per volt of DC, and ω (rad/s)
    warnings: list[str]


def lead_in(ibr: Ibr, ts: float, voltage: complex, omega: float) -> tuple[int, list[int]]:
    """A plan of centred pulses whose mean is that turning voltage, per volt of DC."""
    lag = ibr.delay_samples + math.ceil((ibr.link_delay + ibr.link_jitter) / ts)
    samples = min(lag, LONGEST_PLAN)
    length = max(1, math.ceil(samples / _MOST_PULSES))  # of a pulse, in samples
    states: list[int] = []
    for first in range(0, samples, length):
        ticks = min(length, samples - first) * TICKS
        mean = voltage * cmath.exp(1j * omega * ts * (first + ticks / TICKS / 2))
        phases = [(mean * cmath.exp(-1j * math.tau * leg / 3)).real for leg in range(3)]
        middle = (max(phases) + min(phases)) / 2
        duties = [min(1.0, max(0.0, 0.5 + each - middle)) for each in phases]
        rises = [round((1 - duty) * ticks / 2) for duty in duties]
        for tick in sorted({0, *rises, *(ticks - rise for rise in rises)} - {ticks}):
            state = sum((rise <= tick < ticks - rise) << leg for leg, rise in enumerate(rises))
            if not states or state != states[-1]:
                states += first * TICKS + tick, state
    return samples, states
