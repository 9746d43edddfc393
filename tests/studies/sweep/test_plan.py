"""A sweep's points, rows, folder and plots, without a cluster."""

import csv
import json

import pytest
from support import paper_case

from droopline.scenario import ScenarioError, load_scenario
from droopline.studies.sweep.folder import OUTCOMES, open_sweep
from droopline.studies.sweep.plan import make_plan
from droopline.studies.sweep.plot import write_plot
from droopline.studies.sweep.point import run_point
from droopline.studies.sweep.runner import Sweep


@pytest.mark.parametrize(
    ("varied", "values"),
    [
        ("run.sample_time=10us, 25 µs,10us", [10e-6, 25e-6]),
        ("ibr.*.link_delay=0..60us:4", [0, 20e-6, 40e-6, 60e-6]),
        ("ibr.*.p_droop=1e-5..1e-3:3:log", [1e-5, 1e-4, 1e-3]),
        ("load.load4.q=-1kvar..1kvar:3", [-1e3, 0, 1e3]),
        ("run.delay_samples=0..2:5", [0, 1, 2]),
        ("run.delay_samples=1,99", [1, 99]),
        ("ibr.*.predictor=Euler,exact", ["euler", "exact"]),
        ("load.load4.connected=true,false", [True, False]),
        ("ibr.*.current_limit=20A,none", [20, "inf"]),
        ("ibr.ibr1.options.gain=1,2.5,soft", [1, 2.5, "soft"]),
        ("load.load1.profile=../a1.csv,../a2.csv", ["../a1.csv", "../a2.csv"]),
    ],
)
def test_values_are_read_as_a_scenario_would_read_them(varied, values):
    assert [point[varied.partition("=")[0]] for point in make_plan([varied]).points] == values


