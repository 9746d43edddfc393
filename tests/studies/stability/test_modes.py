"""Small-signal modes against switching runs, and the command that prints them."""

import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import curve_fit
from support import paper_case
from support.grids import random_grid
from support.verdicts import examine, first_island, is_lost, simulate

from droopline.commands.stability import command


@pytest.mark.parametrize(
    ("key", "stable", "unstable"),
    [
        ("ibr.*.p_droop", 8.0e-5, 9.5e-5),
        ("ibr.*.q_droop", 7e-3, 10e-3),
        ("ibr.*.voltage_kp", 0.3, 0.125),
    ],
)
def test_the_verdict_agrees_with_switching_runs_either_side_of_a_limit(
    tmp_path, key, stable, unstable
):
    for verdict, value in ("stable", stable), ("unstable", unstable):
        assert examine(paper_case(3), {key: value})["verdict"] == verdict
        run = simulate(paper_case(3), {key: value}, tmp_path / verdict)
        assert is_lost(run) == (verdict == "unstable")


@pytest.mark.parametrize(("power", "lost"), [(60e3, False), (100e3, True)])
def test_a_quick_constant_power_load_has_its_limit_too(tmp_path, power, lost):
    case = paper_case(1)
    case["load"][2] |= {"model": "power", "p": power, "bandwidth": 3000}
    case["ibr_defaults"] |= {"coupling_inductance": 1e-3, "coupling_resistance": 0.1}
    case["ibr_defaults"] |= {"dc_voltage": 800, "q_droop": 5e-4, "trip_current": 1000}
    assert (examine(case)["verdict"] != "stable") == lost
    assert is_lost(simulate(case, {}, tmp_path / "run")) == lost


def test_the_reference_filter_is_what_holds_the_10_khz_case(tmp_path):
    assert examine("sampled_10khz")["verdict"] == "stable"
    unfiltered = {"ibr.*.reference_filter": "inf", "run.duration": 1}
    assert "unstable" in examine("sampled_10khz", unfiltered)["verdict"]
    assert is_lost(simulate("sampled_10khz", unfiltered, tmp_path / "run"))


@pytest.mark.parametrize("seed", [3, 4, 11])
def test_random_grids_that_trip_are_unstable_and_less_droop_cures_them(tmp_path, seed):
    case = random_grid(seed) | {"event": []}
    island = first_island(case)
    assert (island["verdict"], island["modes"][0]["loop"]) == ("unstable", "droop")
    assert simulate(case, {}, tmp_path / "given").summary["status"] == "tripped"
    cure = {"ibr.*.p_droop": 3e-5, "run.duration": 1.5}
    assert examine(case, cure)["verdict"] == "stable"
    assert simulate(case, cure, tmp_path / "cured").summary["status"] == "completed"


def test_the_other_random_grids_are_stable():
    for seed in set(range(16)) - {3, 4, 11}:
        assert examine(random_grid(seed) | {"event": []})["verdict"] == "stable", seed


