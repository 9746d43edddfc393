"""The curves behind the figures."""

import tracemalloc

import numpy as np
import pytest
from pytest import approx
from support.synthetic_runs import PEAK, make_run, rotating

from droopline.results.metrics.summary import measure
from droopline.results.metrics.waveforms import Signals
from droopline.results.report import traces


def test_decimation_keeps_a_single_sample_spike(tmp_path):
    def output(t):
        return (
            rotating(t, 1) + 99 * (np.arange(len(t)) == 31234) - 77 * (np.arange(len(t)) == 50001)
        )

    signals = Signals(make_run(tmp_path, output=output, duration=6))
    time, (values,) = traces.waveform_trace(signals, signals.io[0], signals.steps).lines()
    assert len(time) <= 4000
    assert (values.max(), values.min()) == approx((99, -77), abs=1)
    assert time[values.argmax()] == approx(3.1234, abs=0.003)


def test_trends_follow_a_step_and_never_precede_it(tmp_path):
    def voltage(t):
        return rotating(t, 300, 49.9) + rotating(t, 20, -49.9)

    def output(t):
        return rotating(t, np.where(t < 3, 5, 10), 49.9, -0.3)

    signals = Signals(make_run(tmp_path, voltage, output, duration=4))
    trends = traces.trend_traces(signals, signals.steps)
    time, (power,) = trends["p_w"].lines()
    assert trends["p_w"].edges[-1] == approx(4)
    assert power[time < 2.999] == approx(2250 * np.cos(0.3), rel=1e-3)
    assert power[time > 3.021] == approx(4500 * np.cos(0.3), rel=1e-3)
    assert trends["q_var"].low[0, -1] == approx(4500 * np.sin(0.3), rel=1e-3)
    assert trends["frequency_hz"].low == approx(49.9, abs=1e-4)
    assert trends["v_peak"].low == approx(300, abs=0.05)


def test_the_spectrum_finds_harmonics_of_the_actual_frequency(tmp_path):
    def voltage(t):
        return sum(
            rotating(t, PEAK * share, 49.3 * n) for n, share in [(1, 1), (-5, 0.03), (43, 0.01)]
        )

    signals = Signals(make_run(tmp_path, voltage))
    found = traces.spectrum(signals, 0, signals.steps)
    assert found.harmonics[[5, 43]] == approx([3, 1], rel=1e-3)
    assert np.delete(found.harmonics, [5, 43]).max() < 0.01
    assert found.frequency[found.lines.argmax()] == approx(5 * 49.3, abs=2.5)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run(tmp_path):
    def peak_bytes(duration):
        run = make_run(tmp_path / str(duration), duration=duration, events=[duration / 4])
        signals = Signals(run)
        tracemalloc.start()
        try:
            measure(run)
            traces.trend_traces(signals, signals.steps)
            traces.waveform_trace(signals, signals.v.ravel(), signals.steps)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(60) < 1.1 * peak_bytes(10)
