"""Users' own controllers, in runs and by themselves."""

import textwrap

import pytest
from support import ROOT, paper_case
from support.inverter_rig import sensed, settings

import droopline
from droopline.controllers.factory import make_law
from droopline.controllers.hosts.user_object import ControllerError


@pytest.fixture
def plugin(tmp_path):
    """Write a controller whose `step` has this body, and return its name for a scenario."""

    def write(body, preamble=""):
        path = tmp_path / "mine.py"
        path.write_text(
            f"import droopline\n{preamble}\nclass Mine(droopline.Controller):\n"
            f"    def step(self, m):\n{textwrap.indent(body, ' ' * 8)}\n"
        )
        return f"{path}:Mine"

    return write


def run(case, folder, **options):
    return droopline.run(case, in_process=True, report=False, out=folder, **options).summary


def test_the_reference_law_as_a_plugin_gives_the_built_in_digest(plugin, tmp_path):
    name = plugin(
        "self.law = getattr(self, 'law', None) or ReferenceDroopMpc(self.parameters)\n"
        "return self.law.decide(m.step, [*m.v_abc, *m.i_abc, *m.i_out_abc, m.v_dc], m.shadow)",
        "from support.oracle import ReferenceDroopMpc",
    )
    case = paper_case(0.08, [{"at": 0.04, "connect": "load4"}])
    mine = run(case, tmp_path / "mine", overrides={"ibr.ibr2.controller": name})
    assert mine["digest"] == run(case, tmp_path / "built-in")["digest"]


def test_the_example_shares_the_load_with_a_built_in_law(tmp_path):
    (interval,) = run(ROOT / "examples/my_controller.toml", tmp_path / "run")["intervals"]
    mine, built_in = interval["ibrs"]["mine"], interval["ibrs"]["built_in"]
    assert mine["p_w"] == pytest.approx(2000, rel=0.05)
    assert mine["p_w"] == pytest.approx(built_in["p_w"], rel=0.05)
    assert mine["thd_percent"] < 0.5 and mine["i_peak_a"] < 20


def test_it_is_given_its_options_and_space_vectors(plugin):
    name = plugin(
        "seen = m.step, m.v, m.i, m.i_out, m.v_dc, m.shadow\n"
        "assert seen == pytest.approx((7, 300j, 2 - 1j, 4, 650, True))\n"
        "return self.parameters.options['state']",
        "import pytest",
    )
    law = make_law(settings(controller=name, options={"state": 5}))
    assert law.decide(7, sensed(300j, 2 - 1j, 4, 650), True) == 5


def test_it_is_made_anew_when_its_ibr_rejoins(plugin):
    name = plugin("self.calls = getattr(self, 'calls', 0) + 1\nreturn self.calls")
    law = make_law(settings(controller=name))
    links = [600, 600, 0, 0, 600]
    assert [law.decide(n, sensed(0, 0, 0, dc)) for n, dc in enumerate(links)] == [1, 2, 8, 8, 1]


def test_ibrs_in_one_process_share_no_globals(plugin):
    name = plugin("calls.append(m)\nreturn len(calls)", "calls = []")
    laws = [make_law(settings(controller=name)) for _ in range(2)]
    assert [law.decide(0, sensed(0, 0, 0)) for law in laws] == [1, 1]


def test_a_module_can_hold_it_and_numpy_integers_will_do(plugin, tmp_path, monkeypatch):
    plugin("return numpy.uint8(6)", "import numpy")
    (tmp_path / "mine.py").rename(tmp_path / "an_installed_controller.py")
    monkeypatch.syspath_prepend(tmp_path)
    law = make_law(settings(controller="an_installed_controller:Mine"))
    assert law.decide(0, sensed(0, 0, 0)) == 6


@pytest.mark.parametrize("answer", ["9", "-1", "None", "2.0", "True", "(1, 0)"])
def test_nonsense_is_quoted(plugin, answer):
    law = make_law(settings(controller=plugin(f"return {answer}")))
    with pytest.raises(ControllerError) as caught:
        law.decide(3, sensed(0, 0, 0))
    assert f"returned {answer} at step 3" in str(caught.value)


@pytest.mark.parametrize("line", ["return 1 // 0", "raise SystemExit(0)"])
def test_an_exception_fails_the_run_with_the_users_traceback(plugin, tmp_path, line):
    overrides = {"ibr.ibr2.controller": plugin(f"if m.step < 50: return 0\n{line}")}
    with pytest.raises(droopline.RunFailed, match="raised at step 50") as caught:
        run(paper_case(0.01), tmp_path / "run", overrides=overrides)
    assert line in str(caught.value) and "user_object.py" not in str(caught.value)


@pytest.mark.parametrize(
    ("preamble", "name", "cause"),
    [
        ("def broken(:", "Mine", "SyntaxError"),
        ("import no_such_module", "Mine", "no_such_module"),
        ("", "Yours", "no attribute 'Yours'"),
        ("class Plain: pass", "Plain", "not a subclass of droopline.Controller"),
    ],
)
def test_one_that_cannot_be_loaded_says_why(plugin, preamble, name, cause):
    reference = plugin("return 0", preamble).removesuffix("Mine") + name
    with pytest.raises(ControllerError, match=f"(?s)could not be loaded.*{cause}"):
        make_law(settings(controller=reference))
