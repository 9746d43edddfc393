"""Rectifiers, dead time and DC links against ngspice, which is fed the same switching."""

import numpy as np
import pytest
from support import paper_case, require_tools, spice
from support.modulated import MODULATED

import droopline


def worst_error(case, tmp_path, overrides=None):
    """Over every waveform, as a share of its peak in any phase."""
    require_tools("ngspice")
    run = droopline.run(
        case, overrides=overrides, in_process=True, out=tmp_path / "run", report=False
    )
    assert run.summary["status"] == "completed"
    kinds = ("v_", "i_", "io_")
    channels = [n for n in run.channels if n.partition(".")[2].startswith(kinds) and n[-1] in "abc"]
    reference = spice.simulate(run, tmp_path, channels)
    kept = np.ones(len(run.time), bool)
    kept[[0, *(run.scenario.step_at(event.at) for event in run.scenario.events)]] = False
    errors = {
        name: np.abs(run[name] - reference[name])[kept].max()
        / max(np.abs(reference[n]).max() for n in channels if n[:-1] == name[:-1])
        for name in channels
    }
    name = max(errors, key=errors.get)
    print(f"worst: {name}, {100 * errors[name]:.4f} % of peak")
    return errors[name]


def one_ibr(duration, *loads, events=(), **keys):
    case = paper_case(duration, list(events))
    case["ibr_defaults"] |= {"ramp_time": 0.003, "current_limit": 40, **keys}
    case["ibr"], case["line"] = case["ibr"][:1], case["line"][:1]
    case["load"] = [{"name": "base", "bus": "bus2", "p": 3000, "q": 1000}, *loads]
    return case


def rectifier(name="diodes", bus="bus1", **keys):
    usual = {"inductance": 1e-3, "dc_resistance": 60, "dc_capacitance": 100e-6}
    return {"name": name, "bus": bus, "model": "rectifier", **usual, **keys}


RECTIFIERS = {
    "smoothed": [rectifier()],
    "unsmoothed, small inductance": [rectifier(dc_capacitance=0, inductance=20e-6)],
    "two phases, small inductance": [rectifier(phases="ca", inductance=20e-6)],
    "two on a bus of inductors": [
        rectifier("one", "bus2", inductance=50e-6),
        rectifier("other", "bus2", inductance=100e-6, dc_capacitance=0, phases="bc"),
    ],
    "beside a resistor between two phases": [
        rectifier(bus="bus2", inductance=200e-6),
        {"name": "heater", "bus": "bus2", "p": 2000, "phases": "ab"},
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("loads", RECTIFIERS.values(), ids=RECTIFIERS)
def test_rectifiers(loads, tmp_path):
    assert worst_error(one_ibr(0.008, *loads), tmp_path) < 5e-3


def test_a_rectifier_connected_under_pwm(tmp_path):
    events = [{"at": 0.004, "connect": "diodes"}]
    load = rectifier(connected=False, dc_capacitance=20e-6, inductance=100e-6)
    assert worst_error(one_ibr(0.007, load, events=events), tmp_path, MODULATED) < 5e-3


@pytest.mark.parametrize("overrides", [None, MODULATED], ids=["on samples", "inside samples"])
def test_dead_time_and_damping(overrides, tmp_path):
    case = one_ibr(0.005, dead_time=4e-6, damping_resistance=0.5)
    assert worst_error(case, tmp_path, overrides) < 5e-3


@pytest.mark.parametrize("overrides", [None, MODULATED], ids=["on samples", "inside samples"])
def test_a_dc_link_through_its_limits(overrides, tmp_path):
    events = [{"at": 0.0045, "set": "ibr1", "dc_source_power": 500}]
    link = {"dc_capacitance": 200e-6, "dc_resistance": 2, "dc_current_limit": 6}
    link["dc_voltage_profile"] = [[0, 650], [0.002, 600], [0.004, 700]]
    case = one_ibr(0.006, events=events, dead_time=2e-6, **link)
    assert worst_error(case, tmp_path, overrides) < 5e-3
