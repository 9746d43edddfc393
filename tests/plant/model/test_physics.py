"""The open-loop plant against the paper's dq model, closed forms and conservation of energy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.integrate import simpson
from scipy.linalg import expm
from scipy.signal import bilinear, lfilter
from support import paper_case

from droopline.plant.model.linear import exponential
from droopline.plant.model.microgrid import Microgrid
from droopline.scenario import load_scenario

ROTATE = np.exp(2j * np.pi / 3 * np.arange(3))
BLOCKED = 8


def phases(grid, rows, signal):
    return rows[:, [grid.signals.channels[f"{signal}_{phase}"] for phase in "abc"]].astype(float)


def vector(grid, rows, signal):
    return 2 / 3 * phases(grid, rows, signal) @ ROTATE


def legs(switching):
    return switching[..., None] >> np.arange(3) & 1


def random_switching(steps, ibrs, hold=1, seed=1):
    states = np.random.default_rng(seed).integers(0, 8, (steps // hold, ibrs), dtype=np.uint8)
    return states.repeat(hold, axis=0)


def test_agrees_with_the_papers_dq_model():
    grid = Microgrid(load_scenario(paper_case(0.01)))
    switching = random_switching(400, 3)
    rows = grid.drive(switching)

    omega, ts, eye = 100 * np.pi, 25e-6, np.eye(3)
    incidence = np.array([[1, 0], [-1, 1], [0, -1]])
    z = 3 * 220**2 / np.array([1000 - 200j, 1000 - 200j, 3000 - 200j])
    v, i, lines, loads, u = np.split(np.arange(14), [3, 6, 8, 11])
    a = np.zeros((14, 14), complex)
    a[np.ix_(i, v)], a[np.ix_(i, i)], a[np.ix_(i, u)] = np.array([-eye, -0.2 * eye, eye]) / 3.5e-3
    a[np.ix_(v, i)], a[np.ix_(v, loads)] = eye / 50e-6, -eye / 50e-6
    a[np.ix_(v, lines)] = -incidence / 50e-6
    a[np.ix_(lines, v)], a[lines, lines] = incidence.T / 0.3e-3, -0.2 / 0.3e-3
    a[loads, v], a[loads, loads] = omega / z.imag, -z.real * omega / z.imag
    a -= 1j * omega * np.eye(14)  # the rotating frame, in which a held bridge vector turns too
    step, x, states = expm(a * ts), np.zeros(14, complex), []
    for k, positions in enumerate(switching):
        x[u] = 600 * 2 / 3 * legs(positions) @ ROTATE * np.exp(-1j * omega * k * ts)
        states.append(x * np.exp(1j * omega * k * ts))
        x = step @ x

    names = [f"ibr{n}.{signal}" for signal in "vi" for n in (1, 2, 3)] + ["line1.i", "line2.i"]
    for name, expected in zip(names, np.array(states).T, strict=False):
        assert np.abs(vector(grid, rows, name) - expected).max() < 1e-6 * np.abs(expected).max()


@st.composite
def networks(draw):
    count = draw(st.integers(2, 6))
    bus = st.integers(0, count - 1).map("bus{}".format)
    case = paper_case(1.0)
    case["run"]["sample_time"] = 1e-7  # fine enough to integrate the power numerically
    case["ibr_defaults"]["trip_current"] = "inf"
    case["ibr"] = [
        {
            "name": f"ibr{n}",
            "bus": draw(bus),
            "coupling_inductance": draw(st.sampled_from([0, 3e-4])),
        }
        for n in range(draw(st.integers(1, 3)))
    ]
    spans = [(n, draw(st.integers(0, n - 1))) for n in range(1, count)]
    spans += [(0, count - 1)] * draw(st.booleans())
    case["line"] = [
        {
            "name": f"line{n}",
            "from": f"bus{a}",
            "to": f"bus{b}",
            "resistance": draw(st.floats(0.2, 1)),
            "inductance": draw(st.sampled_from([0, 1e-4, 1e-3])),
        }
        for n, (a, b) in enumerate(spans)
    ]
    case["load"] = [
        {"name": f"load{n}", "bus": draw(bus), "p": draw(st.floats(3e3, 2e4)), "q": q}
        | {"phases": draw(st.sampled_from(["abc", "abc", "ab", "bc", "ca"]))}
        for n, q in enumerate(draw(st.lists(st.sampled_from([0, 2e3, -2e3]), max_size=4)))
    ]
    return case


@settings(max_examples=40)
@given(networks())
def test_energy_from_the_bridges_is_stored_or_dissipated(case):
    scenario = load_scenario(case)
    grid, ts, hold = Microgrid(scenario), scenario.run.sample_time, 1000
    switching = random_switching(8 * hold, len(scenario.ibrs), hold)
    rows = grid.drive(np.vstack([switching, switching[-1:]]))
    supplied = lost = stored = 0.0

    def integral(power):
        return simpson(power.sum(axis=1), dx=ts)

    def account(current, resistance, inductance):
        nonlocal lost, stored
        lost += integral(resistance * current**2)
        stored += inductance / 2 * (current[-1] ** 2).sum()

    for n, ibr in enumerate(scenario.ibrs):
        i = phases(grid, rows, f"{ibr.name}.i")
        for k in range(0, len(switching), hold):
            supplied += integral(600 * legs(switching[k, n]) * i[k : k + hold + 1])
        account(i, ibr.filter_resistance, ibr.filter_inductance)
        account(phases(grid, rows, f"{ibr.name}.io"), 0, ibr.coupling_inductance)
        stored += ibr.filter_capacitance / 2 * (phases(grid, rows, f"{ibr.name}.v")[-1] ** 2).sum()
    for line in scenario.lines:
        account(phases(grid, rows, f"{line.name}.i"), line.resistance, line.inductance)
    for load in scenario.loads:
        # What a load takes in follows from its bus voltage and its own impedance alone.
        v = phases(grid, rows, f"{load.bus}.v")
        if load.phases != "abc":
            v = v[:, ["abc".index(load.phases[0])]] - v[:, ["abc".index(load.phases[1])]]
        z, omega = 3 * 220**2 / complex(load.p, -load.q), 100 * np.pi
        poles = [z.imag / omega, z.real] if load.q > 0 else [z.real, -z.imag * omega]
        lost += integral(v * _respond([1] if load.q > 0 else [1, 0], poles, v, ts))
    assert lost + stored == pytest.approx(supplied, rel=1e-4, abs=1e-9)


def _respond(numerator, denominator, signal, ts):
    return lfilter(*bilinear(numerator, denominator, 1 / ts), signal, axis=0)


def chain(count, passive=False):
    case = paper_case(1.0)
    case["ibr_defaults"]["coupling_inductance"] = 3e-4 if passive else 0
    case["ibr"] = [{"name": f"ibr{n}", "bus": f"bus{n}"} for n in range(count)]
    case["load"] = [
        {"name": f"load{n}", "bus": f"bus{n}", "p": 2e3, "q": 200} for n in range(count)
    ]
    case["line"] = [
        {"name": f"line{n}", "from": f"bus{n - 1}", "to": f"bus{n}"}
        | {"resistance": 0.2, "inductance": 3e-4}
        for n in range(1, count)
    ]
    return load_scenario(case)


@pytest.mark.parametrize("passive", [False, True])
def test_dropping_weak_couplings_stays_within_its_bound(passive):
    scenario, steps = chain(60, passive), 4000
    thinned, full = Microgrid(scenario), Microgrid(scenario, dropped=0.0)
    topology = thinned.topology(thinned.connected)
    assert topology.transition.entries < full.topology(full.connected).transition.entries
    assert 0 < topology.truncation < 2e-10

    roots, largest = np.sqrt(full.network.weights), 0.0
    for row in random_switching(steps, 60)[:, None]:
        thinned.drive(row), full.drive(row)
        largest = max(largest, np.linalg.norm(roots * full.circuit.pairs))
    error = np.linalg.norm(roots * (thinned.circuit.pairs - full.circuit.pairs))
    assert 0 < error < min(steps * topology.truncation, 1e-8) * largest


def test_work_per_step_grows_linearly():
    def entries(count):
        grid = Microgrid(chain(count))
        return grid.topology(grid.connected).transition.entries

    assert entries(300) < 12 * entries(30)


@pytest.mark.parametrize("stiffness", [1, 1e3, 1e7])
def test_exponential_of_a_stiff_matrix(stiffness):
    exact = [[np.exp(-0.01), (np.exp(-0.01) - np.exp(-stiffness)) / (stiffness - 0.01)]]
    exact.append([0, np.exp(-stiffness)])
    computed = exponential(sparse.csr_array([[-0.01, 1], [0, -stiffness]])).toarray()
    np.testing.assert_allclose(computed, exact, rtol=1e-12, atol=1e-15)


def lone_ibr():
    case = paper_case(1.0)
    case["ibr_defaults"] |= {"filter_resistance": 0, "trip_current": "inf"}
    case["run"]["sample_time"] = 1e-6
    return case | {"ibr": case["ibr"][:1], "line": [], "load": []}


def test_blocked_bridge_freewheels_into_the_dc_link_then_holds():
    grid = Microgrid(load_scenario(lone_ibr()))
    rows = grid.drive(np.array([[1]] * 200 + [[BLOCKED]] * 2000, dtype=np.uint8))
    i, v = vector(grid, rows, "ibr1.i"), vector(grid, rows, "ibr1.v")
    # The diodes put −400 V on the lossless filter, which swings round it until the current is 0.
    final = -400 + np.hypot(v[200].real + 400, np.sqrt(3.5e-3 / 50e-6) * i[200].real)
    assert i[200].real > 20
    assert np.abs(i[600:]).max() < 1e-6
    assert v[600:] == pytest.approx(final, rel=1e-4)


def test_blocked_bridge_rectifies_a_voltage_above_its_dc_link():
    grid = Microgrid(load_scenario(lone_ibr()))
    grid.circuit.pairs[grid.network.bridges[0].capacitor.state] = 400j  # 693 V from b to c
    rows = grid.drive(np.full((4000, 1), BLOCKED, dtype=np.uint8))
    v, i = phases(grid, rows, "ibr1.v"), phases(grid, rows, "ibr1.i")
    assert np.abs(i[:, 0]).max() < 1e-6
    assert v[-1, 1] - v[-1, 2] == pytest.approx(2 * 600 - 400 * np.sqrt(3), rel=1e-4)


def test_opening_one_of_two_parallel_lines_conserves_flux():
    case = lone_ibr()
    span = {"from": "bus1", "to": "far", "resistance": 0.1}
    case["line"] = [
        span | {"name": "a", "inductance": 1e-3},
        span | {"name": "b", "inductance": 2e-3},
    ]
    case["load"] = [{"name": "motor", "bus": "far", "p": 2e4, "q": 2e4}]
    grid = Microgrid(load_scenario(case))
    grid.drive(np.ones((500, 1), dtype=np.uint8))
    states = {branch.owner: branch.state for branch in grid.network.branches}
    a, b = (grid.circuit.pairs[states[name]] for name in "ab")
    grid.switch([("disconnect", "a")])
    motor = 3 * 220**2 / 4e4 / (100 * np.pi)
    rows = grid.drive(np.ones((1, 1), dtype=np.uint8))
    assert vector(grid, rows, "a.i")[0] == 0
    expected = (2e-3 * b + motor * (a + b)) / (2e-3 + motor)
    assert vector(grid, rows, "b.i")[0] == pytest.approx(expected, rel=1e-6)
