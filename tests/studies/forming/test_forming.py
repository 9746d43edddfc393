"""The grid-forming tests pass a forming law, and fail others where they should."""

import json
import math

import pytest
from support import ROOT

import droopline

VSM = {"ibr.*.outer_loop": "vsm"}


def failed(result):
    return {
        (test["name"], each["name"])
        for test in result.document["tests"]
        for each in test["criteria"]
        if not each["passed"]
    }


def measured(result, stage, name):
    (test,) = result.document["tests"]
    return next(c["measured"] for c in test["criteria"] if (c["stage"], c["name"]) == (stage, name))


def test_a_vsm_passes_all_and_shares_the_island_by_its_droop():
    result = droopline.forming_tests(overrides=VSM, hold=0.8, report=False)
    assert result.passed, result
    assert len(result.document["tests"]) == 6
    # Two equal droops share the step from -0.75 to a load of 0.5.
    assert result.traces["source_loss_charging"]["p_pu"][-100] == pytest.approx(0.125, abs=0.02)
    swing = math.tau / 1.26e-3 / 1e4
    assert result.traces["rocof"]["p_pu"][3600] == pytest.approx(0.5 - swing, abs=0.01)


def test_grid_following_fails_to_hold_an_island_and_to_oppose_a_jump():
    result = droopline.forming_tests(
        overrides={"ibr.*.outer_loop": "grid_following"},
        tests=["source_loss", "phase_jump"],
        hold=0.5,
        report=False,
    )
    assert {name for rig, name in failed(result) if rig == "phase_jump"} == {"Opposing change of P"}
    for case in "charging", "idle", "balanced":
        assert (f"source_loss_{case}", "P off its droop") in failed(result)
    assert ("source_loss_idle", "Time with V outside 0.8 to 1.1 pu") in failed(result)


def test_a_slipped_pole_fails():
    keys = VSM | {"ibr.*.resync_rate": 0}
    result = droopline.forming_tests(overrides=keys, tests="scr", hold=0.5, report=False)
    assert ("scr", "Least P, which a slipped pole reverses") in failed(result)


@pytest.mark.parametrize("trip", [22, 1])
def test_after_a_trip_nothing_passes(trip):
    keys = VSM | {"ibr.*.trip_current": trip}
    result = droopline.forming_tests(overrides=keys, tests="phase_jump", hold=0.3, report=False)
    assert measured(result, "throughout", "Trips") == 1
    assert measured(result, "+25°", "Swing of P") is None
    assert ("phase_jump", "Swing of P") in failed(result)
    json.dumps(result.document, allow_nan=False)


def test_the_command_reports_on_a_users_loop(spawn, tmp_path):
    loop = f"ibr.*.outer_loop={ROOT / 'examples' / 'vsm.py'}:Vsm"
    words = "--test", "phase_jump", "--hold", "0.2", "--out", "out"
    spawn("forming", "--set", loop, "--set", "ibr.*.p_droop=1e-5", *words).ends_with(3, "FAIL")
    document = json.loads((tmp_path / "out" / "forming.json").read_text())
    page = (tmp_path / "out" / "report.html").read_text()
    assert "Each hold lasts 0.2 s, not 5 s." in document["departures"]
    assert page.count("<tr><td>") == 1 + len(document["tests"][0]["criteria"])
    assert (tmp_path / "out" / "phase_jump_close.png").is_file()
    assert droopline.run(
        tmp_path / "out" / "phase_jump.toml",
        duration=0.01,
        out=tmp_path / "run",
        in_process=True,
        report=False,
    ).scenario.sources
    with pytest.raises(FileExistsError, match="earlier report"):
        droopline.forming_tests(out=tmp_path / "out")


def test_an_external_node_gives_the_same_figures(spawn):
    keys = VSM | {"ibr.*.control_period": 8, "ibr.*.inner_loop": "modulated_mpc"}
    keys |= {"run.node_timeout": 20}
    own = droopline.forming_tests(overrides=keys, tests="phase_jump", hold=0.4, report=False)
    words = [f"--set={key}={value}" for key, value in keys.items()]
    words += ["--test=phase_jump", "--hold=0.4", "--no-report", "--json"]
    bench = spawn("forming", *words, "--external", "--bind", "tcp://127.0.0.1:0")
    spawn("node", "unit", "--broker", bench.expect(r"--broker (\S+)\n")[1])
    bench.ends_with(0)
    assert json.loads(bench.output[bench.output.index("{\n") :])["tests"] == own.document["tests"]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"scenario": "three_ibr"}, "give --rating"),
        ({"name": "nobody"}, "the IBRs are unit"),
        ({"tests": "earth"}, "no test 'earth'"),
        ({"hold": 0}, "--hold must be"),
        ({"rating": "3 ohm"}, "--rating"),
        ({"overrides": {"ibr.*.p_droop": 0}}, "p_droop above 0"),
        ({"bind": "tcp://127.0.0.1:0"}, "need --external"),
    ],
)
def test_bad_input_is_named(given, cause):
    with pytest.raises(ValueError, match=cause):
        droopline.forming_tests(report=False, **given)
