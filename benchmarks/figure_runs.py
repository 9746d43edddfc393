"""Runs and studies of the bundled cases, for the scripts that give the manual's figures."""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import droopline
from droopline.scenario.model import Scenario

Json = dict[str, Any]


def on_every_ibr(**keys: object) -> Json:
    return {f"ibr.*.{key}": value for key, value in keys.items()}


@contextlib.contextmanager
def simulation(case: str | Scenario, overrides: Json) -> Iterator[droopline.Run]:
    """A run, completed or tripped, whose folder lasts as long as the block."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "run")
        try:
            run = droopline.run(case, overrides=overrides, out=out, in_process=True, report=False)
        except droopline.RunFailed as failure:
            if (run := failure.run).summary["status"] != "tripped":
                raise
        yield run


def summary(case: str, overrides: Json) -> Json:
    with simulation(case, overrides) as run:
        return run.summary


def study(case: str, overrides: Json) -> Json:
    """What `droopline stability --json` prints."""
    command = [sys.executable, "-P", "-m", "droopline", "stability", case, "--json", "--no-check"]
    command += [f"--set={key}={str(value).lower()}" for key, value in overrides.items()]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout)


def measured(result: Json, key: str) -> list[float]:
    """A metric of every IBR in every interval of a summary."""
    ibrs = (ibr for interval in result["intervals"] for ibr in interval["ibrs"].values())
    return [ibr[key] for ibr in ibrs if ibr[key] is not None]


def span(values: Iterable[float], digits: int = 0) -> str:
    if not (ordered := sorted(values)):
        return "none"
    low, high = (f"{value:.{digits}f}" for value in (ordered[0], ordered[-1]))
    return low if low == high else f"{low} to {high}"


def describe(result: Json) -> str:
    """How a run ended; or its voltages, and its worst THD and inductor current."""
    if result["status"] != "completed":
        return result["reason"]
    return (
        f"{span(measured(result, 'v_peak'))} V,"
        f" THD {max(measured(result, 'thd_percent'), default=float('nan')):.2f} %,"
        f" peak {max(measured(result, 'i_peak_a')):.1f} A"
    )


def print_sections(description: str, *sections: Callable[[], None]) -> None:
    """Call the sections that the command line names, or else all of them."""
    known = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("section", nargs="*", help=f"any of {', '.join(known)}; by default all")
    chosen = parser.parse_args().section
    if unknown := [name for name in chosen if name not in known]:
        parser.error(f"no section is called {unknown[0]}; there are {', '.join(known)}")
    for name in chosen or known:
        print(f"\n{name}: {known[name].__doc__}", flush=True)
        known[name]()
