"""The flags with which a node replaces its law, or half of it."""

from dataclasses import replace

import pytest
from click.testing import CliRunner

from droopline.commands.node import command
from droopline.controllers.parameters import from_message
from droopline.scenario import load_scenario
from droopline.scenario.control import law_name
from droopline.scenario.parameters import node_parameters


def parameters_with(keys, flags, monkeypatch):
    scenario = load_scenario(None, {f"ibr.ibr1.{key}": value for key, value in keys.items()})
    told, built = node_parameters(scenario, scenario.ibrs[0]), []
    monkeypatch.setattr("droopline.controllers.node.run_node", lambda _, build: build(told))
    monkeypatch.setattr("droopline.controllers.factory.make_law", built.append)
    monkeypatch.setattr("droopline.console.show_log", lambda: None)
    words = ["ibr1", "--broker", "127.0.0.1:1", *flags]
    CliRunner().invoke(command, words, env={"DROOPLINE_TOKEN": "x"}, catch_exceptions=False)
    return from_message(built[0])


@pytest.mark.parametrize(
    ("keys", "flags", "law"),
    [
        ({"controller": "droop_pi_pwm"}, ["--outer-loop=a.py:A"], "a.py:A with pi_pwm"),
        ({"outer_loop": "a:A"}, ["--inner-loop=b.py:B"], "a:A with b.py:B"),
        ({"outer_loop": "a:A"}, ["--controller=c.py:C"], "c.py:C"),
        ({"outer_loop": "a:A"}, ["--controller=droop_mpc"], "droop_mpc"),
        ({"controller": "c:C"}, ["--inner-loop=pi_pwm"], "droop_pi_pwm"),
    ],
)
def test_a_flag_replaces_its_part_alone(keys, flags, law, monkeypatch):
    assert law_name(parameters_with(keys, flags, monkeypatch)) == law


@pytest.mark.parametrize(("inner", "warns"), [("mpc", False), ("modulated_mpc", True)])
def test_a_flag_keeps_the_scenarios_gains_and_warns_if_they_are_another_loops(
    inner, warns, monkeypatch, caplog
):
    keys = {"inner_loop": inner, "control_period": 4}
    own, users = (parameters_with(keys, f, monkeypatch) for f in ([], ["--inner-loop=b:B"]))
    assert users.voltage_kp == own.voltage_kp
    assert ("gains are for modulated_mpc" in caplog.text) == warns
    assert warns or users == replace(own, controller="parts", inner_loop="b:B")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--inner-loop=mcp"], "--inner-loop must be mpc"),
        (["--controller=a.py:A", "--outer-loop=b.py:B"], "replaces both loops"),
    ],
)
def test_a_bad_choice_is_refused_before_joining(flags, cause, spawn):
    spawn("node", "ibr1", *flags).ends_with(2, cause)
