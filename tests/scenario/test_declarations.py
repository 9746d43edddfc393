"""What follows from a declaration holds for every key and every pair of loops."""

import dataclasses
import itertools
import json
import runpy
import subprocess
import sys
import tomllib

import msgpack
import pytest
from support import ROOT, paper_case

from droopline import Parameters
from droopline.controllers.factory import make_law
from droopline.controllers.parameters import from_message
from droopline.scenario import (
    ScenarioError,
    control,
    load_scenario,
    missing_controller_files,
    to_document,
    to_toml,
)
from droopline.scenario.class_reference import ClassReference
from droopline.scenario.control_keys import CONTROL_KEYS
from droopline.scenario.declaration import keys_of
from droopline.scenario.keys import DECLARED, KEYS
from droopline.scenario.loops import LOOPS
from droopline.scenario.parameters import node_parameters

RELEASED = {
    "name", "controller", "options", "sample_time", "delay_samples", "dc_voltage",
    "model_inductance", "model_resistance", "model_capacitance", "p_droop", "q_droop",
    "p_setpoint", "q_setpoint", "voltage_setpoint", "frequency_setpoint", "setpoint_changes",
    "voltage_kp", "voltage_ki", "power_filter", "ramp_time", "predictor", "delay_compensation",
    "voltage_weight", "error_feedback", "reference_filter", "switching_penalty", "current_limit",
    "virtual_resistance", "virtual_inductance",
}  # fmt: skip
PAIRS = list(itertools.product(*LOOPS.values()))


def load(**keys):
    return load_scenario(None, {"run.sample_time": 5e-6} | {f"ibr.ibr1.{k}": keys[k] for k in keys})


def told(scenario):
    return node_parameters(scenario, scenario.ibrs[0])


def test_the_docs_tables_are_current():
    for page, text in runpy.run_path(ROOT / "docs" / "tables.py")["current_pages"]().items():
        assert page.read_text("utf-8") == text, "run `make docs`"


