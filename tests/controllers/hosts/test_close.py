"""A user's controller gets to finish its own files."""

import pytest
from support import PATIENT, paper_case

import droopline

CONTROLLERS = """
import atexit, pathlib, threading, time, droopline
LOG = pathlib.Path(__file__).with_name("log.txt")

class Streams(droopline.Controller):
    def __init__(self, parameters):
        self.file, self.cycle = LOG.open("a"), self
    def step(self, m):
        self.file.write(f"{m.step}\\n")
        return 8

class Saves(droopline.Controller):
    def __init__(self, parameters):
        self.rows = []
    def step(self, m):
        self.rows.append(f"{m.step}\\n")
        return 8
    def close(self):
        with LOG.open("a") as file:
            file.writelines(self.rows)

class SavesSlowlyAtExit(Saves):
    def close(self):
        atexit.register(super().close)
        atexit.register(time.sleep, 3.5)

class Fails(Saves):
    def step(self, m):
        return super().step(m) if m.step < 100 else 1 // 0

class FailsToClose(Saves):
    def close(self):
        raise OSError("no room for the weights")

class NeverCloses(Saves):
    def close(self):
        threading.Event().wait()
"""
LAYOUTS = pytest.mark.parametrize("in_process", [True, False])


@pytest.fixture
def run(tmp_path):
    (tmp_path / "ctl.py").write_text(CONTROLLERS)

    def go(name, in_process, events=(), **keys):
        keys |= PATIENT | {"ibr.ibr2.controller": f"{tmp_path}/ctl.py:{name}"}
        options = {"in_process": in_process, "report": False, "out": tmp_path / "run"}
        return droopline.run(paper_case(0.01, list(events)), overrides=keys, **options)

    return go


def logged(folder):
    return sorted(map(int, (folder / "log.txt").read_text().split()))


@pytest.mark.slow
@LAYOUTS
@pytest.mark.parametrize("name", ["Streams", "Saves"])
def test_every_row_is_written_once_though_the_ibr_leaves_and_returns(
    run, tmp_path, name, in_process
):
    run(name, in_process, [{"at": 0.0025, "disconnect": "ibr2"}, {"at": 0.005, "connect": "ibr2"}])
    assert logged(tmp_path) == [*range(100), *range(200, 400)]


@pytest.mark.slow
def test_a_node_is_given_time_to_exit(run, tmp_path):
    run("SavesSlowlyAtExit", False)
    assert logged(tmp_path) == [*range(400)]


@LAYOUTS
def test_it_is_closed_after_a_failure_too(run, tmp_path, in_process):
    with pytest.raises(droopline.RunFailed, match="ZeroDivisionError"):
        run("Fails", in_process)
    assert logged(tmp_path) == [*range(100)]


@LAYOUTS
def test_a_close_that_raises_is_warned_of(run, in_process):
    summary = droopline.load(run("FailsToClose", in_process).folder).summary
    (warning,) = [each for each in summary["warnings"] if "close()" in each]
    assert summary["status"] == "completed"
    assert warning.startswith("ibr2: ") and "no room for the weights" in warning


@pytest.mark.slow
def test_a_node_that_never_finishes_is_ended_and_warned_of(run):
    warnings = run("NeverCloses", False, **{"run.step_timeout": 0.5}).summary["warnings"]
    assert any(warning.startswith("ibr2: its controller did not finish") for warning in warnings)
