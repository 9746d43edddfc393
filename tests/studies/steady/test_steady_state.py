"""The phasor prediction, against published figures, an independent solver and switching runs."""

import json
import re

import pytest
from support import IBRS, PHASOR_TABLE, paper_case, phasor
from support.grids import random_grid

import droopline
from droopline import reporting
from droopline.results.report import page
from droopline.scenario import load_scenario
from droopline.studies.steady import prediction as module
from droopline.studies.steady.conditions import conditions, planned_spans
from droopline.studies.steady.prediction import predict_intervals, steady_state


def predict(source, overrides=None, journal=()):
    scenario = load_scenario(source, overrides)
    each = conditions(scenario, planned_spans(scenario), journal)
    return [steady_state(scenario, condition) for condition in each]


def assert_close(found, wanted, **tolerances):
    assert found.keys() == wanted.keys()
    for name, figures in wanted.items():
        for key, value in figures.items():
            close = pytest.approx(value, abs=tolerances.get(key, 1e-4))
            assert found[name][key] == close, (name, key)


def test_the_papers_case_matches_its_table_to_the_last_digit():
    for state, wanted in zip(predict("three_ibr"), PHASOR_TABLE, strict=True):
        assert_close(state.ibrs, wanted, p_w=0.05, q_var=0.05, v_peak=0.005, frequency_hz=5e-6)


def test_the_pogaku_case_matches_its_figures():
    wanted = {
        name: {"p_w": 4347.9, "q_var": q, "frequency_hz": 49.93495}
        for name, q in zip(IBRS, (18.7, -533.0, 593.5), strict=True)
    }
    assert_close(predict("pogaku")[0].ibrs, wanted, p_w=0.05, q_var=0.05, frequency_hz=5e-6)


@pytest.mark.parametrize("seed", range(8))
def test_random_grids_match_an_independent_solver(seed):
    case = random_grid(seed)
    case["ibr"][0] |= {"virtual_resistance": 0.3, "virtual_inductance": 1e-3, "p_setpoint": 400}
    case["ibr"][1] |= {"coupling_inductance": 4e-4, "coupling_resistance": 0.05, "q_setpoint": -90}
    case["ibr"].append(case["ibr"][0] | {"name": "twin", "q_droop": 5e-3})
    case["line"].append(case["line"][0] | {"name": "spur", "to": "far"})
    case["load"].append({"name": "drive", "bus": "far", "p": 900, "q": 300, "model": "power"})
    case["capacitor"] = [{"name": "bank", "bus": "bus1", "capacitance": 8e-6}]
    scenario = load_scenario(case)
    wanted = phasor.steady_state(scenario, scenario.initially_connected())
    assert_close(predict(case)[0].ibrs, wanted)


def test_each_interval_of_an_eventful_run_is_predicted(tmp_path):
    case = paper_case(
        4.8,
        [
            {"at": 1.2, "connect": "skewed"},
            {"at": 1.2, "set": "ibr1", "voltage_setpoint": 221, "frequency_setpoint": 50.01},
            {"at": 2.4, "disconnect": "line2"},
            {"at": 2.4, "disconnect": "spur"},
            {"at": 3.6, "disconnect": "ibr2"},
        ],
    )
    case["ibr_defaults"] |= {"virtual_resistance": 0.05, "virtual_inductance": 2e-4}
    case["line"].append(case["line"][0] | {"name": "spur", "to": "far"})
    case["load"] += [
        {"name": "skewed", "bus": "far", "p": 1500, "q": 300, "phases": "ca", "connected": False},
        {"name": "shift", "bus": "bus3", "profile": [[1.2, 500, 0], [1.3, 1500, 200]]},
    ]
    run = droopline.run(case, out=tmp_path / "run", in_process=True, report=False)
    intervals = run.summary["intervals"]
    predicted = predict_intervals(run, intervals)
    assert [sorted(each) for each in predicted] == [IBRS, IBRS, IBRS, ["ibr1", "ibr3"]]
    for interval, figures, state in zip(intervals, predicted, predict(case), strict=True):
        measured = {name: interval["ibrs"][name] for name in figures}
        assert_close(measured, figures, p_w=20, q_var=15, v_peak=0.1, frequency_hz=3e-4)
        for bus, level in state.buses.items():
            assert interval["buses"][bus]["v_peak"] == pytest.approx(level, abs=0.1)
    assert state.buses["far"] == 0


