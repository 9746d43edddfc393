"""What the parts of targets.py share: runs, interleaved rounds, verdicts and the host's steal."""

import contextlib
import statistics
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import droopline


class Effort:
    """Set from the command line."""

    rounds = 5
    runs = 20  # hard-paced, over each link
    most_nodes = 96


@contextlib.contextmanager
def steal_reported() -> Iterator[None]:
    """Prints the share of CPU time that the host gave to its other guests meanwhile."""

    def ticks() -> list[int]:
        return [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]

    before = ticks()
    yield
    spent = [after - earlier for earlier, after in zip(before, ticks(), strict=True)]
    print(f"  steal {100 * spent[-1] / max(1, sum(spent)):.1f} %")


def summary(scenario: Any = None, **options: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        return droopline.run(scenario, out=scratch, report=False, **options).summary


def rate(scenario: Any = None, **options: Any) -> float:
    return float(summary(scenario, **options)["steps_per_second"])


def medians(sides: Mapping[str, Callable[[], float]], unit: str) -> dict[str, float]:
    with steal_reported():
        rounds = [[measure() for measure in sides.values()] for _ in range(Effort.rounds)]
    columns = dict(zip(sides, zip(*rounds, strict=True), strict=True))
    for name, values in columns.items():
        middle, low, high = statistics.median(values), min(values), max(values)
        print(f"  {name:<34}{middle:12,.2f} {unit}  ({low:,.2f} to {high:,.2f})")
    return {name: statistics.median(values) for name, values in columns.items()}


def judge(what: str, value: float, least: float = 0, most: float = float("inf")) -> None:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    print(f"  {'met' if least <= value <= most else 'MISSED'}: {what} {value:.3g} ({target})")
