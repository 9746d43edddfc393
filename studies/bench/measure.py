"""What `droopline bench` measures, and in which order (docs/real-time.md)."""

import contextlib
import itertools
import os
import platform
from collections.abc import Callable, Sequence
from typing import Any

from droopline.studies.bench.advice import advise
from droopline.studies.bench.pool import Pool
from droopline.studies.bench.rig import Stepper, Timing, bare_sockets, chain, local_nodes, planning

FORMAT = 1
LINKS = ("floor", "direct", "pyzmq")

# Sample times that people choose, in µs.
_PERIODS = [
    round(n * 10**decade) for decade in range(5) for n in (10, 12.5, 15, 20, 25, 30, 40, 50, 70)
]

Row = dict[str, Any]


def measure_host(
    transports: Sequence[str], counts: Sequence[int], seconds: float, tell: Callable[[str], None]
) -> dict[str, Any]:
    """Every set-up; then what the one nearest the paper's case can hold."""
    rows = []
    chosen = transports[0], min(counts, key=lambda count: abs(count - 3)), "direct"
    with contextlib.closing(Pool(max(counts))) as pool:
        for transport, count, link in itertools.product(transports, counts, LINKS):
            tell(f"{transport}, {count} nodes, {link}")
            with (
                bare_sockets(pool, transport, count)
                if link == "floor"
                else local_nodes(pool, transport, link, chain(count))
            ) as step:
                rows.append(_row(transport, link, count, step, seconds))
                if (transport, count, link) == chosen:
                    shortest = _shortest_sample_time(rows[-1], step, seconds)
        transport, count, link = chosen
        tell(f"{transport}, {count} nodes, {link}, with plans")
        with local_nodes(pool, transport, link, planning(chain(count))) as step:
            step(seconds / 10, 0)  # to warm up
            advice = advise(step, seconds, plans=True)
    return _result(rows, shortest, advice)


def measure_external(step: Stepper, transport: str, seconds: float, plans: bool) -> dict[str, Any]:
    row = _row(transport, "external", 1, step, seconds)
    shortest = _shortest_sample_time(row, step, seconds)
    advice = advise(step, seconds, plans)
    with contextlib.closing(Pool(1)) as pool, bare_sockets(pool, transport, 1) as bare:
        return _result([_row(transport, "floor", 1, bare, seconds), row], shortest, advice)


def _row(transport: str, link: str, count: int, step: Stepper, seconds: float) -> Row:
    """Paced at about half of what it does back to back."""
    step(seconds / 10, 0)  # to warm up
    flat_out = step(seconds, 0)
    period = _periods_from(2e6 / max(flat_out["steps_per_second"], 1))[0]
    paced = {"period_us": period} | step(seconds, period * 1e-6)
    row = {"transport": transport, "link": link, "nodes": count}
    return row | {"back_to_back": flat_out, "paced": paced}


def _shortest_sample_time(row: Row, step: Stepper, seconds: float) -> Row:
    """The first period at which 99 % of replies are in within one period of being due."""
    found: Timing = {"period_us": None}
    for period in _periods_from(1e6 / max(row["back_to_back"]["steps_per_second"], 1)):
        timing = step(seconds, period * 1e-6)
        if timing["replies"] and timing["p99_us"] <= period:
            found = {"period_us": period} | timing
            break
    return {key: row[key] for key in ("transport", "link", "nodes")} | found


def _periods_from(least_us: float) -> list[int]:
    return [period for period in _PERIODS if period >= least_us] or _PERIODS[-1:]


def _result(rows: list[Row], shortest: Row, advice: Row) -> dict[str, Any]:
    host = {"machine": platform.machine(), "cpus": len(os.sched_getaffinity(0))}
    set_up = {key: shortest[key] for key in ("transport", "link", "nodes")}
    return {
        "format": FORMAT,
        "host": host,
        "rows": rows,
        "shortest_sample_time": shortest,
        "control_period": set_up | advice,
    }