def test_an_ibr_without_its_node_is_a_capacitor():
    lost = [{"step": 0, "action": "lost", "target": "ibr2"}]
    case = paper_case(1)
    del case["ibr"][1]
    case["capacitor"] = [{"name": "filter", "bus": "bus2", "capacitance": 50e-6}]
    scenario = load_scenario(case)
    wanted = phasor.steady_state(scenario, scenario.initially_connected())
    assert_close(predict(paper_case(1), journal=lost)[0].ibrs, wanted)
    back = [*lost, {"step": 0, "action": "joined", "target": "ibr2"}]
    assert list(predict(paper_case(1), journal=back)[0].ibrs) == IBRS


def test_a_lone_ibr_with_nothing_to_feed_sits_at_its_set_points():
    case = paper_case(float("inf")) | {"line": [], "load": []}
    del case["ibr"][1:]
    wanted = {"p_w": 0, "q_var": 0, "v_peak": 220 * 2**0.5, "frequency_hz": 50}
    assert_close(predict(case)[0].ibrs, {"ibr1": wanted})


@pytest.mark.parametrize(
    ("overrides", "why"),
    [
        ({"ibr.ibr2.controller": "nowhere.at_all:Mine"}, "ibr2 is not a built-in"),
        ({"ibr.*.p_droop": 0}, "no p_droop"),
        ({"ibr.ibr2.inner_loop": "nowhere.at_all:Mine"}, "ibr2 is not a built-in"),
        ({"ibr.*.q_droop": 0, "ibr.ibr2.bus": "bus1"}, "no solution"),
        ({"ibr.*.q_droop": 0, "ibr.ibr2.bus": "bus1", "ibr.ibr2.p_droop": 3e-5}, "no solution"),
        ({"ibr.ibr3.current_limit": 4}, "ibr3 would need .* current_limit"),
        ({"ibr.*.dc_voltage": 400}, "would need .* V peak"),
        ({"ibr.ibr1.frequency_setpoint": 54, "line.*.inductance": 0.05}, "no solution"),
    ],
)
def test_it_says_why_there_is_no_prediction(overrides, why):
    (state,) = predict(paper_case(1), overrides)
    assert not state.ibrs
    assert re.search(why, *state.unpredicted)


def test_a_fault_spoils_only_its_own_island_and_interval():
    before, during, after = predict("fault", {"line.*.connected": False})
    assert list(before.ibrs) == list(after.ibrs) == IBRS
    assert len(during.ibrs) == 2
    assert during.unpredicted == ["a fault is applied (short)"]


@pytest.fixture
def short_run(tmp_path):
    events = [{"at": 0.02, "connect": "load4"}, {"at": 0.03, "disconnect": "load1"}]
    events += [{"at": 0.05, "disconnect": "load2"}]
    return droopline.run(
        paper_case(0.08, events), out=tmp_path / "run", in_process=True, report=False
    )


def test_a_report_shows_the_prediction_and_runs_no_code_of_the_folder(short_run, tmp_path):
    assert "(1657.2)" in reporting.make_report(short_run).read_text()

    code = tmp_path / "theirs.py"
    code.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    path = short_run.folder / "scenario.toml"
    path.write_text(path.read_text().replace('"droop_mpc"', json.dumps(f"{code}:Theirs")))
    theirs = droopline.load(short_run.folder)
    assert predict_intervals(theirs, theirs.summary["intervals"]) == [None] * 4
    assert not (tmp_path / "ran").exists()


def test_a_report_survives_a_prediction_that_fails(short_run, monkeypatch):
    monkeypatch.setattr(module, "solve", lambda island: 1 / 0)
    monkeypatch.setattr(page, "write_report", lambda run, predicted, fork: predicted or "written")
    assert reporting.make_report(short_run) == "written"


def test_the_work_for_a_report_is_bounded_and_goes_to_the_longest_intervals(short_run, monkeypatch):
    monkeypatch.setattr(module, "_MOST_WORK", 0)
    predicted = predict_intervals(short_run, short_run.summary["intervals"])
    assert [bool(each) for each in predicted] == [True, False, True, True]
