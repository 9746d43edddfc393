"""A run that records only some channels."""

import numpy as np
import pytest
from support import paper_case

import droopline
from droopline.plant.replay import replay
from droopline.scenario import ScenarioError, load_scenario
from droopline.studies.steady.forecast import size_warnings


def case(**run):
    case = paper_case(0.06)
    case["run"] |= run
    for bus in "near", "far":
        line = {"name": f"to {bus}", "from": "bus1", "to": bus}
        case["line"].append(line | {"resistance": 0.1, "inductance": 1e-4})
        case["load"].append({"name": f"at {bus}", "bus": bus, "p": 500, "model": "power"})
    return case


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return [
        droopline.run(
            case(**keys), out=tmp_path_factory.mktemp("run"), in_process=True, report=bool(keys)
        )
        for keys in ({}, {"record": ["near.v", "to f*.i_b"]})
    ]


def test_the_chosen_signals_are_kept_whole_and_the_run_is_the_same(runs):
    whole, part = runs
    left_out = {name.rpartition(".")[0] for name in {*whole.channels} - {*part.channels}}
    assert left_out >= {"far", "to near", "at far"} and not left_out & {"near", "to far", "ibr1"}
    assert all(np.array_equal(part[name], whole[name], equal_nan=True) for name in part)
    assert np.load(part.folder / "waveforms.npy").shape[1] == 27 + 6
    assert replay(part)[1] == whole.summary["digest"]


def test_results_say_what_was_not_recorded(runs):
    whole, part = runs
    ours, expected = (run.summary["intervals"][-1] for run in (part, whole))
    assert ours["ibrs"] == expected["ibrs"]
    assert ours["buses"] == {bus: v for bus, v in expected["buses"].items() if bus != "far"}
    assert "loads at far was not checked" in (part.folder / "report.html").read_text()
    assert not any("run.record" in warning for warning in whole.summary["warnings"])
    for read in part.__getitem__, part.to_dataframe, part.plot:
        with pytest.raises(ValueError, match=r"run\.record left some out"):
            read("far.v_a")


@pytest.mark.slow
def test_no_bus_need_be_recorded(tmp_path):
    overrides = {"run.record": "[]", "ibr.*.coupling_inductance": 3e-4}
    run = droopline.run(case(), overrides=overrides, out=tmp_path, in_process=True)
    assert run.summary["intervals"][-1]["buses"] == {}
    assert (run.folder / "report.html").exists()


def test_a_dc_voltage_is_chosen_like_any_channel(tmp_path):
    overrides = {"run.record": "ibr2.*dc*", "ibr.*.dc_capacitance": 1e-3}
    run = droopline.run(case(), overrides=overrides, out=tmp_path, in_process=True, report=False)
    (name,) = (name for name in run if "dc" in name)
    assert run[name] == pytest.approx(run.scenario.ibrs[1].dc_voltage, rel=0.01)
    assert replay(run)[1] == run.summary["digest"]


def test_a_pattern_that_matches_nothing_is_refused():
    with pytest.raises(ValueError, match=r"run\.record: the plant has no channel 'naer\.v'.*near"):
        size_warnings(load_scenario(case(record="naer.v")))
    with pytest.raises(ScenarioError, match="must be names or patterns"):
        load_scenario(case(record=3))
