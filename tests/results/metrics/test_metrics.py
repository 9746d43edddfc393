"""Metrics against waveforms whose answers are known in closed form."""

import json
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from support import no_warnings
from support.synthetic_runs import PEAK, make_run, rotating

from droopline.results.folder import recording
from droopline.results.folder.store import BLOCKED, MISSED
from droopline.results.metrics.summary import measure


def last(run, name="ibr1"):
    return measure(run)["intervals"][-1]["ibrs"][name]


def transient(run):
    return measure(run)["events"][0]["ibrs"]["ibr1"]


@pytest.mark.parametrize(
    ("rated", "actual", "sample_time", "duration"),
    [(50, 49.98417, 25e-6, 1), (60, 59.3141, 25e-6, 0.7), (50, 46.5, 1e-4, 3), (60, 61, 7e-5, 0.4)],
)
@pytest.mark.parametrize("negative", [0, 40, 300])
def test_unbalanced_distorted_voltage(tmp_path, rated, actual, sample_time, duration, negative):
    def voltage(t):
        fundamental = rotating(t, 305, actual, 0.4) + rotating(t, negative, -actual, 2)
        return fundamental + rotating(t, 6, -5 * actual) + rotating(t, 8, 2222.2)

    run = make_run(tmp_path, voltage, frequency=rated, sample_time=sample_time, duration=duration)
    (interval,) = measure(run)["intervals"]
    found = interval["ibrs"]["ibr1"]
    assert found["frequency_hz"] == approx(actual, abs=2e-5)
    assert found["v_peak"] == approx(305, abs=0.01)
    assert found["thd_percent"] == approx(100 * 10 / np.hypot(305, negative), rel=2e-3)
    assert interval["buses"]["bus1"]["v_peak"] == found["v_peak"]


def test_clean_voltage_has_no_distortion_off_its_rated_frequency(tmp_path):
    found = last(make_run(tmp_path, lambda t: rotating(t, PEAK, 49.1234567), duration=2))
    assert found["thd_percent"] < 1e-4
    assert found["frequency_hz"] == approx(49.1234567, abs=1e-6)


def test_offsets_and_subharmonics_count_as_distortion(tmp_path):
    run = make_run(tmp_path, lambda t: rotating(t, 300) + 3 + rotating(t, 4, 20), duration=1)
    assert last(run)["thd_percent"] == approx(100 * 5 / 300, rel=1e-3)


@pytest.mark.parametrize(("actual", "duration"), [(50, 0.5), (47.3, 1.3), (51, 0.25)])
def test_thd50_counts_orders_2_to_50_of_the_actual_frequency(tmp_path, actual, duration):
    counted, left_out = {2: 2, -5: 4, 7.3: 5, -50: 6}, {0: 3, 51: 8, -120: 9}

    def voltage(t):
        parts = {1: 300, -1: 30} | counted | left_out
        return sum(rotating(t, size, order * actual) for order, size in parts.items())

    found = last(make_run(tmp_path, voltage, sample_time=25e-6, duration=duration))
    assert found["thd50_percent"] == approx(100 * 9 / np.hypot(300, 30), rel=2e-3)
    assert found["thd_percent"] > 1.6 * found["thd50_percent"]


def test_q_is_the_positive_sequences_less_the_negative_sequences(tmp_path):
    def voltage(t):
        return rotating(t, 300) + rotating(t, 100, -50)

    def into_inductors(t):  # of 10 ohm, in which both sequences lag
        return rotating(t, 30, phase=-np.pi / 2) + rotating(t, 10, -50, np.pi / 2)

    found = last(make_run(tmp_path, voltage, into_inductors))
    assert found["q_var"] == approx(1.5 * (300**2 - 100**2) / 10)


def test_slow_drift_is_not_distortion(tmp_path):
    run = make_run(tmp_path, lambda t: rotating(t, phase=-np.pi * 0.01 * t**2), duration=10)
    found = last(run)
    assert found["frequency_hz"] == approx(50 - 0.01 * 8, abs=1e-5)
    assert found["thd_percent"] < 0.02


@pytest.mark.parametrize("duration", [0.11, 0.537])
def test_power_is_not_biased_by_the_ripple_of_an_unbalance(tmp_path, duration):
    def output(t):
        return rotating(t, 10, phase=-0.5) + rotating(t, 8, -50, 1)

    found = last(make_run(tmp_path, output=output, duration=duration))
    assert found["p_w"] == approx(1.5 * PEAK * 10 * np.cos(0.5), rel=1e-6)
    assert found["q_var"] == approx(1.5 * PEAK * 10 * np.sin(0.5), rel=1e-6)  # lagging: positive


