"""Edges inside samples, from the stepping loop to the run folder and everything that reads it."""

import json
import os

import numpy as np
import pytest
from support import IBRS, PATIENT, paper_case, wait_for
from support.modulated import MODULATED

import droopline
from droopline.plant.model import topology
from droopline.plant.replay import replay
from droopline.plant.stepping import recorder
from droopline.plant.stepping.pacing import Pacing
from droopline.results.export.formats import export
from droopline.results.metrics.summary import measure
from droopline.results.report import tabulation
from droopline.results.run import select
from droopline.scenario import load_scenario
from droopline.studies.in_process import LocalRun

TS = 25e-6
EVENTS = [{"at": 0.01, "connect": "load4"}, {"at": 0.02, "disconnect": "ibr3"}]


def run_with(folder, keys=None, case=None, **options):
    options = {"in_process": True, "report": False, "force": True} | options
    overrides = PATIENT | MODULATED | (keys or {})
    return droopline.run(case or paper_case(0.03), overrides=overrides, out=folder, **options)


def assert_replays(run):
    assert run.summary["format"] == 2
    assert replay(run) == (len(run.time), run.summary["digest"])


class Busy(droopline.Controller):
    """As many edges as a sample may have; leg a is up for half of it."""

    def step(self, m):
        return droopline.Plan([0, 1] * 8, np.arange(16) * TS / 16)


@pytest.mark.parametrize("fallback", ["hold", "echo", "block"])
def test_replay_through_events_losses_and_a_drop_out(tmp_path, fallback):
    keys = {"ibr.*.fallback": fallback, "ibr.*.link_loss": 0.05, "ibr.ibr1.link_jitter": "60 us"}
    keys["ibr.ibr2.link_outages"] = [[0.012, 0.03]]
    assert_replays(run_with(tmp_path, keys, paper_case(0.07, EVENTS)))


