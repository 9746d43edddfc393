"""The steady state and the modes with a source and transformers, against switching runs."""

import numpy as np
import pytest

import droopline
from droopline.scenario import load_scenario
from droopline.scenario.from_pandapower.sizing import sized_ibr
from droopline.studies.stability.study import study


def two_levels(duration, events=(), phases="abc", **run):
    """IBRs at 400 V and 690 V, with the grid on the 690 V side."""
    transformer = {"name": "t", "from": "high", "to": "low", "from_voltage": 690, "to_voltage": 400}
    source = {"name": "s", "bus": "high", "phase": 140, "frequency": 49.95}
    return {
        "grid": {"line_voltage_rms": 400, "frequency": 50},
        "run": {"duration": duration, "sample_time": 20e-6, **run},
        "ibr": [
            {"name": bus + "_ibr", "bus": bus, **sized_ibr(2e4, volts / 3**0.5, 50)}
            for bus, volts in (("low", 400), ("high", 690))
        ],
        "transformer": [
            transformer | {"phase_shift": 150, "leakage": 0.06, "rated_power": 3e4, "x_over_r": 3}
        ],
        "source": [source | {"short_circuit_ratio": 10, "rated_power": 4e4, "x_over_r": 3}],
        "load": [
            {"name": "town", "bus": "low", "p": 12e3, "q": 3e3, "phases": phases},
            {"name": "pv", "bus": "high", "p": -4e3, "model": "power"},
        ],
        "event": list(events),
    }


def run(document, tmp_path):
    return droopline.run(document, in_process=True, out=tmp_path / "run", report=False)


@pytest.mark.parametrize("phases", ["abc", "ab"])
def test_the_prediction_holds_on_the_grid_on_a_weaker_one_and_islanded(phases, tmp_path):
    events = [
        {"at": 1.5, "set": "s", "short_circuit_ratio": 5, "phase_voltage_rms": 405},
        {"at": 3, "disconnect": "s"},
    ]
    document = two_levels(4.5, events, phases)
    planned = study(load_scenario(document)).document
    assert planned["verdict"] == "stable"
    measured = run(document, tmp_path).summary["intervals"]
    for interval, expected in zip(measured, planned["intervals"], strict=True):
        for name, figures in expected["islands"][0]["ibrs"].items():
            for key, margin in ("p_w", 40), ("q_var", 40), ("v_peak", 0.2), ("frequency_hz", 1e-3):
                assert interval["ibrs"][name][key] == pytest.approx(figures[key], abs=margin)


def test_the_slowest_mode_is_how_a_phase_jump_dies_away(tmp_path):
    document = two_levels(1.4, [{"at": 1, "set": "s", "phase": 146}])
    del document["ibr"][1]
    island = study(load_scenario(document)).document["intervals"][1]["islands"][0]
    error = run(document, tmp_path)["low_ibr.p"] - island["ibrs"]["low_ibr"]["p_w"]
    means = error[54_000:68_000].reshape(-1, 1000).mean(axis=1)  # a cycle each
    recurrence = np.linalg.lstsq(np.column_stack([means[1:-1], means[:-2]]), means[2:])[0]
    pole = np.log(np.roots([1, *-recurrence])[0]) / 0.02
    mode = next(mode for mode in island["modes"] if mode["loop"] == "droop")
    assert pole.real == pytest.approx(mode["real_per_s"], rel=0.05)
    assert abs(pole.imag) / (2 * np.pi) == pytest.approx(mode["frequency_hz"], rel=0.05)


def test_a_run_on_the_grid_can_start_at_its_steady_state(tmp_path):
    document = two_levels(0.1, start="steady")
    expected = study(load_scenario(document)).document["intervals"][0]["islands"][0]["ibrs"]
    (interval,) = run(document, tmp_path).summary["intervals"]
    for name, figures in expected.items():
        assert interval["ibrs"][name]["p_w"] == pytest.approx(figures["p_w"], abs=100)
