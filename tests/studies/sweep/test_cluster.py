"""`droopline sweep` on real Dask clusters, all on loopback."""

import csv
import json
import os
import signal
import socket
import sys

import psutil
import pytest
from click.testing import CliRunner
from support import is_gone, paper_case, wait_for
from support.dask_cluster import start_cluster

import droopline
from droopline.commands.sweep import command
from droopline.scenario.document import document_to_toml
from droopline.studies.sweep import cluster

distributed = pytest.importorskip("distributed")

# Notes each point that it starts. Of its modes, "wait" goes on only once the file `go` exists.
CONTROLLER = """
import os, pathlib, time
import droopline

here = pathlib.Path(__file__).parent

class Mine(droopline.Controller):
    def __init__(self, parameters):
        mode = parameters.options["mode"]
        with (here / "started").open("a") as log:
            log.write(f"{mode} {os.getpid()} {os.environ.get('OPENBLAS_NUM_THREADS')}\\n")
        if mode == "crash" and not (here / "go").exists():
            os._exit(1)
        deadline = time.monotonic() + 100
        while mode.startswith("wait") and not (here / "go").exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)

    def step(self, measurement):
        return 8
"""


@pytest.fixture
def own_controller(tmp_path):
    case = paper_case(0.06)
    case["ibr"][0]["controller"] = "mine.py:Mine"
    (tmp_path / "mine.py").write_text(CONTROLLER)
    (tmp_path / "case.toml").write_text(document_to_toml(case))
    (tmp_path / "started").touch()
    return lambda: [line.split() for line in (tmp_path / "started").read_text().splitlines()]


def table(folder):
    return list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))


def invoke(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.slow
def test_an_existing_cluster_of_two_workers(spawn, tmp_path, own_controller):
    address, scheduler, workers = start_cluster(spawn, tmp_path / "workers")
    out = tmp_path / "grid"
    sweep = "three_ibr", "--duration", 0.6, "--scheduler", address, "--out", out
    varied = "--vary", "run.sample_time=25us,-1us", "--vary", "ibr.*.link_delay=0,75us,300us"
    assert "1 ok, 1 diverged, 1 tripped, 3 invalid" in invoke(*sweep, *varied).stdout
    rows = table(out)
    assert [row["outcome"] for row in rows] == ["ok", "diverged", "tripped", *["invalid"] * 3]
    assert [float(row["ibr.*.link_delay"]) for row in rows] == [0, 75e-6, 300e-6] * 2
    assert "run.sample_time" in rows[-1]["reason"]
    alone = droopline.run(duration=0.6, in_process=True, report=False, out=tmp_path / "alone")
    assert rows[0]["digest"] == alone.summary["digest"]
    settled = alone.summary["intervals"][0]["ibrs"].values()
    for key in "thd_percent", "thd50_percent":
        assert float(rows[0][key]) == max(ibr[key] for ibr in settled)
    assert (out / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert not list(tmp_path.glob("workers/**/*.npy"))

    # Both workers hold a point at once; then the scheduler goes.
    varied = "--vary", "ibr.ibr1.options.mode=wait1,wait2"
    cut_off = spawn("sweep", "case.toml", *varied, "--scheduler", address)
    wait_for(lambda: len(own_controller()) == 2, "two points")
    assert {int(pid) for _, pid, _ in own_controller()} == {worker.pid for worker in workers}
    scheduler.kill()
    cut_off.ends_with(3, "scheduler was lost")
    assert not table(tmp_path / "sweep")


@pytest.mark.slow
def test_a_local_sweep_stays_on_loopback_and_resumes(spawn, tmp_path, own_controller, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    out, journal = tmp_path / "sweep", tmp_path / "sweep" / "points.jsonl"
    sweep = "case.toml", "--vary", "ibr.ibr1.options.mode=a,b,wait", "--workers", 1
    first = spawn("sweep", *sweep, start_new_session=True)
    first.expect("2 of 3 points")
    wait_for(lambda: len(own_controller()) == 3, "the third point")
    family = [psutil.Process(first.pid), *first.children()]
    sockets = [c for process in family for c in process.net_connections() if c.status == "LISTEN"]
    assert {listening.laddr.ip for listening in sockets} == {"127.0.0.1"}
    os.killpg(first.pid, signal.SIGINT)  # as a terminal does
    first.ends_with(130, "2 of 3 points are kept")
    assert "Traceback" not in first.output
    wait_for(lambda: all(map(is_gone, family)), "the workers to end")
    assert len(table(out)) == 2
    kept = journal.read_text()

    monkeypatch.chdir(tmp_path)
    for other, cause in (("--duration", 1), "scenario"), (("--vary", "run.seed=1,2"), "axes"):
        with pytest.raises(ValueError, match=f"different sweep .*{cause}"):
            invoke(*sweep, *other)
    (tmp_path / "mine.py").write_text(CONTROLLER + "\nGAIN = 2")
    with pytest.raises(ValueError, match="different sweep"):
        invoke(*sweep)
    (tmp_path / "mine.py").write_text(CONTROLLER)

    (tmp_path / "go").touch()
    spawn("sweep", *sweep).ends_with(0, "Resuming: 2 of 3")
    assert [mode for mode, _, _ in own_controller()] == ["a", "b", "wait", "wait"]
    assert {threads for _, _, threads in own_controller()} == {"1"}
    assert journal.read_text().startswith(kept)
    assert [row["point"] for row in table(out)] == ["0", "1", "2"]
    assert len(list(out.iterdir())) == 4


@pytest.mark.slow
def test_a_point_that_kills_its_worker_is_a_row(spawn, tmp_path, own_controller):
    varied = "--vary", "ibr.ibr1.options.mode=a,crash,b"
    spawn("sweep", "case.toml", *varied, "--workers", 1).ends_with(0, "1 failed")
    rows = map(json.loads, (tmp_path / "sweep" / "points.jsonl").read_text().splitlines())
    (failed,) = (row for row in rows if row["outcome"] == "failed")
    assert (failed["point"], failed["reason"]) == (1, "each worker that ran it died")


def test_no_scheduler_and_no_dask_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    sweep = "--vary", "run.seed=1,2", "--out", tmp_path
    with socket.socket() as ours, pytest.raises(OSError, match="no Dask scheduler answers"):
        ours.bind(("127.0.0.1", 0))  # and never listens
        invoke(*sweep, "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"droopline\[sweep\]"):
        invoke(*sweep)
