"""The control period and delay that a measured link can hold."""

import math
from typing import Any

from droopline.studies.bench.rig import Stepper

SAMPLE_US = 25  # of the paper's case
MARGIN = 1.25  # over the 99th percentile of the round trip

_PERIODS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256  # samples
_LEAST_EXCHANGES = 100  # for a 99th percentile


def advise(step: Stepper, seconds: float, plans: bool) -> dict[str, Any]:
    """The shortest period that, with exchanges paced at it, covers the round trip and its margin.

    The delay is the fewest samples that cover the same, so one exchange is in flight at a time.
    `keys` is None if no period does.
    """
    found = {"plans": plans, "sample_time_us": SAMPLE_US}
    rate = step(seconds, 0)["steps_per_second"]
    for samples in _PERIODS:
        period = samples * SAMPLE_US * 1e-6
        if rate * period < 1:  # not even back to back
            continue
        timing = step(max(seconds, _LEAST_EXCHANGES * period), period)
        if not timing["replies"]:
            continue
        if (delay := math.ceil(MARGIN * timing["p99_us"] / SAMPLE_US)) <= samples:
            keys = {"control_period": f"{samples * SAMPLE_US} us", "delay_samples": delay}
            return found | {"keys": keys} | timing
    return found | {"keys": None}
