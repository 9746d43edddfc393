import json
import shutil
from dataclasses import replace

import pytest
from click.testing import CliRunner
from support import ROOT, paper_case, wait_for
from support.dask_cluster import start_cluster
from support.verdicts import examine, is_lost, simulate

import droopline
from droopline.commands.tune import command
from droopline.scenario import load_scenario
from droopline.scenario.reading.loading import read_document
from droopline.studies.tuning import scenario_file
from droopline.studies.tuning.gains import TUNED, gains_of, starts, with_gains
from droopline.studies.tuning.linear import UNSTABLE, LinearModel
from droopline.studies.tuning.trial import Trial, run_trial, shortened
from droopline.studies.tuning.tuner import Judged

PAIR = """
format = 1
grid = { phase_voltage_rms = "220 V", frequency = "50 Hz" }
run = { duration = "1 s", sample_time = "50 us" }
ibr = [{ name = "a", bus = "bus" }, { name = "b", bus = "bus", filter_inductance = "4 mH" }]
load = [{ name = "load", bus = "bus", profile = "load.csv" }]

[ibr_defaults]
dc_voltage = "650 V"
filter_inductance = "3.5 mH"
filter_resistance = 0.1
filter_capacitance = "50 uF"
coupling_inductance = "0.3 mH"
p_droop = 3e-4
q_droop = 2e-3
"""


@pytest.fixture
def pair(tmp_path):
    """Two IBRs with no resistance between them, which the default gains lose."""
    (tmp_path / "load.csv").write_text("time,p\n0,2000\n0.1,3000\n")
    (tmp_path / "pair.toml").write_text(PAIR)
    return tmp_path / "pair.toml"


def alone(**keys):
    case = paper_case(1, [])
    case["run"]["sample_time"] = 50e-6
    return case | {"ibr": [case["ibr"][0] | keys], "line": [], "load": case["load"][:1]}


def test_a_lost_pair_is_cured_in_a_file_that_runs_from_another_folder(pair, tmp_path):
    (out := tmp_path / "elsewhere" / "tuned.toml").parent.mkdir()
    result = droopline.tune(pair, out=out, effort=0.05, keep=["voltage_ki"])
    assert result.outcome == "tuned" and result["trouble"]
    assert "THD (%)" in out.read_text() and '"3.5 mH"' in out.read_text()
    given, tuned = load_scenario(pair), load_scenario(out)
    assert tuned == load_scenario(pair, result.overrides) and not tuned.warnings
    assert with_gains(tuned, gains_of(given, (), ["voltage_ki"])) == given
    assert tuned.ibrs[0].voltage_kp != given.ibrs[0].voltage_kp  # which voltage_ki would follow
    assert is_lost(simulate(pair, {}, tmp_path / "before"))
    small = {"ibr.a.filter_inductance": 2.8e-3, "ibr.a.model_inductance": 3.5e-3}
    small |= {"ibr.*.filter_capacitance": 40e-6, "ibr.*.model_capacitance": 50e-6}
    assert not is_lost(simulate(out, small, tmp_path / "after"))
    assert examine(out)["verdict"] == "stable"


def test_the_search_repeats_improves_and_keeps_the_shares_of_a_freed_droop(pair):
    scenario = load_scenario(pair, {"ibr.b.p_droop": 2e-4})
    begun = starts(scenario, gains_of(scenario, ["p_droop"], ()))
    first, again = (LinearModel(scenario).search(begun, 0.075)[0] for _ in range(2))
    model = LinearModel(scenario)
    assert first == again
    assert model.cost(first) < min(map(model.cost, begun)) < UNSTABLE < model.cost(begun[0])
    assert first["a"]["p_droop"] / first["b"]["p_droop"] == pytest.approx(1.5)


def test_the_value_to_blame_is_named_and_nothing_is_written(tmp_path):
    result = droopline.tune(alone(dc_voltage=380), out=tmp_path / "tuned.toml", effort=0)
    assert result.outcome == "failed" and list(result["blame"]) == ["ibr.ibr1.dc_voltage"]
    assert "To blame: dc_voltage" in repr(result) and not list(tmp_path.iterdir())
    json.dumps(result, allow_nan=False)


@pytest.mark.slow
def test_dask_gives_the_same_result():
    assert droopline.tune(alone(), effort=0, workers=1) == droopline.tune(alone(), effort=0)