def test_declarations_load_neither_pydantic_nor_numpy():
    script = (
        "import sys, droopline.scenario.parameters, droopline.controllers.parameters;"
        "assert not {'pydantic', 'numpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)


def test_every_bound_is_enforced():
    for table, keys in DECLARED.items():
        for name, key in keys.items():
            for bound, beyond in (key.gt, 0), (key.ge, -1), (key.le, 1):
                if bound is not None:
                    with pytest.raises(ValueError, match=r"must be (above|at least|at most)"):
                        KEYS[table][name].read(bound + beyond)


@pytest.mark.parametrize("law", control.SHORTHANDS)
def test_a_released_law_is_told_the_released_keys_alone(law):
    assert set(told(load(controller=law))) == RELEASED


def test_documents_keep_their_released_keys_so_that_stored_sweeps_resume():
    stored = tomllib.loads((ROOT / "tests/data/format1/scenario.toml").read_text())
    document = to_document(load_scenario(stored))
    for table in "ibr", "line", "load":
        assert {*document[table][0]} - {"options", "profile"} <= {*stored[table][0]}
    assert "voltage_feedforward" not in to_document(load_scenario("pi_pwm"))["ibr"][0]["options"]


def test_a_later_key_is_told_when_it_is_needed():
    assert set(told(load(record_signals=True))) - RELEASED == {"record_signals"}
    assert set(told(load(outer_loop="mine:Vsm"))) - RELEASED == {"outer_loop", "inner_loop"}


def test_released_programs_build_replace_and_take_apart_parameters():
    parameters = Parameters(**told(load()))
    assert dataclasses.replace(parameters, p_droop=2).p_droop == 2
    assert Parameters(**dataclasses.asdict(parameters)) == parameters
    with pytest.raises(dataclasses.FrozenInstanceError):
        parameters.p_droop = 2


@pytest.mark.parametrize(("outer", "inner"), PAIRS)
def test_every_pair_loads_round_trips_and_reaches_its_node_whole(outer, inner):
    scenario = load(outer_loop=outer, inner_loop=inner)
    assert not scenario.warnings
    assert load_scenario(tomllib.loads(to_toml(scenario))) == scenario
    parameters = from_message(told(scenario))
    for name in CONTROL_KEYS:
        assert getattr(parameters, name) == getattr(scenario.ibrs[0], name)
    assert make_law(told(scenario)).tape is not None
    names = [*keys_of(LOOPS["outer_loop"][outer]), *keys_of(LOOPS["inner_loop"][inner])]
    assert len({*names, *KEYS["ibr"]}) == len(names) + len(KEYS["ibr"])


@pytest.mark.parametrize(("outer", "inner"), PAIRS)
def test_a_key_of_a_loop_that_is_not_chosen_warns_unless_users_code_runs(outer, inner):
    for name, key in CONTROL_KEYS.items():
        assert set(key.loops) <= {*LOOPS["outer_loop"], *LOOPS["inner_loop"]}
        if key.loops and key.type is float:
            keys = {"outer_loop": outer, "inner_loop": inner, name: 1.25e-4}
            warned = f"{name}: has no effect on" in "".join(load(**keys).warnings)
            assert warned == (outer not in key.loops and inner not in key.loops)
            assert not load(**keys | {"outer_loop": "mine:Vsm"}).warnings


@pytest.mark.parametrize(
    "keys", [{"outer_loop": "mine:Vsm"}, {"inner_loop": "pi_pwm"}, {"record_signals": True}]
)
def test_parts_beside_a_whole_controller_warn(keys):
    scenario = load(controller="mine:Law", **keys)
    (warning,) = scenario.warnings
    assert warning.startswith(f"ibr.ibr1.{min(keys)}: has no effect")
    assert control.users_code(scenario.ibrs[0]) == ["mine:Law"]
    assert load_scenario(scenario) == scenario


def test_a_whole_controller_may_replace_an_inherited_shorthand():
    assert not load_scenario("pi_pwm", {"ibr.ibr1.controller": "mine:Law"}).warnings


def test_a_users_loop_shares_the_options_and_the_checks_of_a_built_in_one():
    pair = {"outer_loop": "mine:Vsm", "inner_loop": "pi_pwm"}
    options = load(**pair, options={"inertia": 2, "carrier_frequency": "4 kHz"}).ibrs[0].options
    assert (options["inertia"], options["carrier_frequency"]) == (2, 4000)
    assert options["current_ki"] == 50 * options["current_kp"]
    assert "pulses are coarse" in load(**pair, options={"carrier_frequency": 2e4}).warnings[0]
    assert "nothing regulates" in load(**pair, voltage_kp=0).warnings[0]
    with pytest.raises(ScenarioError, match="feedforward: must be at most 1"):
        load(**pair, options={"feedforward": 2})


def test_an_override_of_the_law_takes_effect_or_is_refused():
    mixed = load(outer_loop="mine:Vsm")
    ibr = load_scenario(mixed, {"ibr.ibr1.controller": "droop_pi_pwm"}).ibrs[0]
    assert control.loops_of(ibr) == ("droop", "pi_pwm")
    assert load(outer_loop="mine:Vsm", controller="droop_pi_pwm").ibrs[0].outer_loop == "mine:Vsm"
    with pytest.raises(ScenarioError, match="has no effect, as every IBR has its own"):
        load_scenario(mixed, {"ibr_defaults.controller": "droop_pi_pwm"})


def test_loop_files_are_anchored_and_missed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = load(outer_loop="a.py:Outer", inner_loop="a.py:Inner")
    assert control.users_files(scenario.ibrs[0]) == [f"{tmp_path}/a.py"]
    (line,) = missing_controller_files(scenario)
    assert line.startswith("ibr.ibr1.outer_loop, ibr.ibr1.inner_loop: the file")


@pytest.mark.parametrize("key", control.LAW_KEYS)
def test_a_class_stays_itself_and_is_written_as_text(key):
    class Mine:
        __module__ = "looks.like.py"

    case = paper_case(1)
    case["ibr"][0][key] = Mine
    for scenario in load_scenario(case), load(**{key: Mine}):
        again = load_scenario(load_scenario(to_document(scenario)), {"run.duration": 2})
        (reference,) = control.users_code(again.ibrs[0])
        assert isinstance(reference, ClassReference) and reference.load() is Mine
        assert getattr(from_message(told(again)), key).load() is Mine
        assert not control.users_files(again.ibrs[0])
        assert {
            tomllib.loads(to_toml(again))["ibr"][0][key],
            json.loads(json.dumps(to_document(again)))["ibr"][0][key],
            msgpack.unpackb(msgpack.packb(told(again)))[key],
        } == {"__main__:Mine"}