def test_one_digest_in_every_layout_and_signals_held_between_calls(tmp_path):
    digests = set()
    for layout in {}, {"in_process": False}, {"in_process": False, "transport": "tcp"}:
        run = run_with(tmp_path, {"ibr.*.link_loss": 0.1}, paper_case(0.03, EVENTS), **layout)
        assert_replays(run)
        assert np.array_equal(run["ibr1.asked"], np.arange(1200) // 4 * 4)
        digests.add(run.summary["digest"])
    assert len(digests) == 1


@pytest.mark.parametrize("in_process", [True, False])
def test_built_in_signals_are_held_through_each_period(tmp_path, in_process):
    keys = PATIENT | {"ibr.*.record_signals": True}
    options = {"duration": 0.02, "in_process": in_process, "report": False}
    angle = droopline.run("three_ibr_lan", overrides=keys, out=tmp_path, **options)["ibr2.angle"]
    periods = angle.reshape(100, 8)
    assert (periods == periods[:, :1]).all() and np.diff(periods[:, 0]).all()


def test_replay_of_hard_pacing_and_an_operators_action(tmp_path):
    keys = PATIENT | MODULATED | {"ibr.*.delay_samples": 8}
    options = {"pace": "hard", "speed": 0.02, "report": False}
    with droopline.start(paper_case("inf"), overrides=keys, out=tmp_path, **options) as live:
        live.wait_until(0.005)
        live.wait_until(live.connect("load4") + 0.005)
        live.stop()
        assert_replays(live.wait(60))


def test_a_full_ring_loses_nothing_and_every_reader_sees_the_edges(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_RING_BYTES", 1)
    keys = {"ibr.*.controller": Busy, "ibr.*.control_period": 1, "run.delay_samples": 0}
    run = run_with(tmp_path / "run", keys, paper_case(0.1))
    assert_replays(run)
    times, states = run.edges("ibr2")
    assert times == pytest.approx(np.arange(64_000) * TS / 16, abs=1e-12)
    assert np.array_equal(states, np.arange(64_000) % 2)
    assert np.array_equal(run.edges("ibr2", "1 ms", "2 ms")[0], times[640:1280])
    assert (run["ibr2.duty_a"] == 0.5).all() and not run["ibr2.duty_b"].any()
    assert run.metrics["switching_hz"].tolist() == pytest.approx([8 / TS / 3] * 3)
    (line,) = run.plot("ibr2.s_a", end="1 ms").axes[0].lines
    assert np.array_equal(line.get_xdata()[:-1], times[:640])
    export(select(run, end="1 ms"), run.scenario, tmp_path / "all.csv")
    table = np.genfromtxt(tmp_path / "all.csv", delimiter=",", names=True)
    assert (table["ibr3duty_a"] == 0.5).all()
    assert not any("duty" in name for name in select(run, "ibr1.*").names)
    with pytest.raises(ValueError, match="no IBR 'ibr9'"):
        run.edges("ibr9")


def test_a_run_without_edges_is_as_it_was(tmp_path):
    run_with(tmp_path)
    keys = {"ibr.ibr1.link_outages": [[0.002, 0.001]], "ibr.ibr1.fallback": "block"}
    options = {"in_process": True, "report": False, "force": True}
    run = droopline.run(paper_case(0.01), overrides=keys, out=tmp_path, **options)
    assert run.summary["format"] == 1 and not list(tmp_path.glob("edges*"))
    assert "ibr1.duty_a" not in run.channels
    legs = run["ibr1.s_a"]
    assert (legs < 0).any()
    assert np.array_equal(run["ibr1.duty_a"], np.where(legs < 0, np.nan, legs), equal_nan=True)


def test_an_endless_run_drops_edges_with_their_segments(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_SEGMENT_BYTES", 100_000)
    local = LocalRun(load_scenario(paper_case("inf"), MODULATED), tmp_path)
    session = local.session
    local.step_through(lambda: session.loop.produced > 2000 and session.end("stopped"))
    run = local.conclude()
    assert run.time[0] > 0 and len(list(tmp_path.glob("edges*"))) <= 2
    assert_replays(run)


def test_a_killed_run_keeps_its_edges(tmp_path, spawn):
    keys = [f"--set={key}={value}" for key, value in MODULATED.items()]
    process = spawn("run", "three_ibr", "--in-process", "--duration=60", "--out=run", *keys)
    waveforms = tmp_path / "run" / "waveforms.npy"
    wait_for(lambda: waveforms.exists() and waveforms.stat().st_size > 500_000, "samples")
    process.kill()
    process.wait(60)
    run = droopline.load(tmp_path / "run")
    assert (run.summary["format"], run.summary["status"]) == (2, "incomplete")
    assert replay(run)[0] == len(run.time) > 0


def test_a_file_of_edges_that_is_cut_edited_or_missing(tmp_path):
    run_with(tmp_path)
    path = tmp_path / "edges.npy"
    whole = np.load(path)

    def replay_with(edges):
        np.save(path, edges)
        return replay(droopline.load(tmp_path))

    for column, value in (0, -1), (1, 3), (2, 0), (2, 4096), (3, 8):
        edited = whole.copy()
        edited[500, column] = value
        with pytest.raises(ValueError, match=r"edges\.npy is damaged"):
            replay_with(edited)
    for edited in whole[:500], whole[::-1].copy(), whole[:, :3], whole.astype(float):
        with pytest.raises(ValueError, match=r"edges\.npy is damaged"):
            replay_with(edited)
    edited = whole.copy()
    edited[500, 3] ^= 1
    with pytest.raises(
        RuntimeError, match=f"differs from the recording at step {whole[500, 0] + 1}"
    ):
        replay_with(edited)

    np.save(path, whole)
    os.truncate(path, path.stat().st_size - whole[1000:].nbytes + 5)
    run = droopline.load(tmp_path)
    assert run.summary["status"] == "incomplete" and len(run.time) == whole[999, 0]
    assert measure(run)["intervals"][0]["ibrs"]["ibr1"]["switching_hz"] > 0

    path.unlink()
    run = droopline.load(tmp_path)
    assert len(run["ibr1.v_a"]) == 1200
    for reader in replay, measure, lambda run: run.edges("ibr1"), lambda run: run["ibr1.duty_a"]:
        with pytest.raises(ValueError, match=r"has no edges\.npy"):
            reader(run)


@pytest.mark.parametrize(
    ("keys", "pace", "tables"),
    [
        ({}, "none", 0),
        ({}, "hard", 0),
        (MODULATED, "none", 3),
        ({"ibr.ibr1.control_period": 4}, "soft", 3),
    ],
)
def test_tables_are_prepared_only_where_edges_are_expected(
    tmp_path, monkeypatch, keys, pace, tables
):
    built, build = [], topology.edge_responses
    monkeypatch.setattr(topology, "edge_responses", lambda *given: built.append(1) or build(*given))
    local = LocalRun(load_scenario(paper_case(0.03, EVENTS), keys), tmp_path, Pacing(pace))
    local.session.recorder.writer.close()
    assert len(built) == tables


def test_a_filter_too_fast_for_the_table_is_warned_of(tmp_path):
    def warned(keys):
        warnings = run_with(tmp_path, keys, paper_case(0.002)).summary["warnings"]
        return any("edge inside a sample may be off" in warning for warning in warnings)

    assert warned({"ibr.ibr1.filter_capacitance": "5 nF"}) and not warned({})


def test_thd_of_ripple_that_is_synchronous_with_the_samples(tmp_path):
    """A carrier of four samples, against the same edges sampled eight times as often."""
    case = paper_case(0.5) | {"line": [], "load": [{"name": "r", "bus": "bus1", "p": 5000}]}
    case["ibr"], found = case["ibr"][:1], []
    for parts in 1, 8:
        keys = {"run.sample_time": TS / parts, "run.delay_samples": 0}
        found.append(run_with(tmp_path, keys, case).summary["intervals"][0]["ibrs"]["ibr1"])
        print(json.dumps(found[-1]))
    coarse, fine = found
    assert coarse["switching_hz"] == pytest.approx(10_000, rel=1e-3)
    assert coarse["thd_percent"] == pytest.approx(fine["thd_percent"], rel=0.05)


def test_each_ibr_has_its_own_deadline_and_simulated_losses_are_reported(tmp_path):
    keys = {"ibr.ibr1.delay_samples": 0, "ibr.ibr2.delay_samples": 8, "ibr.ibr3.fallback": "block"}
    run = run_with(tmp_path, keys, paper_case(0.002), pace="soft", speed=0.5)
    nodes = run.summary["timing"]["nodes"]
    assert [nodes[name]["deadline_us"] for name in IBRS] == [45, 400, 50]
    assert tabulation.latency_table(run.summary, 8).groups[0][1][1].cells[4] == "400.0"

    run = run_with(tmp_path, keys | {"ibr.ibr3.link_outages": [[0.01, 0.003]]})
    assert run.summary["timing"]["nodes"]["ibr3"]["deadline_us"] is None
    assert list(tabulation.describe_control(run.scenario, run.summary))[2] == (
        "ibr3: control period 100 µs, delay 1 sample, fallback block; 10 % of samples missed."
    )