def test_switching_rate_and_peak_current_of_the_settled_part(tmp_path):
    def switching(steps):
        legs = (steps // 5 % 2) | (steps // 10 % 2) << 1  # 1 kHz, 500 Hz, and c never
        return np.where(steps < 5000, steps % 8, legs | MISSED * (steps % 2))

    def output(t):
        return rotating(t, np.where(t < 0.59, 50, 10))

    found = last(make_run(tmp_path, output=output, switching=switching, duration=1))
    assert found["switching_hz"] == approx(500, rel=2e-3)
    assert found["i_peak_a"] == approx(20, rel=1e-4)


def test_islands_keep_their_own_frequencies_and_dead_ones_have_none(tmp_path):
    def voltage(t):
        return np.array([rotating(t, 300, 49.7), rotating(t, 320, 50.2), 0 * t])

    run = make_run(
        tmp_path,
        voltage,
        lambda t: voltage(t) / 30,
        names=["a", "b", "dead"],
        switching=lambda steps: np.array([steps % 8, steps % 8, steps % 8 | BLOCKED]),
        duration=1,
    )
    measured = measure(run)
    a, b, dead = measured["intervals"][0]["ibrs"].values()
    assert (a["frequency_hz"], b["frequency_hz"]) == approx((49.7, 50.2), abs=1e-6)
    assert (dead["frequency_hz"], dead["thd_percent"]) == (None, None)
    assert dead["v_peak"] == dead["p_w"] == dead["switching_hz"] == 0
    assert measured["warnings"] == []


def test_intervals_split_at_what_changes_the_circuit_or_its_control(tmp_path):
    journal = [
        (0, "joined", "ibr1"),
        (300, "pause", ""),
        (400, "shadow", "ibr1"),
        (500, "lost", "ibr1"),
        (1500, "promote", "ibr1"),
        (2000, "stop", ""),
    ]
    measured = measure(make_run(tmp_path, events=[0.05, 0.1, 0.5], journal=journal))
    spans = [(i["start_s"], i["end_s"]) for i in measured["intervals"]]
    assert spans == [(0, 0.05), (0.05, 0.1), (0.1, 0.15), (0.15, 0.2)]
    events = [(e["time_s"], e["action"]) for e in measured["events"]]
    assert events == [(0.05, "connect"), (0.05, "lost"), (0.1, "disconnect"), (0.15, "promote")]


@pytest.mark.parametrize("step", [-40, 40])
def test_dip_swell_and_recovery_of_an_exponential(tmp_path, step):
    def voltage(t):
        return rotating(t, PEAK + step * np.exp(-abs(t - 0.1) / 0.02) * (t > 0.09999))

    found = transient(make_run(tmp_path, voltage, events=[0.1], duration=0.6))
    first_frame = 40 * np.exp(-0.0002 / 0.02)
    expected = (first_frame, 0) if step < 0 else (0, first_frame)
    assert (found["dip_v"], found["swell_v"]) == approx(expected, abs=0.01)
    assert found["recovery_s"] == approx(0.02 * np.log(40 / (0.01 * PEAK)), abs=5e-4)


def test_a_standing_unbalance_is_no_dip(tmp_path):
    run = make_run(tmp_path, lambda t: rotating(t) + rotating(t, 15, -50), events=[0.1])
    assert transient(run) == approx({"dip_v": 0, "swell_v": 0, "recovery_s": 0}, abs=1e-3)


@pytest.mark.parametrize("after", [lambda t: 100, lambda t: PEAK - 80 * (0.6 - t)])
def test_a_voltage_that_stays_low_or_keeps_moving_has_not_recovered(tmp_path, after):
    def voltage(t):
        return rotating(t, np.where(t < 0.1, PEAK, after(t)))

    found = transient(make_run(tmp_path, voltage, events=[0.1], duration=0.6))
    assert found["dip_v"] > 30
    assert found["recovery_s"] is None


@no_warnings
@pytest.mark.parametrize("samples", [0, 1, 2, 5, 499, 500])
@pytest.mark.parametrize("level", [0, 1, 1e35, np.nan])
def test_what_cannot_be_measured_is_null(tmp_path, samples, level):
    run = make_run(tmp_path, lambda t: level * rotating(t), duration=samples / 1e4, events=[3e-4])
    measured = measure(run)
    json.dumps(measured, allow_nan=False)
    assert len(measured["intervals"]) == (samples > 0) + (samples > 3)
    assert all(i["ibrs"]["ibr1"]["frequency_hz"] is None for i in measured["intervals"])


@pytest.mark.parametrize(
    ("waves", "words"),
    [
        ({"voltage": lambda t: rotating(t) + rotating(t, 31.1, 350)}, "THD reaches 10.0 %"),
        ({"voltage": lambda t: 0.8 * rotating(t)}, "falls to 80 % of its rating"),
        ({"voltage": lambda t: 1.2 * rotating(t)}, "rises to 120 % of its rating"),
        ({"voltage": lambda t: 0 * rotating(t), "switching": np.zeros_like}, " 0 % of its rating"),
        ({"output": lambda t: rotating(t, 3) + 300}, "circulates through ibr1: 300 A"),
        ({"output": lambda t: rotating(t, 10 + 5 * np.sin(30 * t))}, "has not settled"),
    ],
)
def test_each_ill_is_warned_of_once(tmp_path, waves, words):
    (warning,) = measure(make_run(tmp_path, duration=2, events=[1], **waves))["warnings"]
    assert warning.startswith("from 1 to 2 s")
    assert words in warning
    assert "1 earlier interval" in warning


def test_metrics_do_not_depend_on_the_size_of_a_read(tmp_path, monkeypatch):
    def voltage(t):
        return rotating(t, PEAK - 30 * np.exp(-abs(t - 0.1) / 0.02)) + rotating(t, 2, 777)

    def figures(name):
        run = make_run(tmp_path / name, voltage, events=[0.1], duration=0.4)
        return last(run) | transient(run)

    whole = figures("whole")
    monkeypatch.setattr(recording, "_CHUNK_BYTES", 1)
    monkeypatch.setattr(recording, "_MIN_CHUNK_ROWS", 3)
    assert figures("in threes") == approx(whole, rel=1e-8)


def test_measuring_loads_no_heavy_library(tmp_path):
    code = (
        "import sys; from droopline.results import run;"
        "from droopline.results.metrics import summary;"
        "summary.measure(run.load(sys.argv[1]));"
        "sys.exit(any(name in sys.modules for name in ('scipy', 'matplotlib', 'pandas')))"
    )
    subprocess.run([sys.executable, "-c", code, make_run(tmp_path).folder], check=True, timeout=60)
