"""Edges inside a sample, against a closed form and against the same circuit sampled more finely."""

import numpy as np
import pytest
from support import paper_case

from droopline.plant.model.microgrid import Microgrid
from droopline.plant.model.topology import DROPPED
from droopline.scenario import load_scenario

TS, TICKS, BLOCKED = 25e-6, 4096, 8


def grid_of(case, sample_time=TS, dropped=0.0):
    return Microgrid(
        load_scenario(case | {"run": case["run"] | {"sample_time": sample_time}}), dropped
    )


def responses(grid):
    return grid.topology(grid.connected).edge_responses()


def stiff():
    case = paper_case(1)
    case["line"][0] |= {"inductance": 1e-9, "resistance": 1e-3}
    case["ibr"][1] |= {"filter_capacitance": 1e-6}
    case["ibr"][2] |= {"coupling_inductance": 1e-8, "filter_inductance": 2e-4}
    return case


def faulted():
    case = paper_case(1, [{"at": TS, "apply": "short"}, {"at": 2 * TS, "disconnect": "line1"}])
    return case | {"fault": [{"name": "short", "bus": "bus2", "phases": "bc", "resistance": 0.01}]}


@pytest.mark.parametrize("tick", [1, 32, 1000, 2048, 4095])
def test_a_step_into_a_lossless_filter(tick):
    case = paper_case(1) | {"line": [], "load": []}
    case["ibr"] = [case["ibr"][0] | {"filter_resistance": 0}]
    grid = grid_of(case)
    grid.drive(np.zeros((1, 1), np.uint8), np.array([[0, 0, tick, 1]]))
    bridge, surge = grid.network.bridges[0], np.sqrt(3.5e-3 / 50e-6)
    turn = TS / np.sqrt(3.5e-3 * 50e-6)
    state = (
        grid.circuit.pairs[bridge.capacitor.state] - 1j * surge * grid.circuit.pairs[bridge.current]
    )
    exact = 400 * (1 - np.exp(1j * turn * (1 - tick / TICKS)))
    assert abs(state - exact) <= responses(grid).error * 400 * turn < 1e-4


@pytest.mark.parametrize("ibr", range(3))
@pytest.mark.parametrize(
    ("case", "step"), [(paper_case(1), 0), (stiff(), 0), (faulted(), 1), (faulted(), 2)]
)
def test_the_bound_holds_against_a_finer_sample(case, step, ibr):
    def reached(grid, parts, tick, inside):
        """From rest, in states whose norm is their energy."""
        switching = np.zeros(((step + 1) * parts, 3), np.uint8)
        switching[step * parts + (parts if inside else tick) :, ibr] = 2
        grid.drive(switching, np.array([[step, ibr, tick, 2]])[:inside])
        state = np.sqrt(grid.network.weights) * grid.circuit.pairs
        state[[bridge.source for bridge in grid.network.bridges]] = 0
        return state

    tick = 32 + 64 * (0, 40, 63)[ibr]  # half way between two of the table's columns
    coarse = grid_of(case)
    exact = reached(grid_of(case, TS / 128), 128, tick // 32, False)
    error = np.linalg.norm(reached(coarse, 1, tick, True) - exact)
    whole = np.linalg.norm(reached(grid_of(case), 1, 0, False))
    assert 0 < error <= coarse.circuit.edge_error * whole
    assert coarse.circuit.edge_error < 1e-4


def test_a_blocked_bridge_carries_nothing_while_its_neighbours_have_edges():
    grid = grid_of(paper_case(1))
    switching = np.tile(np.array([0, BLOCKED, 0], np.uint8), (40, 1))
    edges = np.array([[step, ibr, 3000, 1] for step in range(40) for ibr in (0, 2)])
    rows, column = grid.drive(switching, edges), grid.signals.channels
    assert abs(rows[:, column["ibr2.v_a"]]).max() > 50
    assert abs(rows[:, column["ibr2.i_a"]]).max() < 1e-6


@pytest.mark.parametrize("edge", [[0, 3, 5, 1], [0, 0, 0, 1], [0, 0, TICKS, 1], [0, 0, 5, 8]])
def test_an_impossible_edge_is_refused(edge):
    with pytest.raises(ValueError, match="out of range"):
        grid_of(paper_case(1)).drive(np.zeros((1, 3), np.uint8), np.array([edge]))


def test_an_edge_costs_no_more_in_a_longer_chain():
    def entries(count):
        case = paper_case(1) | {"load": []}
        case["ibr"] = [{"name": f"ibr{n}", "bus": f"bus{n}"} for n in range(count)]
        case["line"] = [
            case["line"][0] | {"name": f"line{n}", "from": f"bus{n - 1}", "to": f"bus{n}"}
            for n in range(1, count)
        ]
        return np.diff(responses(grid_of(case, dropped=DROPPED)).ends).max()

    assert 0 < entries(20) == entries(80)
