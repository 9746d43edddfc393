"""Derived and recorded channels, and the patterns that choose them."""

import comtrade
import numpy as np
import pandas
import pyarrow.parquet
import pytest
import scipy.io
from pytest import approx
from support import ROOT
from support.synthetic_runs import PEAK, make_run, rotating

import droopline
from droopline.results import channels
from droopline.results.export.formats import export
from droopline.results.folder import recording
from droopline.results.metrics.waveforms import Signals
from droopline.results.report import traces
from droopline.results.run import select

DERIVED = ["ibr1.p", "ibr1.q", "ibr1.frequency", "ibr1.v_peak"]


@pytest.mark.parametrize(("rated", "actual"), [(50, 49.7), (60, 60.4)])
def test_steady_values_of_each_ibr(tmp_path, rated, actual):
    peaks = np.array([[300], [320]])
    run = make_run(
        tmp_path,
        lambda t: rotating(t, peaks, actual),
        lambda t: rotating(t, 10, actual, -0.3),
        frequency=rated,
        names=["ibr1", "ibr2"],
    )
    cycle = round(1e4 / rated)
    droop_of_mean = np.sinc((actual - rated) * cycle * 1e-4)
    table = run.to_dataframe(["ibr2.q", "*.p", "*.q", "*.frequency", "*.v_peak"])
    for ibr, (peak,) in zip(("ibr1", "ibr2"), peaks, strict=True):
        for ending, value, first in [
            ("p", 15 * peak * np.cos(0.3), cycle - 1),
            ("q", 15 * peak * np.sin(0.3), cycle - 1),
            ("v_peak", peak * droop_of_mean, cycle - 1),
            ("frequency", actual, 2 * cycle - 1),
        ]:
            found = table[f"{ibr}.{ending}"].to_numpy()
            assert np.isnan(found[:first]).all()
            assert found[first:] == approx(value, rel=1e-6)


def test_a_step_of_power_takes_one_cycle_and_unbalance_does_not_show(tmp_path):
    run = make_run(tmp_path / "a", output=lambda t: rotating(t, np.where(t < 0.10345, 0, 10)))
    share = np.clip((np.arange(2000) - 1034) / 200, 0, 1)
    assert run["ibr1.p"][199:] == approx(15 * PEAK * share[199:], rel=1e-6)

    run = make_run(tmp_path / "b", lambda t: rotating(t) + rotating(t, 40, -50))
    assert run["ibr1.v_peak"][199:] == approx(PEAK, rel=1e-6)
    assert run["ibr1.frequency"][399:] == approx(50, rel=1e-6)


def test_a_ramp_of_frequency_is_read_one_cycle_late(tmp_path):
    run = make_run(tmp_path, lambda t: rotating(t, phase=-np.pi * 2 * t**2))  # -2 Hz/s
    assert run["ibr1.frequency"][399:] == approx(50 - 2 * (run.time[399:] - 0.01995), abs=2e-5)


def test_a_dead_voltage_has_no_frequency_and_a_bad_sample_is_forgotten(tmp_path):
    run = make_run(tmp_path / "a", lambda t: rotating(t) * (t < 0.09995))
    assert np.isnan([run["ibr1.frequency"][1199:], run["ibr1.v_peak"][1199:]]).all()
    assert not run["ibr1.p"][1199:].any()

    run = make_run(tmp_path / "b", lambda t: rotating(t, np.where(t == t[777], np.nan, PEAK)))
    assert list(np.flatnonzero(np.isnan(run["ibr1.p"]))) == [*range(199), *range(777, 977)]


