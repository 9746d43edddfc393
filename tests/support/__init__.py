"""What many tests share: the paper's case and its right answers, and handling processes."""

import os
import re
import shutil
import subprocess
import sys
import time
import tomllib
from importlib.resources import files
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[2]
DROOPLINE = [sys.executable, "-P", "-m", "droopline"]
IBRS = ["ibr1", "ibr2", "ibr3"]

# A loaded test machine may starve a healthy node for longer than the default allows.
PATIENT = {"run.node_timeout": 20}

# A ResourceWarning comes when garbage is collected, so it may be about any earlier test's file.
no_warnings = pytest.mark.filterwarnings("error", "default::ResourceWarning")


def _settled(frequency, p, q, v):
    return {
        name: {"frequency_hz": frequency, "p_w": p, "q_var": q[n], "v_peak": v[n]}
        for n, name in enumerate(IBRS)
    }


# The phasor solution of the paper's case, in its three intervals.
_LIGHT = _settled(49.98417, 1657.2, (109.8, 176.1, 312.2), (310.69, 310.42, 309.88))
_HEAVY = _settled(49.97791, 2313.6, (83.5, 218.7, 496.5), (310.79, 310.25, 309.14))
PHASOR_TABLE = [_LIGHT, _HEAVY, _LIGHT]


def assert_settled(interval, expected, peak_current=20.0):
    for name, wanted in expected.items():
        measured = interval["ibrs"][name]
        assert measured["p_w"] == pytest.approx(wanted["p_w"], rel=0.015), name
        assert measured["q_var"] == pytest.approx(wanted["q_var"], abs=15), name
        assert measured["v_peak"] == pytest.approx(wanted["v_peak"], abs=0.3), name
        assert measured["frequency_hz"] == pytest.approx(wanted["frequency_hz"], abs=1e-3), name
        assert measured["thd_percent"] < 0.5, name
        assert measured["i_peak_a"] < peak_current, name


def assert_paper_result(summary):
    assert summary["status"] == "completed"
    for interval, expected in zip(summary["intervals"], PHASOR_TABLE, strict=True):
        assert_settled(interval, expected)


def paper_case(duration=None, events=None):
    """The bundled case as a mapping to change."""
    case = tomllib.loads((files("droopline.scenario") / "cases" / "three_ibr.toml").read_text())
    if duration is not None:
        case["run"]["duration"] = duration
        case["event"] = []
    if events is not None:
        case["event"] = events
    return case


def require_tools(*names):
    """Skip for a user who lacks a system tool; in CI that is a failure."""
    if missing := [name for name in names if not shutil.which(name)]:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"needs {', '.join(missing)}")


def wait_for(condition, what, timeout=60.0):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return value


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Process(subprocess.Popen):
    """Made by the `spawn` fixture."""

    log: Path

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def expect(self, pattern, timeout=60.0):
        """The match, once the process has printed it."""

        def found():
            ended = self.poll() is not None
            match = re.search(pattern, self.output)
            assert match or not ended, f"ended without {pattern!r}:\n{self.output}"
            return match

        return wait_for(found, repr(pattern), timeout)

    def ends_with(self, status, pattern="", timeout=120.0):
        assert self.wait(timeout) == status, self.output
        assert re.search(pattern, self.output), self.output

    def children(self):
        return psutil.Process(self.pid).children(recursive=True)

    def role(self, *words):
        """The launched process with these words in its command, such as "node", "ibr2"."""

        def find():
            return [child for child in self.children() if set(words) <= set(child.cmdline())]

        return wait_for(find, " ".join(words))[0]
