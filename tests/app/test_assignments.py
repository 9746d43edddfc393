"""KEY=VALUE on the command line, where a name or the value holds "=" too."""

import json

import pytest
from click.testing import CliRunner

from droopline.commands.check import command
from droopline.scenario.reading.overrides import split_assignment
from droopline.studies.sweep.plan import make_plan


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("load.R=10.p", "2kW"),
        ("load.p=1.5=x.q", "0"),
        ("load.=.p", ""),
        ("load.a=b.profile", "day.p=1.csv"),
        ("load.a=b.misspelt", "1"),
        ("load.a.name", "b.p=1"),
        ("ibr.k=2.options.gain", "x.bus=3"),
        ("ibr.*.options", "{a.bus=1}"),
        ("ibr_defaults.options.a", "b=c"),
        ("title", "a.b.p=c"),
    ],
)
def test_the_key_ends_where_it_was_meant_to(key, value):
    assert split_assignment(f"{key}={value}") == (key, value)


def test_set_and_vary_reach_such_an_element():
    words = ["--json", "--set", "load.load1.name=R=10", "--set", "load.R=10.p=2kW"]
    load = json.loads(CliRunner().invoke(command, words).stdout)["load"][0]
    assert (load["name"], load["p"]) == ("R=10", 2000)
    assert make_plan(["load.R=10.p=1,2"]).points == [{"load.R=10.p": 1}, {"load.R=10.p": 2}]
