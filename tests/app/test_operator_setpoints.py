"""Operators' set-points and IBR breakers, and whether a shadow is ready."""

import runpy

import numpy as np
import pytest
from support import IBRS, PATIENT, ROOT, paper_case, wait_for

import droopline
from droopline.plant.replay import replay
from droopline.scenario import load_scenario
from droopline.scenario.parameters import setpoint_changes

LIVE = {"report": False, "overrides": PATIENT, "pace": "soft"}
WATCHER = """import droopline
class Deaf(droopline.Controller):
    def step(self, m):
        self.record(p_set=m.p_set)
        return 1
class Follows(Deaf):
    takes_setpoints = True
"""


def test_set_points_and_ibr_breakers_are_the_same_as_events(spawn, tmp_path):
    case, events = paper_case("inf"), []
    case["source"] = [
        {"name": "mains", "bus": "bus1", "resistance": 1, "inductance": 0.01, "connected": False}
    ]
    with droopline.start(case, out=tmp_path / "run", **LIVE) as live:
        live.wait_until(0.1)
        for ibr, values, cause in [
            ("mains", {"p_setpoint": 1}, "no IBR is named 'mains'"),
            ("ibr1", {}, "one or more of p_setpoint"),
            ("ibr1", {"p_droop": 1}, "'p_droop' is not a set-point"),
            ("ibr1", {"p_setpoint": "2 Hz"}, "p_setpoint: "),
            ("ibr1", {"p_setpoint": None}, "must be a number"),
            ("ibr1", {"q_setpoint": float("nan")}, "q_setpoint"),
            ("ibr1", {"frequency_setpoint": 0}, "between 0 and 100 Hz"),
        ]:
            with pytest.raises(ValueError, match=cause):
                live.set(ibr, **values)
        at = live.pause()
        spawn("operate", "set", "ibr1", "p_setpoint=2kW", "--broker", live.folder).ends_with(0)
        assert live.set("ibr1", q_setpoint=np.float32(100)) == at
        assert live.status["setpoints"]["ibr1"]["p_setpoint"] == 2000
        events.append({"at": at, "set": "ibr1", "p_setpoint": 2000, "q_setpoint": 100})
        live.resume()
        for action in "disconnect", "connect":
            live.wait_until(events[-1]["at"] + 0.1)
            events.append({"at": getattr(live, action)("ibr3"), action: "ibr3"})
        live.wait_until(events[-1]["at"] + 0.1)
        end = live.stop()
        run = live.wait(60)
    assert replay(run)[1] == run.summary["digest"]
    scripted = case | {"event": events}
    again = droopline.run(scripted, duration=end, in_process=True, out=tmp_path / "b", report=False)
    assert again.summary["digest"] == run.summary["digest"]
    assert run["bus3.v_a"] == pytest.approx(again["bus3.v_a"], abs=1e-3)
    assert len(run.summary["intervals"]) == 4


def test_a_later_event_changes_only_its_own_keys():
    events = [{"at": at, "set": "ibr1", "p_setpoint": at} for at in (1, 2)]
    scenario = load_scenario(paper_case(3, events))
    operated = {"step": 50_000, "p_setpoint": 7, "q_setpoint": 9}
    later = {"step": 80_000, "p_setpoint": 2, "q_setpoint": 9}
    assert setpoint_changes(scenario, scenario.ibrs[0], operated) == [operated, later]


@pytest.mark.slow
def test_shadows_are_judged_and_get_the_set_points(spawn, tmp_path):
    (tmp_path / "mine.py").write_text(WATCHER)
    case = paper_case("inf")
    case["ibr_defaults"]["trip_current"] = "inf"
    with droopline.start(case, out=tmp_path / "run", speed=0.2, **LIVE) as live:

        def shadow(name):
            at = ["--broker", live.address]
            node = spawn("node", "ibr2", "--shadow", "--controller", f"mine.py:{name}", *at)
            wait_for(lambda: live.status["shadowed"], "the shadow")
            return node

        live.wait_until(0.05)
        live.set("ibr2", p_setpoint=500)
        live.pause()
        deaf = shadow("Deaf")
        with pytest.raises(ValueError, match="the shadow of ibr2 cannot take set-points"):
            live.set("ibr2", p_setpoint=1)
        deaf.kill()
        wait_for(lambda: not live.status["shadowed"], "the shadow to go")
        follows = shadow("Follows")
        with pytest.raises(ValueError, match=r"has not locked on.* for 0 ms"):
            live.promote("ibr2")
        live.wait_until(live.resume() + 0.15)
        with pytest.raises(ValueError, match="one switching state for over a cycle"):
            live.promote("ibr2")
        assert not live.status["nodes"]["ibr2"]["ready"]
        live.wait_until(live.promote("ibr2", force=True) + 0.01)
        assert live.status["nodes"]["ibr2"]["driving"].startswith(f"node 3 (process {follows.pid} ")
        changed = live.pause()
        live.set("ibr2", p_setpoint=700)
        live.wait_until(live.resume() + 0.01)
        live.stop()
        run = live.wait(60)
    step = round(changed / 25e-6)
    assert list(run["ibr2.p_set"][step - 1 : step + 1]) == [500, 700]


def test_a_single_state_can_agree_with_a_plan(spawn, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import droopline\n"
        "class Plans(droopline.Controller):\n"
        "    def step(self, m): return droopline.Plan([0, 7] if m.step < 60 else [0, 1])\n"
        "class Holds(droopline.Controller):\n"
        "    def step(self, m): return 7\n"
    )
    case = paper_case(100 * 25e-6)
    case["ibr"][0] |= {"control_period": 2, "controller": f"{tmp_path}/mine.py:Plans"}
    with droopline.start(case, out=tmp_path / "run", external=["ibr1"], **LIVE) as live:
        at = ["--broker", live.address]
        spawn("node", "ibr1", "--shadow", "--controller", "mine.py:Holds", *at)
        wait_for(lambda: live.status.get("shadowed"), "the shadow")
        spawn("node", "ibr1", "--controller", "mine.py:Plans", *at)
        run = live.wait(60)
    assert run.summary["shadows"] == [{"ibr": "ibr1", "compared": 50, "agreed": 30}]


@pytest.mark.slow
def test_the_secondary_controller_restores_frequency_and_voltage(tmp_path):
    example = runpy.run_path(str(ROOT / "examples/secondary_control.py"))
    case = paper_case("inf")
    case["ibr_defaults"]["voltage_setpoint"] = 215
    with droopline.start(case, out=tmp_path / "run", **LIVE) as live:
        example["restore"](live, corrections=4)
        live.stop()
        run = live.wait(60)
    first, *_, last = (interval["ibrs"] for interval in run.summary["intervals"])
    for key, rated in ("frequency_hz", 50), ("v_peak", run.scenario.grid.voltage_peak):
        before, after = (np.mean([each[n][key] for n in IBRS]) - rated for each in (first, last))
        assert abs(after) < 0.1 * abs(before)
