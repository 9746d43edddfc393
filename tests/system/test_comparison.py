"""benchmarks/compare_controllers.py: that it is complete and fair, and what it measures."""

import importlib
import math

import numpy as np
import pytest
from support import ROOT


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("compare_controllers")


def test_every_built_in_law_is_compared(script):
    for side, laws in ("outer", script.OUTER), ("inner", script.INNER):
        files = (ROOT / "controllers" / side).glob("*_averaged.py")
        assert {file.stem.removesuffix("_averaged") for file in files} == set(laws)


def test_the_page_has_the_load_steps_of_a_finite_set_loop_and_a_modulated_one(script):
    trials = {name: script.load_step(script.LAWS[name]) for name in ("droop", "pi_pwm")}
    mpc, pwm = (float(trial.cells["Switching (Hz)"]) for trial in trials.values())
    assert pwm == pytest.approx(mpc, rel=0.1)
    for trial in trials.values():
        assert trial.power[:, 0].sum() == pytest.approx(5e3, rel=0.06)
        assert trial.power[:, -1].sum() == pytest.approx(13e3, rel=0.04)
    # A finite-set loop's last digits differ between processors.
    headings, _, _, modulated = script.table(trials).splitlines()
    page = (ROOT / "docs/comparison.md").read_text("utf-8").splitlines()
    assert headings in page and modulated in page


def test_settling_is_that_of_the_slowest_ibr_about_its_own_power(script):
    time = script.FRAME * np.arange(4000)
    power = np.array([1000 + 4000 * np.exp(-time / 0.01), 3000 - 2000 * np.exp(-time / 0.1)])
    assert script.settling_ms(power) == pytest.approx(100 * math.log(2000 / script.BAND), abs=1)
    assert math.isnan(script.settling_ms(power + 1000 * np.sin(50 * time)))


def test_a_law_that_forms_no_voltage_gets_no_figures(script):
    trial = script.rectifier(script.LAWS["grid_following"])
    assert (trial.cells, trial.failure) == ({}, "No voltage")
