"""The grid-forming tests pass a forming law, and fail others where they should."""

import json
import math

import pytest
from support import ROOT
from support.boards import Board, free_ports
from support.compiled import FMU_WIRING, REAL_CODE, REAL_CODE_WIRING, case, fmu_files, pack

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
    for rig in "charging", "idle", "balanced":
        assert (f"source_loss_{rig}", "P off its droop") in failed(result)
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


def test_a_unit_that_swings_beforehand_is_said_to_and_is_not_judged(tmp_path):
    keys = {"ibr.*.control_period": 4, "ibr.*.delay_samples": 4}
    result = droopline.forming_tests(overrides=keys, tests="rocof", hold=1, out=tmp_path)
    (test,) = result.document["tests"]
    assert test["unsteady"] and not result.passed
    assert {each["stage"] for each in test["criteria"]} == {"throughout", "before"}
    for text in str(result), (tmp_path / "report.html").read_text():
        assert "not steady before the disturbance" in text
    keys["ibr.*.output_current_filter"] = 800  # the remedy in the docs
    cured = droopline.forming_tests(overrides=keys, tests=["source_loss", "rocof"], report=False)
    assert cured.passed and "not steady" not in str(cured)


def test_dc_profiles_are_held_at_their_peak_and_timed_outages_left_out():
    def result(**keys):
        keys = {f"ibr.*.{key}": value for key, value in keys.items()}
        keys |= VSM | {"ibr.*.dc_capacitance": 5e-3, "ibr.*.dc_resistance": 0.1}
        return droopline.forming_tests(overrides=keys, tests="rocof", hold=0.5, report=False)

    timed = result(
        dc_voltage_profile=[[0, 720], [0.3, 400]],
        dc_power_profile=[[0, 2e4], [0.3, 100]],
        link_outages=[[0.3, 0.2]],
    )
    held = result(dc_source_voltage=720, dc_source_power=2e4)
    assert held.passed and timed.document["tests"] == held.document["tests"]
    assert "The unit's DC profile is held at its peak." in timed.document["departures"]


def test_a_whole_controller_need_not_apply_the_default_virtual_impedance():
    keys = {"ibr.*.controller": f"{ROOT}/examples/my_controller.c", "ibr.*.control_period": 4}
    result = droopline.forming_tests(overrides=keys, tests="source_loss", report=False)
    assert result.passed, result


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


@pytest.mark.slow
def test_a_board_joins_each_rig_afresh(spawn, tmp_path):
    broker = f"tcp://127.0.0.1:{free_ports()[0]}"
    keys = {"ibr.*.control_period": 8, "run.delay_samples": 8, "run.node_timeout": 20}
    words = [f"--set={key}={value}" for key, value in keys.items()]
    words += ["--test=phase_jump", "--test=rocof", "--hold=0.2", "--no-report", "--json"]
    bench = spawn("forming", *words, "--external", "--bind", broker)
    with Board(tmp_path) as board:
        for _ in range(2):
            spawn("node", "unit", "--broker", broker, "--serial", board.port).ends_with(0)
    bench.ends_with(3, "the unit fails")  # so short a hold leaves it swinging
    theirs, _ = json.JSONDecoder().raw_decode(bench.output, bench.output.index("{\n"))
    own = droopline.forming_tests(
        overrides=keys, tests=["phase_jump", "rocof"], hold=0.2, report=False
    )
    on_board, on_host = (
        [each["measured"] for test in document["tests"] for each in test["criteria"]]
        for document in (theirs, own.document)
    )
    assert on_board == pytest.approx(on_host, abs=0.005)


def through_the_tests(model, options, p_droop, tests):
    unit = case(model, options, p_droop=p_droop, q_droop=0, dc_voltage=700)
    unit["ibr"][0] |= {"coupling_inductance": 4.6e-3, "coupling_resistance": 0.3}
    return droopline.forming_tests(unit, rating=1e4, tests=tests, hold=0.5, report=False)


def test_a_real_code_model_follows_each_rigs_set_point_and_passes():
    options = REAL_CODE_WIRING | {"parameters": {"Vpeak": "311 V", "droop": 1.26e-3}}
    result = through_the_tests(REAL_CODE, options, 1.26e-3, ["rocof", "phase_jump"])
    assert result.passed, result


@pytest.mark.parametrize("version", [2, 3])
def test_an_fmu_runs_beside_its_copy_and_fails_for_want_of_a_set_point(version, tmp_path):
    fmu = pack(tmp_path / "model.fmu", fmu_files(version))
    options = FMU_WIRING | {"parameters": {"law.peak": "311 V"}}
    result = through_the_tests(fmu, options, 2**-14, "source_loss")
    assert ("source_loss_charging", "P off its set-point") in failed(result)
    # Its droop is in its code, and two of them hold the island at the frequency which that gives.
    island = {key: trace[-100] for key, trace in result.traces["source_loss_idle"].items()}
    assert island["p_pu"] > 0.3
    fall = 2**-14 * 1e4 * island["p_pu"] / math.tau
    assert 50 - island["frequency_hz"] == pytest.approx(fall, rel=0.1)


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
