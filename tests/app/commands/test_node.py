"""The flags with which a node replaces its law, or half of it."""

import pytest
from click.testing import CliRunner

from droopline.commands.node import command
from droopline.controllers.parameters import from_message
from droopline.scenario import load_scenario
from droopline.scenario.control import law_name
from droopline.scenario.parameters import node_parameters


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
    scenario = load_scenario(None, {f"ibr.ibr1.{key}": value for key, value in keys.items()})
    told, built = node_parameters(scenario, scenario.ibrs[0]), []
    monkeypatch.setattr("droopline.controllers.node.run_node", lambda _, build: build(told))
    monkeypatch.setattr("droopline.controllers.factory.make_law", built.append)
    monkeypatch.setattr("droopline.console.show_log", lambda: None)
    words = ["ibr1", "--broker", "127.0.0.1:1", *flags]
    CliRunner().invoke(command, words, env={"DROOPLINE_TOKEN": "x"}, catch_exceptions=False)
    assert law_name(from_message(built[0])) == law


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--inner-loop=mcp"], "--inner-loop must be mpc"),
        (["--controller=a.py:A", "--outer-loop=b.py:B"], "replaces both loops"),
    ],
)
def test_a_bad_choice_is_refused_before_joining(flags, cause, spawn):
    spawn("node", "ibr1", *flags).ends_with(2, cause)
