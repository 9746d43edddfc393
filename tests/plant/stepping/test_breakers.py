"""Breakers that wait for synchronism or for current zero."""

import numpy as np
import pytest
from support import paper_case

import droopline
from droopline.plant.model.microgrid import POLE_ACTIONS, Microgrid
from droopline.plant.replay import replay
from droopline.results.run import recording_of


def tied(tmp_path, duration, source, events, **tables):
    document = paper_case(duration, events) | {"line": [], "load": []} | tables
    document["ibr"] = [{"name": "g", "bus": "pcc", "p_droop": 0, "q_droop": 0}]
    document["source"] = [{"name": "s", "bus": "pcc", "resistance": 1, "inductance": 8e-3} | source]
    run = droopline.run(document, in_process=True, out=tmp_path / "run", report=False)
    assert run.summary["status"] == "completed"
    assert replay(run)[1] == run.summary["digest"]
    return run, {e["action"]: e["step"] for e in recording_of(run).journal}


def slipping(tmp_path, **limits):
    """The source is 90 degrees behind and gains 1 Hz, so it comes within 5 at 85/360 s."""
    frequency = paper_case(1, [])["grid"]["frequency"]
    hertz = float(str(frequency).split()[0]) + 1
    source = {"connected": False, "phase": -90, "frequency": hertz, "sync_angle": 5} | limits
    return tied(tmp_path, 0.26, source, [{"at": 0.05, "connect": "s"}])


def test_it_closes_when_the_angle_is_within_its_limit(tmp_path):
    run, steps = slipping(tmp_path, sync_slip=1.1, sync_voltage=0.02)
    closed = run.time[steps["connect"]]
    assert closed == pytest.approx(85 / 360, abs=0.002)
    assert not run["s.i_a"][: steps["connect"]].any()
    assert [each["start_s"] for each in run.summary["intervals"]] == [0, closed]


@pytest.mark.parametrize(
    "limits", [{"sync_slip": 0.9}, {"sync_voltage": 0.02, "phase_voltage_rms": 200}]
)
def test_it_stays_open_beyond_a_limit_and_says_so(tmp_path, limits):
    run, steps = slipping(tmp_path, **limits)
    assert "connect" not in steps
    assert any("still waiting for synchronism" in each for each in run.summary["warnings"])


@pytest.mark.parametrize("name", ["s", "f", "t"])
def test_each_pole_opens_at_its_own_zero(tmp_path, name):
    waits = {"opening": "current_zero"}
    transformer = {"name": "t", "from": "pcc", "to": "far", "inductance": 1e-3, "phase_shift": 30}
    run, steps = tied(
        tmp_path,
        0.1,
        waits | {"phase": 10},
        [{"at": 0.07, "clear" if name == "f" else "disconnect": name}],
        fault=[{"name": "f", "bus": "far", "resistance": 30, "connected": True} | waits],
        transformer=[transformer | {"from_voltage": 381, "to_voltage": 381} | waits],
    )
    (pole,) = POLE_ACTIONS.keys() & steps.keys()
    first, last = steps[pole], steps["clear" if name == "f" else "disconnect"]
    currents = {p: run[f"{name}.{'io' if name == 't' else 'i'}_{p}"] for p in "abc"}
    peak = max(abs(each[first - 800 : first]).max() for each in currents.values())
    for phase, current in currents.items():
        opened = first if phase == pole[-1] else last
        assert abs(current[opened - 1]) < 0.03 * peak < abs(current[opened - 60 : opened]).max()
        assert abs(current[opened:]).max() < 1e-5 * peak

    # A checkpoint between the two instants resumes with that pole open.
    [(_, _, switching)] = recording_of(run).chunks(0, len(run.time))
    whole, resumed = Microgrid(run.scenario), Microgrid(run.scenario)
    whole.drive(switching[:first])
    whole.switch([(pole, name)])
    whole.drive(switching[first : first + 5])
    resumed.resume(first + 5, whole.circuit.checkpoint(), [(first, (pole, name))])
    rest = switching[first + 5 : last]
    assert np.array_equal(resumed.drive(rest), whole.drive(rest))


def test_two_islands_that_have_drifted_apart_reclose_a_turn_later(tmp_path):
    events = [{"at": 0.1, "disconnect": "tie"}, {"at": 0.3, "connect": "tie"}]
    document = paper_case(4, events)
    document["ibr"] = [{"name": f"g{n}", "bus": f"b{n}"} for n in (1, 2)]
    document["load"] = [{"name": "town", "bus": "b2", "p": 30e3}]
    document["ibr_defaults"] |= {"p_droop": 6e-5, "dc_voltage": 700}
    tie = {"name": "tie", "from": "b1", "to": "b2", "resistance": 0.4, "inductance": 6e-4}
    with pytest.raises(droopline.RunFailed, match=r"out of phase.*sync_angle"):
        droopline.run(document | {"line": [tie]}, in_process=True, out=tmp_path / "a", report=False)
    document["line"] = [tie | {"sync_angle": 1}]
    run = droopline.run(document, in_process=True, out=tmp_path / "b", report=False)
    turn = 2 * np.pi / (6e-5 * 30e3)
    assert run.summary["events"][-1]["time_s"] == pytest.approx(0.1 + turn, abs=0.1)
