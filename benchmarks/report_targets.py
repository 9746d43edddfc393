"""A part of targets.py: what the report adds to the time to an answer."""

import subprocess
import sys
import tempfile
import time

from measuring import judge, medians


def _seconds(flag: str) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-P", "-m", "droopline", "run", flag, "--out", scratch]
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - began


def report() -> None:
    """The whole `droopline run` command, by the wall clock."""
    sides = {"no report": lambda: _seconds("--no-report"), "report": lambda: _seconds("--report")}
    got = medians(sides, "s")
    judge("per cent that the report adds", 100 * (got["report"] / got["no report"] - 1), most=60)


PARTS = (report,)