STUCK = """
import pathlib, time, droopline

class Stuck(droopline.Controller):
    def step(self, m):
        pathlib.Path(__file__).with_name("started").touch()
        time.sleep(self.parameters.options["seconds"])
"""


@pytest.mark.slow
def test_an_existing_cluster_gives_the_same_result_and_its_loss_is_named(spawn, tmp_path, pair):
    address, scheduler, _ = start_cluster(spawn, tmp_path / "workers")
    assert droopline.tune(alone(), effort=0, scheduler=address) == droopline.tune(alone(), effort=0)

    (tmp_path / "stuck.py").write_text(STUCK)
    keys = {"ibr.b.controller": f"{tmp_path}/stuck.py:Stuck"}
    with pytest.raises(RuntimeError, match=r"Stuck raised at step 0:\n(?s:.*)KeyError: 'seconds'"):
        droopline.tune(pair, overrides=keys, effort=0, scheduler=address)

    (tmp_path / "started").unlink()
    stuck = "--set=ibr.b.controller=stuck.py:Stuck", "--set=ibr.b.options.seconds=60"
    cut_off = spawn("tune", pair.name, *stuck, "--effort=0", "--scheduler", address)
    wait_for((tmp_path / "started").exists, "a switching run")
    scheduler.kill()
    cut_off.ends_with(3, "the Dask scheduler was lost")
    assert "Traceback" not in cut_off.output


@pytest.mark.parametrize(
    ("change", "better"),
    [({}, True), ({"cost": 1.9}, False), ({"trouble": "it trips"}, False)]
    + [({key: 9}, False) for key in ("thd_percent", "voltage_error_percent", "power_swing_w")],
)
def test_gains_that_pass_give_way_only_to_clearly_better_ones(change, better):
    old = Trial(thd_percent=0.3, power_swing_w=2, voltage_error_percent=1, cost=2)
    new = replace(old, **{"cost": 1} | change)
    assert Judged({}, [new] * 3, [], False).improves_on(Judged({}, [old] * 3, [], False)) == better


def test_a_grid_following_unit_is_given_no_virtual_impedance():
    scenario = load_scenario(None, {"ibr.ibr2.outer_loop": "grid_following"})
    for gains in starts(scenario, gains_of(scenario, (), ())):
        assert "virtual_inductance" in gains["ibr1"].keys() - gains["ibr2"].keys()


def test_an_existing_file_is_left_alone(pair):
    result = CliRunner().invoke(command, [str(pair), "--out", str(pair)])
    assert isinstance(result.exception, FileExistsError) and pair.read_text() == PAIR


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"free": ["p_drop"]}, "did you mean 'p_droop'"),
        ({"keep": TUNED}, "nothing can be tuned"),
        ({"effort": float("nan")}, "effort must be"),
        ({"workers": 0}, "workers from 1"),
        ({"out": "no/such/folder.toml"}, "a folder that exists"),
    ],
)
def test_bad_input_is_named_before_any_search(arguments, cause):
    with pytest.raises((ValueError, OSError), match=cause):
        droopline.tune(**arguments)


@pytest.mark.parametrize("example", ["my_controller", "my_c_controller"])
def test_a_controllers_path_holds_from_the_new_place(example, tmp_path):
    source = shutil.copytree(ROOT / "examples", tmp_path / "from") / f"{example}.toml"
    document, folder, _ = read_document(source)
    out = tmp_path / "tuned.toml"
    out.write_text(scenario_file.text_for(scenario_file.anchored(document, folder), out))
    assert load_scenario(out) == load_scenario(source) and str(tmp_path) not in out.read_text()


def test_waits_are_shortened_and_a_fault_keeps_its_length():
    scenario = load_scenario("fault", {"event.1.at": 60, "event.2.at": 60.1, "run.duration": "inf"})
    short = shortened(scenario, 1, 2)
    assert [e.at for e in short.events] + [short.run.duration] == pytest.approx([1, 1.1, 3.1])


def test_the_damped_case_swings_a_tenth_as_much_as_the_papers():
    cases = "three_ibr", "three_ibr_damped"
    paper, damped = (run_trial(load_scenario(case, {"run.duration": 3})) for case in cases)
    assert not damped.trouble and damped.thd_percent < 0.3 and damped.voltage_error_percent < 1.5
    assert damped.power_swing_w < 0.1 * paper.power_swing_w
