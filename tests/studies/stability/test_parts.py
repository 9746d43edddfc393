"""Averaged models are found beside their loops, and any mix of them agrees with switching runs."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import paper_case

import droopline
from droopline.controllers import averaged, outer
from droopline.scenario import load_scenario
from droopline.studies.stability.study import study

# One inverter of Pogaku et al. 2007 with its published gains, on 25 ohm.
POGAKU = {
    "grid": {"phase_voltage_rms": 220, "frequency": 50},
    "run": {"duration": 0.3, "sample_time": 2e-6},
    "load": [{"name": "load", "bus": "bus", "p": 5808}],
    "ibr": [
        {"name": "dg", "bus": "bus", "dc_voltage": 700, "controller": "droop_pi_pwm"}
        | {"filter_inductance": 1.35e-3, "filter_resistance": 0.1, "filter_capacitance": 50e-6}
        | {"coupling_inductance": 0.35e-3, "coupling_resistance": 0.03}
        | {"p_droop": 9.4e-5, "q_droop": 1.06e-3, "voltage_kp": 0.05, "voltage_ki": 390}
        | {
            "options": dict(
                carrier_frequency=8e3, current_kp=10.5, current_ki=16e3, feedforward=0.75
            )
        }
    ],
}
RESISTIVE = """
from droopline.controllers.parts import OuterLoop

class Resistive(OuterLoop):
    p = q = 0

    def step(self, m):
        self.p += 30 * m.dt * (m.p - self.p)
        self.q += 30 * m.dt * (m.q - self.q)
        return m.omega_set + 1e-4 * self.q, m.v_set - 2e-3 * self.p
"""
RESISTIVE_AVERAGED = """
from droopline.controllers.averaged import OuterModel, State

class MODEL(OuterModel):
    LOOP = "resistive"
    STATES = {"power": State(LOOP, 1.0)}

    def step(self, x, m):
        s = x["power"] + 30 * self.ts * (m.power - x["power"])
        return {"power": s}, self.omega_set + 1e-4 * s.imag, self.v_set - 2e-3 * s.real

    def unsettled(self, m):  # implicit in the voltage
        level = (m.voltage + 2e-3 * m.power.real) / self.v_set
        return m.omega - self.omega_set - 1e-4 * m.power.imag, level**2 - 1

    def near(self, m):
        return {"power": m.power}
"""


def first_island(scenario):
    return study(scenario).document["intervals"][0]["islands"][0]


def simulate(case, overrides, folder):
    try:
        return droopline.run(case, overrides=overrides, out=folder, in_process=True, report=False)
    except droopline.RunFailed as failure:
        return failure.run


def renamed(scenario, name, rows):
    """With an outer loop that the scenario's reader does not know."""
    ibrs = [
        replace(ibr, controller="parts", outer_loop=name) if n in rows else ibr
        for n, ibr in enumerate(scenario.ibrs)
    ]
    return replace(scenario, ibrs=tuple(ibrs))


@pytest.fixture
def resistive(tmp_path, monkeypatch):
    (tmp_path / "law.py").write_text(RESISTIVE)
    (tmp_path / "resistive_averaged.py").write_text(RESISTIVE_AVERAGED)
    monkeypatch.setattr(outer, "__path__", [*outer.__path__, str(tmp_path)])
    yield f"{tmp_path / 'law.py'}:Resistive"
    averaged._find.cache_clear()
    sys.modules.pop(f"{outer.__name__}.resistive_averaged", None)


@pytest.mark.parametrize(
    ("overrides", "verdict"),
    [
        ({}, "unstable"),
        ({"voltage_feedforward": 0}, "stable"),
        # A sampled current loop ends near 2 L / T = 43 V/A, where a continuous one would not.
        ({"voltage_feedforward": 0, "current_kp": 38}, "stable"),
        ({"voltage_feedforward": 0, "current_kp": 50}, "unstable"),
    ],
)
def test_pi_pwm_has_the_verdict_of_its_switching_run(tmp_path, overrides, verdict):
    overrides = {f"ibr.*.options.{key}": value for key, value in overrides.items()}
    island = first_island(load_scenario(POGAKU, overrides))
    assert island["verdict"].removeprefix("fast-") == verdict
    run = simulate(POGAKU, overrides, tmp_path / "run")
    v = np.sqrt(2 / 3 * sum(run[f"dg.v_{p}"][-20_000:] ** 2 for p in "abc"))
    assert (v.std() < 2) == (verdict == "stable")


def test_a_new_outer_loop_needs_only_its_file_and_runs_beside_droop(tmp_path, resistive):
    overrides = {"ibr.*.virtual_resistance": 0.3}
    island = first_island(renamed(load_scenario(paper_case(2), overrides), "resistive", [1]))
    assert island["verdict"] == "stable"
    assert {"resistive", "droop"} <= {mode["loop"] for mode in island["modes"]}
    run = simulate(paper_case(2), overrides | {"ibr.ibr2.outer_loop": resistive}, tmp_path / "run")
    for name, measured in run.summary["intervals"][0]["ibrs"].items():
        for key, within in {"p_w": 20, "q_var": 15, "v_peak": 0.1, "frequency_hz": 3e-4}.items():
            assert island["ibrs"][name][key] == pytest.approx(measured[key], abs=within)

    document = study(run.scenario, run).document  # of the user's class, which is not run again
    assert "ibr2 is not a built-in" in document["intervals"][0]["islands"][0]["notes"][0]
    assert "outer loop is not a built-in" in document["ibrs"]["ibr2"]["notes"][0]
    assert document["ibrs"]["ibr1"]["tracking"]["agreement"] > 0.999


def test_recorded_signals_give_the_same_error_and_hold_under_noise(tmp_path):
    def tracking(name, overrides):
        run = simulate(paper_case(0.1), overrides, tmp_path / name)
        return study(run.scenario, run).document["ibrs"]["ibr1"]["tracking"]

    recording = {"ibr.*.record_signals": True}
    assert tracking("recorded", recording) == pytest.approx(tracking("fed", {}), rel=1e-4)
    assert tracking("noisy", recording | {"ibr.*.current_noise": 1})["agreement"] > 0.999


def test_what_has_no_model_is_said():
    scenario = load_scenario(paper_case(1))
    bare = first_island(renamed(scenario, "bare", [0]))
    assert bare["notes"] == ["the outer loop of ibr1 has no averaged model"]

    first = replace(scenario.ibrs[0], controller="parts", inner_loop="bare")
    bare = first_island(replace(scenario, ibrs=(first, *scenario.ibrs[1:])))
    assert bare["notes"] == ["the inner loop of ibr1 has no averaged model"]
    assert bare["ibrs"] == first_island(scenario)["ibrs"]

    uneven = first_island(load_scenario("pi_pwm", {"ibr.ibr1.options.carrier_frequency": 4000}))
    assert (uneven["verdict"], uneven["modes"]) == ("unknown", [])
    assert "every [19, 25] samples" in uneven["notes"][0]


def test_making_a_law_imports_no_numpy():
    code = (
        "import sys, droopline.controllers.factory, droopline.controllers.outer.droop,"
        " droopline.controllers.inner.mpc, droopline.controllers.inner.pi_pwm;"
        " assert 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
