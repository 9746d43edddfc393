"""Controllers that are written against droopline.h, and how any compiled code may fail."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tomli_w
import yaml
from support import PHASOR_TABLE, ROOT
from support.compiled import VALUES, build, case, law_of

import droopline
from droopline import compose_setup
from droopline.compose.file import compose_text
from droopline.controllers.hosts.compiled.compiler import Build
from droopline.launch import launcher
from droopline.scenario import load_scenario
from droopline.settings import Settings
from droopline.studies.sweep.point import run_point

EXAMPLE = ROOT / "examples" / "my_controller.c"
OUTLINE = """#include <stdlib.h>
#include <unistd.h>
#include "droopline.h"
typedef struct {{ const droopline_host *host; int steps, how; }} State;
const size_t droopline_size = sizeof(State);
{top}
const char *droopline_start(void *self, const droopline_host *host) {{
    *(State *)self = (State){{host, ((State *)self)->steps, host->parameter(host, "how", 0)}};
    return ((State *)self)->how < 0 ? "not like that" : NULL;
}}
void droopline_step(void *self, const droopline_measurement *m, droopline_answer *a) {{
    State *s = self;
    {step}
}}"""
DEEP = "int deep(volatile int n) { volatile char b[999]; b[0] = n; return deep(n + 1) + b[0]; }"
CRASHES = """a->state = 0;
if (m->step < 400) return;
if (s->how == 1) *(volatile int *)0 = 1;
if (s->how == 2) abort();
if (s->how == 3) exit(0);
if (s->how == 4) _exit(7);
if (s->how == 5) deep(0);
if (s->how == 6) for (volatile char *p = self;; p++) *p = 0;"""
CAUSES = ["segmentation", "abort()", "exit(0)", "exit(7)", "segmentation", "segmentation"]


def written(folder, step, top=""):
    (path := folder / "mine.c").write_text(OUTLINE.format(step=step, top=top))
    return path


@pytest.fixture(scope="module")
def crasher(tmp_path_factory):
    return written(tmp_path_factory.mktemp("crasher"), CRASHES, DEEP)


def run(scenario, folder, in_process=True):
    return droopline.run(scenario, out=folder, in_process=in_process, report=False, pace="none")


def test_the_example_settles_where_the_phasors_do(tmp_path):
    law = {"ibr_defaults.controller": str(EXAMPLE), "ibr_defaults.control_period": "100 us"}
    done = droopline.run(overrides=law, duration=2.9, out=tmp_path, in_process=True, report=False)
    for name, wanted in PHASOR_TABLE[1].items():
        got = done.summary["intervals"][1]["ibrs"][name]
        assert got["p_w"] == pytest.approx(wanted["p_w"], rel=0.015)
        assert got["v_peak"] == pytest.approx(wanted["v_peak"], abs=0.3)
        assert done[f"{name}.p_filtered"][-1] == pytest.approx(wanted["p_w"], rel=0.03)


def test_a_node_with_a_built_library_agrees_with_the_source_in_process(tmp_path):
    library = build(EXAMPLE, tmp_path / "mine.so", "-ffp-contract=off")
    here, there = run(case(EXAMPLE), tmp_path / "a"), run(case(library), tmp_path / "b", False)
    assert here.summary["digest"] == there.summary["digest"]
    np.testing.assert_array_equal(here["a.p_filtered"], there["a.p_filtered"])


@pytest.mark.parametrize(
    ("step", "reply"),
    [
        ("", 8),
        ("a->state = 5;", 5),
        ("a->kind = DROOPLINE_DUTIES, a->duties[0] = 1, a->duties[1] = 0.5;",
         (2, [0, 3, 2048, 1, 6144, 3])),
        ("a->kind = DROOPLINE_PLAN, a->count = 3, a->states[1] = 4, a->states[2] = 6;"
         "a->times[1] = 12.5e-6, a->times[2] = 50e-6;", (2, [0, 0, 2048, 4])),
        ("a->state = 9;", "not 0 to 8"),
        ("a->kind = DROOPLINE_VOLTAGE, a->beta = 0.0f / 0;", "not finite"),
        ("a->kind = DROOPLINE_PLAN, a->count = 65;", "not 1 to 64"),
        ("a->kind = DROOPLINE_PLAN, a->count = 1, a->times[0] = 1e-6;", "starts at 0"),
        ('s->host->record(s->host, "a b", 1);', "cannot record"),
    ],
)  # fmt: skip
def test_answers(tmp_path, step, reply):
    law = law_of(written(tmp_path, step))
    if isinstance(reply, str):
        with pytest.raises(RuntimeError, match=f"at step 0, .*mine.c .*{reply}"):
            law.decide(0, VALUES)
    else:
        assert law.decide(0, VALUES) == reply


def test_each_ibr_has_its_own_globals_and_starts_again_when_it_rejoins(tmp_path):
    path = written(tmp_path, "a->state = s->how ? step++ : s->steps++;", "int step;")
    one, two, plain = law_of(path, {"how": 1}), law_of(path, {"how": 1}), law_of(path)
    assert [law.decide(0, VALUES) for law in (one, one, two)] == [0, 1, 0]
    dead = [0] * 10
    assert [plain.decide(0, v) for v in (VALUES, VALUES, dead, VALUES)] == [0, 1, 8, 0]


def test_options_are_checked(crasher, caplog):
    with pytest.raises(RuntimeError, match="droopline_start says: not like that"):
        law_of(crasher, {"how": -1})
    with pytest.raises(RuntimeError, match=r"options\.how must be a plain number"):
        law_of(crasher, {"how": "1 kW"})
    law_of(crasher, {"hwo": 1})
    assert "options.hwo, which has no effect" in caplog.text


def test_an_edited_header_or_second_source_counts(tmp_path):
    (folder := tmp_path / "a b$").mkdir()
    path = written(folder, "a->state = STATE + more();", '#include "state.h"\nint more(void);')
    for state, more in (1, 0), (2, 0), (2, 3):
        (folder / "state.h").write_text(f"#define STATE {state}")
        (folder / "more.c").write_text(f"int more(void) {{ return {more}; }}")
        law = law_of(path, {"build": {"sources": ["more.c"]}})
        assert law.decide(0, VALUES) == state + more
    assert set(law.sources) == {str(folder / name) for name in ("mine.c", "state.h", "more.c")}
    with pytest.raises(RuntimeError, match=r"(?s)undefined reference to .more.*build\.sources"):
        law_of(path)


def test_racing_builds_share_one_library_which_is_not_built_again(tmp_path):
    recipe = Build([written(tmp_path, "")])
    with ThreadPoolExecutor(3) as pool:
        (library,) = set(pool.map(lambda _: recipe.library(), range(3)))
    before = library.stat()
    assert recipe.library().stat().st_mtime_ns == before.st_mtime_ns


def test_what_cannot_be_loaded_is_named(tmp_path, crasher):
    good = build(crasher, tmp_path / "good.so").read_bytes()
    for name, content, cause in [
        ("a.dll", b"MZ" + bytes(99), "a Windows DLL"),
        ("b.so", good[:18] + b"\x28\0" + good[20:], "built for 32-bit Arm"),
        ("c.so", good[:5000], "cut short"),
        ("d.so", b"text", "not a shared library"),
        ("e.c", b"int x = ;", r"(?s)does not compile.*e\.c:1:\d+: error"),
        ("f.c", b"int x;", "neither droopline_step"),
    ]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(RuntimeError, match=cause):
            law_of(tmp_path / name)


@pytest.mark.parametrize(("how", "cause"), list(enumerate(CAUSES, 1)))
def test_a_crash_fails_a_sweep_point_alone(crasher, how, cause):
    row = run_point(load_scenario(case(crasher, {"how": how})))
    assert row["outcome"] == "failed"
    assert "at step 400" in row["reason"] and cause in row["reason"]
    assert list(row["code"]) == [str(crasher)]


@pytest.mark.parametrize("flags", [["--in-process"], []])
def test_a_crash_leaves_the_run_folder_whole(crasher, tmp_path, spawn, flags):
    (tmp_path / "s.toml").write_text(tomli_w.dumps(case(crasher, {"how": 1})))
    running = spawn("run", "s.toml", "--out", "out", "--no-report", "--pace", "none", *flags)
    running.ends_with(3, "crashed in droopline_step, with a segmentation fault")
    assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "failed"
    assert len(droopline.load(tmp_path / "out")["a.v_a"]) >= 400


@pytest.mark.slow
def test_check_replay_and_report_run_and_compile_nothing(tmp_path, spawn, monkeypatch):
    mark = tmp_path / "mark"
    top = f'__attribute__((constructor)) void f(void) {{ symlink("x", "{mark}"); }}'
    run(case(written(tmp_path, "a->state = 0;", top)), tmp_path / "out")
    mark.unlink()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for words in ("check", "out/scenario.toml"), ("replay", "out"), ("report", "out"):
        assert spawn(*words).wait(60) == 0
    assert not mark.is_symlink() and not (tmp_path / "cache" / "droopline").exists()


def test_compiled_code_is_no_loop():
    with pytest.raises(ValueError, match="name it as `controller`"):
        load_scenario(overrides={"ibr.ibr1.inner_loop": "mine.c"})


def test_compose_mounts_the_headers_and_gives_the_node_a_library(tmp_path):
    for name in "code", "shared", "volume":
        (tmp_path / name).mkdir()
    (tmp_path / "shared/state.h").write_text("#define STATE 6")
    path = written(tmp_path / "code", "a->state = STATE;", '#include "../shared/state.h"')
    (file := tmp_path / "s.toml").write_text(tomli_w.dumps(case(path)))
    scenario = load_scenario(file)
    text = compose_text(str(file), scenario, Settings(), tmp_path, None)
    setup, node = map(yaml.safe_load(text)["services"].get, ("setup", "a"))
    assert f'target: "{tmp_path / "shared"}"' in text and setup["image"] == "droopline:compiler"
    assert "/role/code/mine.c.so" in node["command"] and node["tmpfs"][0].endswith(",exec")
    compose_setup._provide_compiled(scenario.ibrs[0], tmp_path / "volume/code")
    assert law_of(tmp_path / "volume/code/mine.c.so").decide(0, VALUES) == 6


def test_a_warning_of_a_node_that_did_not_end_joins_a_run_with_edges(tmp_path):
    run(case(EXAMPLE), tmp_path)
    assert "a: it hangs" in launcher._opened(tmp_path, ["a: it hangs"]).summary["warnings"]