@pytest.mark.parametrize(
    ("varied", "cause"),
    [
        (["run.sample_time"], "KEY=VALUES"),
        (["sample_time=1,2"], "did you mean 'run.sample_time'"),
        (["ibr.*.pdroop=1,2"], "did you mean 'p_droop'"),
        (["run.sample_time=10,20,30us"], "10 would be in s"),
        (["run.sample_time=10..30us:3"], "10 would be in s"),
        (["run.sample_time=10uH,20uH"], "unit must be s"),
        (["run.sample_time=10us..20us"], "needs a count"),
        (["run.sample_time=1,,2"], "missing"),
        (["ibr.*.link_delay=0..1:3:log"], "above 0"),
        (["ibr.*.predictor=best"], "euler"),
        (["run.seed=1", "run.seed=2"], "twice"),
        (["run.seed=1..999:999", "run.duration=1..999:999"], "limit is 100,000"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(varied, cause):
    with pytest.raises(ValueError, match=cause):
        make_plan(varied)


def test_a_random_sample_follows_its_seed_and_its_ranges():
    varied = ["ibr.*.p_droop=1e-6..1e-2:log", "run.delay_samples=0..2", "run.seed=4,9"]
    points = make_plan(varied, 600, seed=1).points
    assert points == make_plan(varied, 600, seed=1).points != make_plan(varied, 600, seed=2).points
    droops, delays, seeds = zip(*(point.values() for point in points), strict=True)
    assert 1e-6 <= min(droops) < max(droops) <= 1e-2
    assert sum(droop < 1e-4 for droop in droops) == pytest.approx(300, abs=40)
    assert [delays.count(n) for n in range(3)] == pytest.approx([200] * 3, abs=40)
    assert set(seeds) == {4, 9}


@pytest.mark.parametrize(
    ("overrides", "outcome", "reason"),
    [
        ({}, "ok", ""),
        ({"ibr.*.link_delay": 25e-6}, "unsettled", "has not settled"),
        ({"ibr.*.link_delay": 75e-6}, "diverged", "THD"),
        ({"ibr.*.link_loss": 1}, "diverged", "0 % of its rating"),
        ({"ibr.*.p_droop": 1e-3}, "tripped", "overcurrent"),
        ({"run.duration": 0.01}, "invalid", "cycle"),
        ({"run.start": "steady", "ibr.*.current_limit": 1}, "invalid", "no steady state"),
        ({"run.record": ["nothing"]}, "invalid", "no channel"),
        ({"ibr.ibr2.connected": False}, "ok", ""),
        ({"ibr.ibr2.controller": "nowhere.at_all:Mine"}, "failed", "could not be loaded"),
    ],
)
def test_every_ending_is_a_row_and_leaves_no_waveforms(tmp_path, overrides, outcome, reason):
    row = run_point(load_scenario(paper_case(0.6), overrides), str(tmp_path))
    assert row["outcome"] == outcome
    assert reason in row["reason"]
    assert not list(tmp_path.iterdir())


def test_a_sweep_with_no_valid_point_is_refused():
    with pytest.raises(ScenarioError, match="load9"):
        Sweep("three_ibr", {}, make_plan(["load.load9.p=1,2"]))
    with pytest.raises(ScenarioError, match="must end"):
        Sweep("three_ibr", {"run.duration": "inf"}, make_plan(["run.seed=1,2"]))
    with pytest.raises(ValueError, match="both set and varied"):
        Sweep("three_ibr", {"run.seed": 1}, make_plan(["run.seed=1,2"]))


def test_a_folder_keeps_whole_rows_and_one_sweep(tmp_path):
    plan = make_plan(["load.load1.name==1+1,b"])
    with open_sweep(tmp_path, {"points": 1}, force=False) as folder:
        folder.add({"point": 0, "outcome": "invalid", "reason": "@two\nlines"})
        with pytest.raises(OSError, match="is running"), open_sweep(tmp_path, {}, force=True):
            pass
    with (tmp_path / "points.jsonl").open("a") as journal:
        journal.write('{"point": 1, "outc')
    with open_sweep(tmp_path, {"points": 1}, force=False) as folder:
        assert list(folder.rows) == [0]
        folder.add({"point": 1, "outcome": "ok"})
        folder.write_table(plan)
    lines = (tmp_path / "points.jsonl").read_text().splitlines()
    assert [json.loads(line)["point"] for line in lines] == [0, 1]
    first, _ = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert (first["load.load1.name"], first["reason"]) == ("'=1+1", "'@two lines")

    other = {"points": 2}
    with pytest.raises(ValueError, match="differs in points"), open_sweep(tmp_path, other, False):
        pass
    with open_sweep(tmp_path, other, force=True) as folder:
        assert not folder.rows
    (tmp_path / "sweep.json").unlink()
    (tmp_path / "notes.txt").touch()
    with pytest.raises(FileExistsError, match="no sweep"), open_sweep(tmp_path, other, force=True):
        pass


@pytest.mark.parametrize(
    ("varied", "samples", "scale"),
    [
        (["ibr.*.p_droop=1e-5..1e-3:7:log"], None, 3.0),
        (["ibr.*.predictor=euler,exact", "ibr.*.current_limit=9,12,inf"], None, None),
        (["ibr.*.p_droop=1e-5..1e-3:log", "run.delay_samples=0..3"], 20, 0.0),
        (["load.load1.p=1kW..3kW", "load.load1.name=$a_$,b", "run.seed=1..5"], 20, 1.5),
    ],
)
def test_any_shape_of_sweep_is_drawn(tmp_path, varied, samples, scale):
    plan = make_plan(varied, samples)
    rows = {
        n: {"outcome": OUTCOMES[n % 6], "thd_percent": scale and scale**n if n % 6 < 3 else None}
        for n in range(len(plan.points))
    }
    write_plot(plan, rows, "thd_percent", tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_controller_that_hangs_is_given_up(tmp_path):
    slow = "import time, droopline\nclass Slow(droopline.Controller):\n"
    slow += "    def step(self, m):\n        time.sleep(0.5)\n        return 0\n"
    (tmp_path / "slow.py").write_text(slow)
    overrides = {"ibr.ibr1.controller": f"{tmp_path}/slow.py:Slow", "run.step_timeout": 0.1}
    row = run_point(load_scenario(paper_case(1), overrides), str(tmp_path))
    assert row["outcome"] == "failed"
    assert "run.step_timeout" in row["reason"]
