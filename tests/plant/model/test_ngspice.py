"""The plant against ngspice, which is fed the same switching sequence."""

import numpy as np
import pytest
from support import paper_case, require_tools, spice
from support.modulated import MODULATED

import droopline


def worst_error(case, tmp_path, overrides=None):
    """Over every recorded channel, as a share of that channel's peak."""
    require_tools("ngspice")
    run = droopline.run(
        case, overrides=overrides, in_process=True, out=tmp_path / "run", report=False
    )
    channels = [
        name
        for name in run.channels
        if name[-2:] in ("_a", "_b", "_c") and ".s_" not in name and ".duty_" not in name
    ]
    reference = spice.simulate(run, tmp_path, channels)
    # At an event's own step we record the instant after it, and ngspice the instant before.
    kept = np.ones(len(run.time), bool)
    kept[[run.scenario.step_at(event.at) for event in run.scenario.events]] = False
    peaks = {name: np.abs(values).max() for name, values in reference.items()}
    # The phase that a load or fault between two others leaves out has no peak of its own.
    errors = {
        name: np.abs(run[name] - reference[name])[kept].max()
        / (peaks[name] or max(peaks[name[:-1] + phase] for phase in "abc"))
        for name in channels
    }
    name = max(errors, key=errors.get)
    print(f"worst: {name}, {100 * errors[name]:.4f} % of peak")
    return errors[name]


def test_paper_case_across_load_events(tmp_path):
    events = [{"at": 0.012, "connect": "load4"}, {"at": 0.017, "disconnect": "load4"}]
    case = paper_case(0.02, events)
    case["ibr_defaults"]["ramp_time"] = 0.005
    assert worst_error(case, tmp_path) < 1e-3


def feeder(events):
    """A ring with buses that have no capacitor: one fed by inductors alone, one with a resistor."""
    case = paper_case(0.016, events)
    case["ibr_defaults"] |= {"ramp_time": 0.004, "current_limit": 30}
    case["ibr"] = [
        {"name": "g1", "bus": "n1", "coupling_inductance": 0.35e-3, "coupling_resistance": 0.03},
        {"name": "g2", "bus": "n4"},
        {"name": "g3", "bus": "n4", "filter_capacitance": 30e-6, "filter_inductance": 4e-3},
    ]
    spans = [("n1", "n2", 0.3e-3), ("n2", "n3", 0.5e-3), ("n3", "n4", 0.2e-3), ("n4", "n1", 1e-3)]
    case["line"] = [
        {"name": f"span{n}", "from": a, "to": b, "resistance": 0.2, "inductance": inductance}
        for n, (a, b, inductance) in enumerate([*spans, ("n3", "n5", 0)])
    ]
    case["load"] = [
        {"name": "motor", "bus": "n2", "p": 3000, "q": 1500},
        {"name": "heater", "bus": "n3", "p": 2000},
        {"name": "leading", "bus": "n5", "p": 1000, "q": -600},
    ]
    return case


@pytest.mark.slow
def test_passive_buses_and_a_line_opening_under_load(tmp_path):
    case = feeder([{"at": 0.008, "disconnect": "span0"}, {"at": 0.012, "connect": "span0"}])
    case["capacitor"] = [{"name": "bank", "bus": "n5", "capacitance": 10e-6}]
    assert worst_error(case, tmp_path) < 1e-3


@pytest.mark.slow
def test_unbalanced_fault_and_loads(tmp_path):
    case = feeder([{"at": 0.007, "apply": "short"}, {"at": 0.011, "clear": "short"}])
    case["fault"] = [{"name": "short", "bus": "n2", "phases": "bc", "resistance": 2.0}]
    case["load"] += [
        {"name": "single", "bus": "n1", "p": 1500, "q": 500, "phases": "ab"},
        {"name": "other", "bus": "n4", "p": 800, "q": -300, "phases": "ca"},
    ]
    assert worst_error(case, tmp_path) < 1e-3


def test_edges_inside_samples_through_an_unbalanced_fault(tmp_path):
    case = feeder([{"at": 0.003, "apply": "short"}, {"at": 0.005, "clear": "short"}])
    case["run"]["duration"] = 0.007
    case["fault"] = [{"name": "short", "bus": "n2", "phases": "bc", "resistance": 2.0}]
    assert worst_error(case, tmp_path, MODULATED) < 1e-3
    assert len(np.load(tmp_path / "run" / "edges.npy")) > 1000
