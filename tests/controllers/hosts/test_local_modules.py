"""The modules beside a user's controller belong to one IBR of one run."""

import concurrent.futures
import os
import sys
import types

import pytest
from support import PATIENT, paper_case
from support.inverter_rig import sensed, settings

import droopline
from droopline.controllers.factory import make_law

# Each gives the value of STATE in the helper, by another way of reaching it.
WAYS = {
    "import": ("import gains", "gains.STATE"),
    "late import": ("", "__import__('gains').STATE"),
    "importlib": ("import importlib", "importlib.import_module('gains').STATE"),
    "package": ("from kit import inner", "inner.STATE"),
    "late submodule": ("import importlib, kit", "importlib.import_module('kit.inner').STATE"),
    "plain folder": ("import loose.gains", "loose.gains.STATE"),
    "own path": (
        "import sys; sys.path.insert(0, __file__[:-6] + 'loose'); import far",
        "far.STATE",
    ),
    "pickle": ("import gains, pickle", "pickle.loads(pickle.dumps(gains.Gains())).STATE"),
}


def study(folder, state, preamble="import gains", answer="gains.STATE"):
    helper = f"STATE = {state}\ncalls = []\nclass Gains:\n    STATE = STATE\n"
    files = dict.fromkeys(("gains.py", "loose/gains.py", "loose/far.py", "kit/deep.py"), helper)
    files |= {"kit/__init__.py": "", "kit/inner.py": "from .deep import STATE"}
    files["ctl.py"] = (
        f"import droopline\n{preamble}\nclass C(droopline.Controller):\n"
        f"    def step(self, m):\n        return {answer}\n"
    )
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
        os.utime(folder / name, (1e9, 1e9))  # as an edit within one second looks to a .pyc
    return f"{folder}/ctl.py:C"


def decisions(*controllers):
    laws = [make_law(settings(controller=controller)) for controller in controllers]
    made = [law.decide(step, sensed(0, 0, 0)) for step in range(2) for law in laws]
    for law in laws:
        law.close()
    return made


@pytest.mark.parametrize("way", WAYS)
def test_another_study_or_an_edit_runs_its_own_code(tmp_path, way):
    path, finders = list(sys.path), list(sys.meta_path)
    a, b = study(tmp_path / "a", 1, *WAYS[way]), study(tmp_path / "b", 2, *WAYS[way])
    assert decisions(a) + decisions(b) + decisions(a, b) == [1, 1, 2, 2, 1, 2, 1, 2]
    assert decisions(study(tmp_path / "a", 3, *WAYS[way])) == [3, 3]
    assert (sys.path, sys.meta_path) == (path, finders)
    assert not {"gains", "kit", "kit.inner", "loose", "far"} & sys.modules.keys()


def test_ibrs_share_no_helper(tmp_path):
    counting = study(tmp_path, 0, answer="gains.calls.append(m) or len(gains.calls)")
    assert decisions(counting, counting) == [1, 1, 2, 2]


def test_the_callers_module_of_that_name_is_neither_used_nor_lost(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gains", callers := types.SimpleNamespace(STATE=7))
    assert decisions(study(tmp_path, 1)) == [1, 1]
    assert sys.modules["gains"] is callers


def test_a_library_is_not_hidden_by_a_file_of_its_name(tmp_path):
    controller = study(tmp_path, 0, "import colorsys, numpy", "numpy.int8(6 * colorsys.ONE_THIRD)")
    for name in "numpy.py", "colorsys.py":
        (tmp_path / name).write_text("raise SystemExit")
    assert decisions(controller) == [2, 2]


def states_of(controller, out, **options):
    overrides = PATIENT | {"ibr.*.controller": controller, "run.delay_samples": 0}
    run = droopline.run(paper_case(2e-4), overrides=overrides, report=False, out=out, **options)
    return set(run["ibr2.s_a"] + 2 * run["ibr2.s_b"])


def test_nodes_do_not_inherit_an_earlier_study(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path / "a")  # as for a script that lies there
    assert states_of(study(tmp_path / "a", 1), tmp_path / "first", in_process=True) == {1}
    assert states_of(study(tmp_path / "b", 2), tmp_path / "second") == {2}


def test_runs_in_threads_keep_to_their_own_code(tmp_path):
    def run(state):
        answer = "time.sleep(1e-4) or __import__('gains').STATE"
        controller = study(tmp_path / str(state), state, "import time", answer)
        return states_of(controller, tmp_path / f"run{state}", in_process=True)

    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        assert list(pool.map(run, (1, 2, 3))) == [{1}, {2}, {3}]


@pytest.mark.slow
def test_a_resumed_sweep_notices_an_edited_helper(spawn, tmp_path):
    controller = study(tmp_path / "code", 0, *WAYS["late submodule"])
    words = ["sweep", "--duration", 0.001, "--set", f"ibr.ibr1.controller={controller}"]
    words += ["--vary", "run.seed=1,2", "--workers", 1]
    spawn(*words).ends_with(0)
    (tmp_path / "code" / "gains.py").write_text("unused = True")
    spawn(*words).ends_with(0, "2 of 2 points are done")
    (tmp_path / "code" / "kit" / "deep.py").write_text("STATE = 7")
    spawn(*words).ends_with(2, "differs in .*kit/deep.py")
