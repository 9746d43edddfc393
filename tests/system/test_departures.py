"""What the manual says of the paper's equations as printed, by the script that shows it."""

import importlib

import pytest
from support import ROOT

import droopline


@pytest.fixture
def departures(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("departures")


def test_the_printed_feed_forward_is_what_loses_the_voltage(departures):
    def thd(*printed):
        return departures.measured(departures.reading(*printed, duration=0.15), "thd_percent")

    others = set(departures.PRINTED) - {"inductor_feedforward"}
    assert min(thd(*departures.PRINTED)) > 20
    assert min(thd("inductor_feedforward")) > 20
    assert max(thd(*others)) < 1


def test_with_nothing_as_printed_the_scripts_law_is_the_built_in_one(departures, tmp_path):
    # The ramp is slow enough to leave the anti-windup idle, which the script's law lacks.
    overrides = {"run.delay_samples": 0, "ibr.*.error_feedback": 0, "ibr.*.ramp_time": 0.05}
    built_in = droopline.run(
        duration=0.1, overrides=overrides, in_process=True, report=False, out=tmp_path / "run"
    )
    assert departures.reading(duration=0.1, ramp_time=0.05)["digest"] == built_in.summary["digest"]