def test_slices_blocks_and_the_report_agree_exactly(tmp_path, monkeypatch):
    noise = np.random.default_rng(1).normal(size=2000)
    run = make_run(tmp_path, lambda t: rotating(t, PEAK + noise, 49.9), frequency=60)
    whole = run.to_dataframe(DERIVED)
    monkeypatch.setattr(recording, "_CHUNK_BYTES", 1)
    monkeypatch.setattr(channels, "_BLOCK_VALUES", 1)
    run = droopline.load(tmp_path)
    for first, end in [(0, 1), (100, 400), (334, 501), (777, 1999), (1999, 2000)]:
        assert run.to_dataframe(DERIVED, first * 1e-4, end * 1e-4).equals(whole.iloc[first:end])
    drawn = traces.trend_traces(Signals(run), range(2000))
    for key, name in zip(("p_w", "q_var", "frequency_hz", "v_peak"), DERIVED, strict=True):
        time, (values,) = drawn[key].lines()
        first = 334 if key == "frequency_hz" else 167  # two cycles, or one
        assert time == approx(whole.index[first:].to_numpy())
        assert np.array_equal(values, whole[name].iloc[first:])


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    """Signals whose names look like other channels'. Each is its step + 0.5, from step 300."""
    names = [f"ibr1.{n}" for n in ("s_x", "v_ref", "ω", "δ")]

    def signal(name, steps):
        values = np.arange(steps.start, steps.stop, dtype="f4") + 0.5
        values[values == 400.5] = np.inf
        return np.where(values > 300, values, np.nan)

    class WithSignals(recording.Recording):
        def __init__(self, folder):
            super().__init__(folder)
            vars(self).update(recorded=names, signal=signal)

    monkeypatch.setattr("droopline.results.run.Recording", WithSignals)
    return make_run(tmp_path / "run")


def test_patterns_keep_to_the_plants_samples_if_they_match_any(recorded):
    def matched(pattern):
        return list(recorded.to_dataframe(pattern))

    assert matched("ibr1.v_*") == ["ibr1.v_a", "ibr1.v_b", "ibr1.v_c"]
    assert matched("*.s_?") == ["ibr1.s_a", "ibr1.s_b", "ibr1.s_c"]
    assert len(matched("ibr1.*")) == 12
    assert matched(["*.p", "*.v_p*", "*_ref"]) == ["ibr1.p", "ibr1.v_peak", "ibr1.v_ref"]


def test_every_format_keeps_recorded_values_and_guesses_no_unit(recorded, tmp_path):
    names = ["ibr1.s_x", "ibr1.v_ref", "ibr1.ω", "ibr1.δ"]
    for kind in ("csv", "mat", "parquet", "cfg"):
        export(select(recorded, names), recorded.scenario, tmp_path / f"out.{kind}")
    mat = scipy.io.loadmat(tmp_path / "out.mat")
    parquet = pyarrow.parquet.read_table(tmp_path / "out.parquet")
    record = comtrade.load(str(tmp_path / "out.cfg"), str(tmp_path / "out.dat"))
    expected = np.r_[np.full(300, np.nan), np.arange(300, 2000) + 0.5]
    expected[400] = np.inf
    for n, name in enumerate(names):
        for found in (
            pandas.read_csv(tmp_path / "out.csv")[name],
            mat[mat["channels"][n + 1, 0].item()][:, 0],
            parquet[name],
            record.analog[n],
        ):
            assert np.array_equal(found, expected, equal_nan=True)
        channel = record.cfg.analog_channels[n]
        assert (channel.uu, channel.ph) == ("NONE", "")
        assert 1999.5 <= channel.cmax < 2010
        assert parquet.schema.field(name).metadata == {b"unit": b""}
    assert [axes.get_ylabel() for axes in recorded.plot(*names).axes] == ["s_x", "v_ref", "ω", "δ"]


def test_what_a_controller_records_is_a_channel(tmp_path):
    (tmp_path / "law.py").write_text(
        "import droopline\n"
        "class Law(droopline.Controller):\n"
        "    def step(self, m):\n"
        "        if m.step in (10, 30):\n"
        "            self.record(gain=m.step / 4)\n"
        "        return 8\n"
    )
    run = droopline.run(
        ROOT / "examples" / "my_controller.toml",
        overrides={"ibr.mine.controller": f"{tmp_path / 'law.py'}:Law"},
        duration=0.002,
        in_process=True,
        report=False,
        out=tmp_path / "run",
    )
    expected = np.repeat([np.nan, 2.5, 7.5], [10, 20, 50])
    assert run.channels[-1] == "mine.gain"
    assert np.array_equal(run["mine.gain"], expected, equal_nan=True)
    assert np.array_equal(run.to_dataframe("*.gain", start="0.5 ms")["mine.gain"], expected[20:])
