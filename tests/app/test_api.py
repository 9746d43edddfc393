"""The Python interface: its arguments, classes given as themselves, and the studies."""

import dataclasses
import inspect
import json
import pickle
import sys
import threading

import pytest
from click.testing import CliRunner

import droopline
from droopline.commands.stability import command as stability_command
from droopline.scenario import load_scenario
from droopline.settings import Settings

SHORT = {"duration": 0.05, "report": False}

SCRIPT = """
import functools
import droopline

@functools.cache
def blocked():
    return 8

class Mine(droopline.Controller):
    def step(self, m):
        return blocked()

print("began")
mine = {"ibr.ibr1.controller": Mine}
run = droopline.run(duration=0.1, overrides=mine, report=False)
table = droopline.sweep(vary={"run.seed": range(2)}, duration=0.1, overrides=mine, workers=1)
print("same:", list(table.digest) == [run.summary["digest"]] * 2)
"""


@pytest.mark.parametrize("function", [droopline.run, droopline.start])
def test_every_setting_is_a_typed_keyword(function):
    parameters = inspect.signature(function).parameters
    for field in dataclasses.fields(Settings):
        found = parameters[field.name]
        assert (found.annotation, found.default) == (field.type, field.default)
    with pytest.raises(TypeError, match="unexpected keyword argument 'durration'"):
        function(durration=1)


@pytest.mark.parametrize("name", ["run", "start", "stability", "sweep"])
def test_every_argument_is_described(name):
    function = getattr(droopline, name)
    for argument in inspect.signature(function).parameters:
        assert f" {argument}: " in function.__doc__


def test_the_version_is_the_commands(spawn):
    spawn("--version").ends_with(0, droopline.__version__)


@pytest.mark.slow
def test_a_script_needs_no_guard(spawn, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    script = spawn("script.py", program=[sys.executable])
    script.ends_with(0, "same: True")
    assert script.output.count("began") == 1


def test_two_local_loops_share_their_state_in_a_node_too(tmp_path):
    seen = []

    class Outer(droopline.OuterLoop):
        def step(self, m):
            seen.append(m.step)
            return m.omega_set, m.v_set

    class Inner(droopline.InnerLoop):
        def step(self, m):
            assert seen[-1] == m.step
            return 8

    loops = {"ibr.ibr1.outer_loop": Outer, "ibr.ibr1.inner_loop": Inner}
    run = droopline.run(overrides=loops, out=tmp_path, **SHORT)
    assert not seen
    assert run.scenario.ibrs[0].inner_loop == "__main__:Inner"
    sent = pickle.loads(pickle.dumps(load_scenario(None, loops)))  # as to the broker and the plant
    assert type(sent.ibrs[0].inner_loop) is str


def test_a_class_that_cannot_travel_is_refused_before_anything_starts(tmp_path):
    lock = threading.Lock()

    class Locked(droopline.Controller):
        def step(self, m):
            with lock:
                return 8

    given = {"overrides": {"ibr.ibr1.controller": Locked}, "out": tmp_path / "out"}
    with pytest.raises(ValueError, match=r"Locked cannot be sent.*lock"):
        droopline.run(**given)
    with pytest.raises(ValueError, match="Locked cannot be sent"):
        droopline.sweep(vary={"run.seed": [1]}, **given)
    with pytest.raises(ValueError, match="Locked cannot be sent"):
        droopline.sweep(vary={"ibr.ibr1.controller": ["droop_mpc", Locked]}, out=given["out"])
    assert not list(tmp_path.iterdir())
    assert droopline.run(in_process=True, **given, **SHORT).summary["status"] == "completed"


@pytest.mark.slow
def test_an_external_node_says_why_it_lacks_the_class(spawn, tmp_path):
    class Mine(droopline.Controller):
        pass

    given = {"overrides": {"ibr.ibr1.controller": Mine}, "bind": "tcp://127.0.0.1:0"}
    with droopline.start(external=["ibr1"], out=tmp_path / "run", **given, **SHORT) as live:
        spawn("node", "ibr1", "--broker", live.address).ends_with(3, "only its name has come here")


def test_stability_gives_the_commands_document():
    printed = CliRunner().invoke(stability_command, ["--json", "--set", "ibr.*.p_droop=1e-3"])
    found = droopline.stability(overrides={"ibr.*.p_droop": 1e-3})
    assert found == json.loads(printed.stdout)
    assert found.verdict == "unstable"
    assert "Verdict: unstable" in repr(found)
