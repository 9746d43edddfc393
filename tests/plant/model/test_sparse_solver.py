"""The sparse solver against the exact one, which ngspice checks."""

import json
import random
import tracemalloc

import numpy as np
import pytest
from support import paper_case
from support.stiff_networks import STEPS, both, compare, switching

import droopline
from droopline.plant.model import rational, size
from droopline.plant.model.microgrid import Microgrid
from droopline.plant.replay import replay
from droopline.scenario import load_scenario


def feeder(count, seed=0, mixed=False):
    """A tree behind the paper's case. If `mixed`, with meshes and every kind of load and event."""
    rng, case = random.Random(seed), paper_case(STEPS * 25e-6)
    buses = ["bus1", *(f"n{n}" for n in range(count))]
    for n, bus in enumerate(buses[1:]):
        line = {"name": f"to {bus}", "from": buses[rng.randint(max(0, n - 3), n)], "to": bus}
        henries = 0 if mixed and n % 7 == 3 else rng.uniform(1e-7, 2e-5)
        case["line"].append(line | {"resistance": rng.uniform(1e-3, 2e-2), "inductance": henries})
        if n % 4 == 3:
            load = {"name": f"at {bus}", "bus": bus, "p": 4e3 / count, "q": 1e3 / count}
            kinds = [{}, {"q": 0}, {"model": "power"}, {"q": -50}]
            case["load"].append(load | (kinds[n // 4 % 4] if mixed else {}))
    case["event"] = []
    if mixed:
        case["ibr"][1] |= {"coupling_inductance": 3e-4}
        tie = {"name": "tie", "from": buses[-1], "to": "bus2"}
        case["line"].append(tie | {"resistance": 0.1, "inductance": 1e-4})
        case["capacitor"] = [{"name": "bank", "bus": "n9", "capacitance": 5e-5}]
        case["fault"] = [{"name": "f", "bus": "n5", "resistance": 5, "phases": "ab"}]
        actions = [("apply", "f"), ("disconnect", "tie"), ("clear", "f"), ("disconnect", "to n12")]
        actions += [("disconnect", "ibr3"), ("connect", "ibr3"), ("connect", "to n12")]
        case["event"] = [{"at": 1e-3 * n, a: name} for n, (a, name) in enumerate(actions, 2)]
    return case


@pytest.mark.parametrize(
    ("mixed", "seed", "limit"), [(False, 0, 1e-6), (True, 1, 1e-4), (True, 2, 1e-4)]
)
def test_it_agrees_with_the_exact_solver(mixed, seed, limit):
    assert compare(feeder(40, seed, mixed), seed)[0] < limit


@pytest.mark.parametrize("phases", ["abc", "bc"])
def test_it_agrees_with_a_rectifier(phases):
    case = feeder(20)
    diodes = {"name": "diodes", "bus": "n15", "model": "rectifier", "phases": phases}
    case["load"].append(diodes | {"inductance": 1e-3, "dc_resistance": 100, "dc_capacitance": 1e-4})
    grids = both(case)
    exact, ours = (grid.drive(*switching()) for grid in grids)
    assert abs(exact[:, grids[0].signals.channels["diodes.i_b"]]).max() > 1
    assert (abs(ours - exact) / np.maximum(abs(exact).max(axis=0), 1)).max() < 1e-4


@pytest.mark.parametrize("shift", [0, 150])
def test_it_agrees_behind_a_source_and_a_transformer_through_a_breakers_poles(shift):
    case = feeder(20)
    source = {"name": "mains", "bus": "mv", "resistance": 2, "inductance": 0.02}
    case["source"] = [source | {"unbalance": 0.02, "harmonics": [[5, 0.03]]}]
    ends = {"name": "t", "from": "mv", "to": "n19", "from_voltage": 2e4, "to_voltage": 381}
    case["transformer"] = [ends | {"phase_shift": shift, "resistance": 0.05, "inductance": 1e-3}]
    found = []
    for grid in both(case):
        rows = [grid.drive(switching()[0][:100])]
        for action in "open_a", "disconnect", "connect":
            grid.switch([(action, "t")])
            rows.append(grid.drive(switching()[0][:100]))
        found.append(np.concatenate(rows))
    exact, ours = found
    assert (abs(ours - exact) / np.maximum(abs(exact).max(axis=0), 1)).max() < 1e-5


@pytest.mark.parametrize("sample_time", [25e-6, 2e-4, 1e-3])
def test_the_bound_holds_for_a_step_and_grows_no_faster_than_the_steps(sample_time):
    case = feeder(30, mixed=True) | {"event": []}
    case["load"] = [load for load in case["load"] if "model" not in load]
    case["run"] = {"duration": 1, "sample_time": sample_time}
    exact, ours = both(case)
    roots, first = np.sqrt(exact.network.weights), 0
    bound = ours.topology(ours.connected).step_error
    for grid in exact, ours:  # the first samples are taken in shorter parts than the rest
        grid.drive(np.zeros((2, 3), np.uint8))
    for steps in range(1, 20):
        for grid in exact, ours:
            grid.drive(np.array([[1, 0, 0]], np.uint8))
        state = roots * exact.circuit.pairs
        state[exact.network.bridges[0].source] = 0
        first = first or np.linalg.norm(state)
        error = np.linalg.norm(roots * (ours.circuit.pairs - exact.circuit.pairs)) / first
        assert error <= steps * bound
    assert bound < 1e-4 or sample_time > 25e-6


def ringing_spur(henries, lines=4):
    case = feeder(lines) | {"event": [{"at": 0.009, "connect": "spur"}]}
    case["capacitor"] = [{"name": bus, "bus": bus, "capacitance": 5e-5} for bus in ("far", "end")]
    spur = {"name": "spur", "from": "far", "to": "end", "connected": False}
    lead = {"name": "lead", "from": "bus2", "to": "far", "resistance": 0.1, "inductance": 1e-3}
    case["line"] += [lead, spur | {"resistance": 1e-5, "inductance": henries}]
    return case


@pytest.mark.parametrize(("henries", "warned"), [(7e-7, True), (1e-3, False)])
def test_a_run_warns_of_ringing_that_it_cannot_follow(tmp_path, henries, warned):
    case = ringing_spur(henries)
    case["run"]["solver"] = "sparse"
    run = droopline.run(case, out=tmp_path, in_process=True, report=False)
    assert any("sparse solver" in warning for warning in run.summary["warnings"]) == warned


def test_the_approximant_is_stable_and_its_error_factors_are_upper_bounds():
    y = np.geomspace(0.2, 1e4, 5000)
    value = (
        sum(r / (p - 1j * y) + np.conj(r) / (np.conj(p) - 1j * y) for p, r in rational.POLES) / 2
    )
    assert abs(value).max() <= 1
    for power, factor in enumerate(rational.ERROR_FACTORS, 1):
        assert 0.8 * factor < (abs(value - np.exp(1j * y)) / y**power).max() < factor


def test_memory_and_work_grow_linearly_and_the_estimate_is_near():
    def cost(count):
        scenario = load_scenario(feeder(count))
        tracemalloc.start()
        try:
            grid = Microgrid(scenario, solver="sparse")
            used = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        topology = grid.topology(grid.connected)
        return grid, np.array([used, topology.transition.entries, topology.outputs.entries])

    (_, small), (grid, large) = cost(60), cost(600)
    assert (large < 12 * small).all()
    assert large[0] / 5 < size.require_room(grid.network, grid.connected, "sparse") < large[0]


@pytest.mark.parametrize(("count", "solver"), [(600, "exact"), (905, "sparse")])
def test_only_a_large_network_is_left_to_the_sparse_solver(count, solver):
    assert size.choose_solver(size.Network(load_scenario(feeder(count)))) == solver


def test_a_dead_part_is_solved_from_when_an_operator_energizes_it_and_resumes_alike():
    case = feeder(60)
    next(line for line in case["line"] if line["name"] == "to n0")["connected"] = False
    case["capacitor"] = [{"name": "bank", "bus": "n9", "capacitance": 5e-5}]
    (exact, ours), states = both(case), switching()[0]
    dead = ours.topology(ours.connected).transition.entries
    actions = [(50, ("connect", "to n0")), (100, ("disconnect", "to n0"))]
    for grid in exact, ours:
        assert not grid.drive(states[:50])[:, grid.signals.channels["n9.v_a"]].any()
        for _, action in actions:
            grid.switch([action])
            grid.drive(states[:50])
    assert ours.topology(ours.connected).transition.entries > 5 * dead
    resumed = both(case)[1]
    resumed.resume(150, ours.circuit.checkpoint(), actions)
    expected, found, again = (grid.drive(states[:50]) for grid in (exact, ours, resumed))
    assert abs(expected[:, ours.signals.channels["n9.v_a"]]).max() > 1
    assert found == pytest.approx(expected, abs=1e-3)
    assert np.array_equal(found, again) and resumed.circuit.digest == ours.circuit.digest


@pytest.mark.parametrize(("then", "now"), [(10, 800), (800, 10)])
def test_a_run_replays_with_the_solver_that_made_it(tmp_path, monkeypatch, then, now):
    monkeypatch.setattr(size, "MOST_COUPLED", then)
    run = droopline.run(feeder(20, mixed=True), out=tmp_path, in_process=True, report=False)
    layout = json.loads((run.folder / "channels.json").read_text())
    assert layout.get("solver") == ("sparse" if then == 10 else None)
    monkeypatch.setattr(size, "MOST_COUPLED", now)
    assert replay(run) == (STEPS, run.summary["digest"])


def test_a_small_island_of_a_large_dead_network_is_solved_exactly(tmp_path):
    case = feeder(905)
    next(line for line in case["line"] if line["name"] == "to n0")["connected"] = False
    run = droopline.run(case, out=tmp_path / "whole", in_process=True, report=False)
    alone = droopline.run(feeder(0), out=tmp_path / "alone", in_process=True, report=False)
    assert json.loads((run.folder / "channels.json").read_text())["solver"] == "exact_live"
    assert run["ibr1.i_a"] == pytest.approx(alone["ibr1.i_a"], abs=1e-5)
    assert not run["n900.v_a"].any()
    assert replay(run) == (STEPS, run.summary["digest"])


@pytest.mark.parametrize("affordable", [True, False])
def test_ringing_that_an_event_brings_is_left_to_the_exact_solver(
    tmp_path, monkeypatch, affordable
):
    monkeypatch.setattr(size, "MOST_COUPLED", 10)
    monkeypatch.setattr(size, "_AFFORDABLE_BYTES", 1e8 * affordable)
    case = ringing_spur(7e-7, lines=20)
    options = {"in_process": True, "report": False}
    run = droopline.run(case, out=tmp_path / "auto", **options)
    exact = droopline.run(case, out=tmp_path / "e", overrides={"run.solver": "exact"}, **options)
    assert (run.summary["digest"] == exact.summary["digest"]) == affordable
    assert any("sparse solver" in warning for warning in run.summary["warnings"]) != affordable
    assert replay(run) == (STEPS, run.summary["digest"])
