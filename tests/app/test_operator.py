"""Operators' actions, hot swap, endless runs, and replaying all of them."""

import json

import numpy as np
import pytest
from support import IBRS, PATIENT, paper_case, wait_for

import droopline
from droopline.plant.replay import replay
from droopline.plant.stepping import recorder

LIVE = {"report": False, "overrides": PATIENT, "pace": "soft"}


def journal(run):
    return [json.loads(line) for line in (run.folder / "journal.jsonl").read_text().splitlines()]


@pytest.mark.slow
def test_an_action_is_the_same_as_an_event_at_its_step(spawn, tmp_path):
    case = paper_case("inf")
    case["fault"] = [{"name": "short", "bus": "bus1", "resistance": 40, "phases": "ab"}]
    events = []
    with droopline.start(case, out=tmp_path / "run", **LIVE) as live:
        live.wait_until(0.05)
        actions = [("connect", "load4"), ("apply", "short"), ("clear", "short")]
        for action, target in [*actions, ("disconnect", "line1")]:
            events.append({"at": getattr(live, action)(target), action: target})
        for action, target, cause in [
            ("connect", "load9", "no .*load, line.* or IBR is named 'load9'"),
            ("apply", "load1", "no fault is named"),
            ("promote", "ibr1", "has no shadow"),
        ]:
            with pytest.raises(ValueError, match=cause):
                getattr(live, action)(target)
        paused = live.pause()
        spawn("operate", "disconnect", "load2", "--broker", live.folder).ends_with(0)
        events.append({"at": paused, "disconnect": "load2"})
        with droopline.connect(live.folder, timeout=60) as second:
            assert second.resume() == paused
        live.wait_until(paused + 0.05)
        end = live.stop()
        run = live.wait(60)
        with pytest.raises(RuntimeError, match="has ended"):
            live.pause()
    assert run.summary["steps"] == round(end / 25e-6)
    assert replay(run)[1] == run.summary["digest"]
    scripted = case | {"event": events}
    again = droopline.run(scripted, duration=end, in_process=True, out=tmp_path / "b", report=False)
    assert again.summary["digest"] == run.summary["digest"]


def test_a_shadow_takes_over_and_hands_back(spawn, tmp_path):
    case = paper_case("inf", [{"at": 0, "connect": "load4"}])
    with droopline.start(case, out=tmp_path / "run", **LIVE) as live:
        live.wait_until(0.4)
        shadow = spawn("node", "ibr2", "--shadow", "--broker", live.address)
        wait_for(lambda: live.status["shadowed"] == ["ibr2"], "the shadow")
        wait_for(lambda: live.status["nodes"]["ibr2"]["ready"], "the shadow to lock on")
        live.wait_until(live.promote("ibr2") + 0.5)
        live.wait_until(live.promote("ibr2") + 0.3)
        shadow.kill()  # no longer in control, so the run does not mind
        wait_for(lambda: not live.status["shadowed"], "the shadow to go")
        live.stop()
        run = live.wait(60)
    assert [entry["action"] for entry in journal(run)] == ["shadow", "promote", "promote", "stop"]
    before, during, _ = (interval["ibrs"] for interval in run.summary["intervals"])
    assert during["ibr2"]["p_w"] == pytest.approx(2313.6, rel=0.03)
    for name in IBRS:
        peak = max(np.abs(run[f"{name}.i_{phase}"][run.time > 0.4]).max() for phase in "abc")
        assert peak < 2 * before[name]["i_peak_a"]
    (compared,) = run.summary["shadows"]
    assert 0 < compared["agreed"] <= compared["compared"]
    assert replay(run)[1] == run.summary["digest"]


def test_a_shadows_decisions_are_not_applied(spawn, tmp_path):
    (tmp_path / "stuck.py").write_text(
        "import droopline\nclass Stuck(droopline.Controller):\n    def step(self, m): return 1\n"
    )
    case = paper_case(0.05)
    with droopline.start(case, out=tmp_path / "run", external=["ibr1"], **LIVE) as live:
        at = ["--broker", live.address]
        spawn("node", "ibr2", "--shadow", "--controller", "stuck.py:Stuck", *at)
        wait_for(lambda: live.status.get("shadowed"), "the shadow")
        spawn("node", "ibr1", *at)
        run = live.wait(60)
    alone = droopline.run(case, in_process=True, out=tmp_path / "alone", report=False)
    assert run.summary["digest"] == alone.summary["digest"]
    ones = (run["ibr2.s_a"] == 1) & (run["ibr2.s_b"] == 0) & (run["ibr2.s_c"] == 0)
    assert run.summary["shadows"] == [{"ibr": "ibr2", "compared": 1999, "agreed": ones.sum()}]


def test_an_endless_run_keeps_two_segments_and_replays(monkeypatch, tmp_path):
    monkeypatch.setattr(recorder, "_SEGMENT_BYTES", 400_000)
    case = paper_case("inf", [{"at": 0.03, "connect": "load4"}, {"at": 0.5, "apply": "short"}])
    case["load"][0]["model"] = "power"
    case["fault"] = [{"name": "short", "bus": "bus1", "resistance": 0.01}]
    with pytest.raises(droopline.RunFailed, match="tripped") as failure:
        droopline.run(case, in_process=True, out=tmp_path / "run", report=False)
    run = failure.value.run
    assert run.summary["steps"] > 20_000
    assert run.time[0] > 0.3
    assert sum(path.stat().st_size for path in run.folder.iterdir()) < 850_000
    assert replay(run) == (len(run.time), run.summary["digest"])


@pytest.mark.parametrize("name", ["switching.npy", "waveforms.npy", "summary.json"])
def test_replay_fails_on_a_changed_folder(name, spawn, tmp_path):
    run = droopline.run(duration=0.02, in_process=True, out=tmp_path / "run", report=False)
    if name == "summary.json":
        (run.folder / name).write_text(json.dumps(run.summary | {"digest": "0" * 32}))
    else:
        array = np.load(run.folder / name, mmap_mode="r+")
        array.view(np.uint8)[500, 0] ^= 1
        array.flush()
    spawn("replay", "run").ends_with(3, "differs")
