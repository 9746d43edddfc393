"""Parts of targets.py: what plans and placement gain, and what the one-state path has lost."""

import contextlib
import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from measuring import Effort, judge, medians, rate, steal_reported, summary

from droopline.key_files import write_keys
from droopline.scenario import load_scenario
from droopline.studies.bench.rig import chain

LAN = "three_ibr_lan"
SAMPLE_S = 25e-6


@contextlib.contextmanager
def two_cores() -> Iterator[list[int]]:
    """Runs started meanwhile inherit them."""
    allowed = os.sched_getaffinity(0)
    if len(allowed) < 2:
        raise SystemExit("this part needs two cores")
    os.sched_setaffinity(0, cores := sorted(allowed)[:2])
    try:
        yield cores
    finally:
        os.sched_setaffinity(0, allowed)


def _gain(count: int, seconds: float, least: float, **options: Any) -> float:
    """Returns the rate with plans, which run for longer so that both take a like time."""
    single, planned = chain(count, seconds), chain(count, least * seconds, LAN)
    sides = {
        "one state an exchange": lambda: rate(single, **options),
        "plans": lambda: rate(planned, **options),
    }
    got = medians(sides, "steps/s")
    judge(
        f"plans over one state, {count} nodes", got["plans"] / got["one state an exchange"], least
    )
    return got["plans"]


def plans_3() -> None:
    _gain(3, 3, 4)


def plans_30() -> None:
    _gain(30, 0.3, 6)


def plans_curve() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        names = [ibr.name for ibr in chain(3).ibrs]
        (_, key), *_ = write_keys(Path(scratch, "keys"), names, encrypted=True)
        planned = _gain(3, 0.4, 6, key=key, transport="tcp")
    judge("real-time factor with plans", planned * SAMPLE_S, 1)


def capacity() -> None:
    """The longest chain that two cores step at least as fast as the clock, found by bisection."""

    def keeps_up(count: int) -> bool:
        scenario = chain(count, 1.0, LAN)
        factors = [rate(scenario) * SAMPLE_S for _ in range(min(Effort.rounds, 3))]
        print(f"  {count} nodes: {', '.join(f'{each:.2f}' for each in factors)} of real time")
        return statistics.median(factors) >= 1

    with two_cores(), steal_reported():
        held, failed = 0, Effort.most_nodes + 1
        while failed - held > max(1, held // 10):
            count = (held + failed) // 2
            held, failed = (count, failed) if keeps_up(count) else (held, count)
        limit = f"{failed} do not" if failed <= Effort.most_nodes else "raise --most-nodes"
        print(f"  two cores keep {held} nodes in real time ({limit})")
        if held:
            ran = summary(chain(held, 1.0, LAN), pace="soft")
            late = max(node["misses"] for node in ran["timing"]["nodes"].values()) / ran["steps"]
            lag = 1e3 * ran["timing"]["worst_lag_s"]
            print(f"  soft-paced: {100 * late:.1f} % of samples late, worst lag {lag:.1f} ms")


def placement() -> None:
    with two_cores() as cores:
        for case in "three_ibr", LAN:
            print(f" {case}")
            run = functools.partial(rate, load_scenario(case))
            sides = {
                "default": run,
                "one core": functools.partial(run, cpus=cores[:1]),
                "two cores": functools.partial(run, cpus=cores),
            }
            got = medians(sides, "steps/s")
            better = max(got["one core"], got["two cores"])
            judge("default over the better placement", got["default"] / better, 0.9)


def released(python: Path) -> None:
    """Both sides are pinned alike, so that placement neither hides a loss nor makes one."""

    def one_state(interpreter: Path | str, cpus: list[int]) -> float:
        with tempfile.TemporaryDirectory() as scratch:
            words = [str(interpreter), "-P", "-m", "droopline", "run", "--no-report"]
            words += ["--cpus", ",".join(map(str, cpus)), "--out", "run"]
            done = subprocess.run(words, cwd=scratch, capture_output=True, text=True, timeout=600)
            if done.returncode:
                raise RuntimeError(f"the run under {interpreter} failed:\n{done.stderr[-2000:]}")
            ran = json.loads(Path(scratch, "run/summary.json").read_text())
        return float(ran["steps_per_second"])

    with two_cores() as cores:
        for title, cpus in ("one core", cores[:1]), ("two cores", cores):
            print(f" {title}")
            sides = {
                "released": functools.partial(one_state, python, cpus),
                "this": functools.partial(one_state, sys.executable, cpus),
            }
            got = medians(sides, "steps/s")
            judge("this over the released", got["this"] / got["released"], 0.95)


PARTS = plans_3, plans_30, plans_curve, capacity, placement
