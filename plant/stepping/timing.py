"""The summary's account of latency and lateness."""

import bisect
import itertools
from collections.abc import Sequence
from typing import Any

from droopline.plant.stepping.clock import Clock
from droopline.plant.stepping.loop import Loop
from droopline.plant.stepping.pacing import Pacing
from droopline.protocol.step_link.links import Links
from droopline.results.deadlines import deadline_us
from droopline.scenario.model import Scenario

_QUANTILES = {"p50_us": 0.5, "p99_us": 0.99, "p99_9_us": 0.999, "max_us": 1.0}


def distribution(buckets: Sequence[tuple[int, int]]) -> dict[str, Any]:
    """Quantiles from (upper bound in ns, count), each rounded up to its bucket's bound."""
    totals = list(itertools.accumulate(count for _, count in buckets))
    quantiles = {
        key: buckets[bisect.bisect_left(totals, share * totals[-1])][0] / 1e3 if totals else None
        for key, share in _QUANTILES.items()
    }
    return quantiles | {"replies": totals[-1] if totals else 0}


def node_timing(
    scenario: Scenario, links: Links, loop: Loop, pacing: Pacing, ibr: int
) -> dict[str, Any]:
    buckets, keys = links.round_trips(ibr), scenario.ibrs[ibr]
    misses, bursts = loop.misses(ibr)
    return distribution(buckets) | {
        "control_period_s": keys.control_period,
        "delay_samples": keys.delay_samples,
        "fallback": keys.fallback,
        "deadline_us": None if pacing.pace == "none" else deadline_us(scenario, keys, pacing.speed),
        "misses": misses,
        "missed_at": [[step * scenario.run.sample_time, length] for step, length in bursts],
        "rejected_messages": links.rejected(ibr),
        "histogram": [[bound / 1e3, count] for bound, count in buckets],
    }


def summarize_timing(
    scenario: Scenario, links: Links, loop: Loop, clock: Clock, pacing: Pacing
) -> dict[str, Any]:
    timed = [(n, ibr) for n, ibr in enumerate(scenario.ibrs) if links.timed or loop.misses(n)[0]]
    return {
        "worst_lag_s": clock.worst_lag / 1e9,
        "plant_stalls": clock.stalls,
        "plant_stalled_s": clock.stalled / 1e9,
        "nodes": {ibr.name: node_timing(scenario, links, loop, pacing, n) for n, ibr in timed},
    }