@pytest.mark.parametrize(
    "overrides",
    [
        {"ibr.*.p_droop": 1.1e-4},
        {"ibr.*.p_droop": 1.1e-4, "load.*.model": "power"},
        {"ibr.*.p_droop": 2e-4, "run.sample_time": 5e-6, "ibr.*.inner_loop": "pi_pwm"},
        {"ibr.*.p_droop": 1e-4, "run.sample_time": 5e-6, "ibr.ibr2.inner_loop": "pi_pwm"},
    ],
)
def test_a_growing_mode_has_the_rate_and_frequency_seen_in_a_run(tmp_path, overrides):
    mode = first_island(paper_case(1.5), overrides)["modes"][0]
    run = simulate(paper_case(1.5), overrides, tmp_path / "run")
    power = sum(run[f"ibr2.v_{p}"].astype(float) * run[f"ibr2.io_{p}"] for p in "abc")
    count = run.scenario.step_at(1e-3)
    power = power[: len(power) // count * count].reshape(-1, count).mean(axis=1)  # per millisecond
    large = np.flatnonzero(abs(power - 1657) > 15e3)
    power = power[: large[0] if len(large) else None][-300:]

    def swing(t, rate, hertz, a, b, mean):
        turns = math.tau * hertz * t
        return np.exp(rate * t) * (a * np.cos(turns) + b * np.sin(turns)) + mean

    peak = np.argmax(abs(np.fft.rfft(power - power.mean(), 4000))) / 4
    (rate, hertz, *_), _ = curve_fit(swing, np.arange(300) / 1e3, power, [0, peak, 1e3, 1e3, 0])
    assert mode["real_per_s"] > 2
    assert rate == pytest.approx(mode["real_per_s"], rel=0.1)
    assert hertz == pytest.approx(mode["frequency_hz"], rel=0.01)


def test_a_lone_ibr_has_the_modes_of_its_power_filter_integrator_and_load():
    case = paper_case(1) | {"line": [], "load": [{"name": "x", "bus": "bus1", "p": 1e3, "q": 1e3}]}
    del case["ibr"][1:]
    found = first_island(case, {"ibr.*.q_droop": 0})["modes"]
    poles = np.array([complex(m["real_per_s"], math.tau * m["frequency_hz"]) for m in found])
    for wanted in -5, -31.4, 314.16 * (-1 + 1j):  # Ki / Kp; the filter; R / L, seen turning
        assert abs(poles / wanted - 1).min() < 0.01


def test_where_averaging_fails_a_fast_mode_gets_a_verdict_of_its_own(tmp_path):
    quick = {"ibr.*.delay_compensation": False, "run.sample_time": 10e-6}
    for name, overrides, lost in (
        ("quick", quick, False),
        ("late", {"ibr.*.link_delay": 5e-5}, True),
    ):
        assert examine(paper_case(1), overrides)["verdict"] == "fast-unstable"
        assert is_lost(simulate(paper_case(1), overrides, tmp_path / name)) == lost


def test_islands_are_judged_one_by_one_and_what_is_not_modelled_is_said(monkeypatch):
    overrides = {"line.line2.connected": False, "load.load1.phases": "ab"}
    document = examine(paper_case(1), overrides | {"ibr.ibr3.controller": "nowhere:Mine"})
    pair, lone = document["intervals"][0]["islands"]
    assert (pair["verdict"], lone["verdict"]) == ("stable", "unknown")
    assert document["verdict"] == "unknown"
    assert pair["notes"] == ["the modes leave out the unbalance of load1"]
    assert "ibr3 is not a built-in" in lone["notes"][0]
    assert document["ibrs"]["ibr3"]["theorem"] is None

    assert examine("fault")["verdict"] == "stable"
    monkeypatch.setattr("droopline.studies.stability.averaged.MOST_STATES", 10)
    assert "the limit is 10" in first_island(paper_case(1))["notes"][0]


def test_the_command_prints_tables_and_draws_plots(spawn, tmp_path):
    case = paper_case(0.1)
    case["ibr"][0]["name"] = "[red]$x_$"
    simulate(case, {}, tmp_path / "run")
    process = spawn("stability", "--run", "run")
    process.ends_with(0, "Verdict: stable")
    for words in "230.9", "1657.2", "too loose", "No bound is guaranteed", "Peak |d|", "[red]$x_$":
        assert words in process.output
    for name in "poles.png", "tracking.png":
        assert (tmp_path / "stability" / name).read_bytes().startswith(b"\x89PNG")
    assert json.loads((tmp_path / "stability" / "stability.json").read_text())["format"] == 1


def test_json_writes_no_files_and_mistakes_are_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        return CliRunner().invoke(command, arguments, catch_exceptions=False).stdout

    monkeypatch.setattr("droopline.console.show_log", lambda: None)
    document = json.loads(invoke("--json", "--duration", "inf", "--set", "ibr.*.p_droop=2e-4"))
    assert (document["verdict"], document["intervals"][-1]["end_s"]) == ("unstable", None)
    assert not list(tmp_path.iterdir())

    simulate(paper_case(0.01), {}, tmp_path / "run")
    with pytest.raises(ValueError, match="another scenario"):
        invoke("pogaku", "--run", "run")
    (tmp_path / "run" / "poles.png").write_text("mine")
    with pytest.raises(FileExistsError, match="--force"):
        invoke("--out", "run")
