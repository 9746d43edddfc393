"""On stiff networks the sparse solver is within its stated error of the exact one, or warns."""

import pytest
from support import paper_case
from support.stiff_networks import PROMISED, STEPS, both, compare, stiff_network, switching

import droopline
from droopline.plant.model.jumps import jumps
from droopline.plant.model.microgrid import Microgrid
from droopline.plant.replay import replay
from droopline.scenario import load_scenario


def behind_a_source(henries, *loads, **event):
    """A resistive load on a strong source, so that the bus settles within part of a sample."""
    case = paper_case(STEPS * 25e-6)
    ends = {"name": "tie", "from": "bus1", "to": "pcc"}
    case["line"].append(ends | {"resistance": 0.05, "inductance": 1e-3})
    case["source"] = [{"name": "mains", "bus": "pcc", "resistance": 0.01, "inductance": henries}]
    case["load"] += [{"name": f"at {n}", "bus": "pcc"} | load for n, load in enumerate(loads)]
    case["event"] = [{"at": 0.005, "set": "mains"} | event] if event else []
    return case


def two_banks(henries):
    """Their resonance holds next to none of the energy, and no event sets it off."""
    case = paper_case(STEPS * 25e-6) | {"event": []}
    ends = {"name": "stub", "from": "bus1", "to": "end"}
    case["line"].append(ends | {"resistance": 1e-3, "inductance": henries})
    case["capacitor"] = [{"name": "bank", "bus": "end", "capacitance": 2e-6}]
    return case


HEATER = {"p": 1e4, "q": 0}
STEP = {"profile": [[0, 100, 0], [0.005, 100, 0], [0.005025, 1e4, 0]]}
DIODES = {"model": "rectifier", "inductance": 1e-4, "dc_resistance": 30, "dc_capacitance": 1e-4}
FOLLOWED = {
    "a jump of phase": behind_a_source(4e-5, HEATER, phase=60),
    "a dip": behind_a_source(4e-5, HEATER, phase_voltage_rms=50),
    "a steep ramp": behind_a_source(4e-5, HEATER, phase_voltage_rms=50, ramp=1e-4),
    "a step in a profile": behind_a_source(4e-5, STEP),
    "a quick load": behind_a_source(4e-5, HEATER | {"model": "power", "bandwidth": 2e4}),
    "a rectifier": behind_a_source(2e-4, HEATER, DIODES),
    "a resonance": two_banks(5e-5),
}


@pytest.mark.parametrize("name", FOLLOWED)
def test_it_follows_what_is_quicker_than_a_sample_and_does_not_warn(name):
    error, expected = compare(FOLLOWED[name])
    assert error < PROMISED / 5 and expected < PROMISED


@pytest.mark.parametrize("seed", range(9))
def test_a_random_network_is_within_the_stated_error_or_warns(seed):
    error, expected = compare(stiff_network(seed), seed)
    assert error < PROMISED or expected > PROMISED
    if seed // 2 % 3 == 0:  # no capacitors but the filters' and the loads'
        assert expected < PROMISED


@pytest.mark.parametrize("seed", [396, 522])
def test_the_spike_of_an_interrupted_current_leaves_no_error_behind(seed):
    assert compare(stiff_network(seed), seed)[0] < PROMISED / 5


@pytest.mark.parametrize("solver", ["exact", "sparse"])
@pytest.mark.parametrize("ohms", [(9e-5, 0.17), (7e-5, 0.3), (3e-5, 0.7), (1.3e-6, 0.11)])
def test_unlike_resistors_that_lead_nowhere_carry_nothing_and_drop_nothing(solver, ohms):
    case = paper_case(STEPS * 25e-6) | {"event": []}
    for near, far, r, henries in [
        ("bus1", "a", 0.01, 1e-5),
        ("a", "b", ohms[0], 0),
        ("b", "c", ohms[1], 0),
    ]:
        line = {"name": f"to {far}", "from": near, "to": far}
        case["line"].append(line | {"resistance": r, "inductance": henries})
    case["load"].append({"name": "motor", "bus": "a", "p": 400, "q": 100})
    grid = Microgrid(load_scenario(case), solver=solver)
    rows = grid.drive(*switching())
    got = {name: rows[:, column] for name, column in grid.signals.channels.items()}
    assert abs(got["to b.i_a"]).max() < 1e-6 and abs(got["motor.i_a"]).max() > 0.1
    assert got["c.v_a"] == pytest.approx(got["bus1.v_a"], abs=0.05)


@pytest.mark.parametrize("henries", [2e-6, 1e-7, 1e-10])
def test_a_run_warns_of_a_resonance_that_no_event_sets_off(tmp_path, henries):
    case = two_banks(henries)
    case["line"][-1]["resistance"] = 1e3 * henries
    case["run"]["solver"] = "sparse"
    run = droopline.run(case, out=tmp_path, in_process=True, report=False)
    assert any('run.solver = "exact"' in warning for warning in run.summary["warnings"])


def test_a_slow_profile_or_ramp_costs_no_finer_samples():
    profile = {"profile": [[0, 100, 0], [0.01, 1e4, 0], [0.02, 1e4, 0]]}
    case = behind_a_source(4e-5, profile, phase_voltage_rms=200, ramp=0.004)
    assert set(jumps(load_scenario(case))) == {0, 200, 360}


@pytest.mark.parametrize("step", [199, 200, 201, 203])
def test_it_resumes_alike_around_a_jump(step):
    case, states = behind_a_source(4e-5, STEP, phase=60), switching()[0]
    whole, resumed = both(case)[1], both(case)[1]
    whole.drive(states[:step])
    resumed.resume(step, whole.circuit.checkpoint(), [])
    for grid in whole, resumed:
        grid.drive(states[step:])
    assert resumed.circuit.digest == whole.circuit.digest


def test_a_run_with_jumps_replays(tmp_path):
    case = behind_a_source(4e-5, STEP, phase=5)
    case["run"]["solver"] = "sparse"
    run = droopline.run(case, out=tmp_path, in_process=True, report=False)
    assert replay(run) == (STEPS, run.summary["digest"])
