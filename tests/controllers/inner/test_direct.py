"""The loops with the voltage in their cost: `voltage_mpc` and `horizon_mpc`."""

import cmath
import math
import random

import numpy as np
import pytest
from scipy.linalg import expm
from support import paper_case
from support.inverter_rig import PEAK, Rig, bridge_voltage, sensed, settings
from support.verdicts import first_island

import droopline
from droopline.controllers.factory import make_law
from droopline.controllers.inner.horizon_mpc import HorizonMpc
from droopline.scenario import ScenarioError, load_scenario

both_loops = pytest.mark.parametrize("loop", ["voltage_mpc", "horizon_mpc"])
STIFF = {"virtual_resistance": 0, "virtual_inductance": 0, "output_current_filter": "inf"}


def run(case, folder, **options):
    return droopline.run(case, in_process=True, out=folder, report=False, **options)


def enumerated(par, m):
    """The least cost of all the sequences that begin with each state, from the definition."""
    per_l, per_c = 1 / par.model_inductance, 1 / par.model_capacitance
    rates = np.zeros((4, 4))
    rates[:2] = [[-par.model_resistance * per_l, -per_l, per_l, 0], [per_c, 0, 0, -per_c]]
    of_i, of_v = expm(rates * par.sample_time)[:2]
    states = np.arange(8)
    u = np.array([bridge_voltage(state, m.v_dc) for state in range(8)])[:, None]

    def least(k, i, v, last, cost):
        if k == par.options["horizon"]:
            return cost.min()
        if len(i) > 4096:  # in pieces, to stay in the cache
            pieces = zip(*(np.split(each, 8) for each in (i, v, last, cost)), strict=True)
            return min(least(k, *piece) for piece in pieces)
        i_out, v_ref = m.i_out * m.turn**k, m.v_ref * m.turn ** (k + 1)
        i, v = (w[0] * i + w[1] * v + (w[2] * u + w[3] * i_out) for w in (of_i, of_v))
        i_ref = i_out * m.turn + 1j * m.omega * par.model_capacitance * v_ref
        cost = cost + abs(i_ref - i) ** 2 + par.voltage_weight * abs(v_ref - v) ** 2
        cost += par.switching_penalty * np.bitwise_count(states[:, None] ^ last)
        flat = i.ravel(), v.ravel(), states.repeat(len(last)), cost.ravel()
        if k:
            return least(k + 1, *flat)
        flat[3][:] += 1e6 * np.maximum(0, abs(flat[0]) ** 2 - par.current_limit**2)
        return np.array([least(1, *(each[[n]] for each in flat)) for n in states])

    return least(0, np.array([m.i]), np.array([m.v]), np.array([m.previous]), np.zeros(1))


@pytest.mark.parametrize(
    ("horizon", "laws", "steps"),
    [(1, 8, 20), (2, 8, 10), (3, 8, 10), (4, 6, 6), (5, 5, 4), (6, 3, 3), (7, 2, 1), (8, 1, 1)],
)
def test_sphere_decoding_equals_enumeration(horizon, laws, steps):
    rng, checked = random.Random(horizon), []

    class Checked(HorizonMpc):
        def step(self, m):
            state, costs = super().step(m), enumerated(self.parameters, m)
            checked.append(costs[state] == pytest.approx(costs.min(), rel=1e-9))
            return state

    def noise(size):
        return complex(rng.gauss(0, size), rng.gauss(0, size))

    for _ in range(laws):
        told = settings(
            inner_loop=Checked,
            options={"horizon": horizon, "max_nodes": 2**30},
            voltage_weight=10 ** rng.uniform(-2, 1),
            switching_penalty=rng.choice([0, rng.uniform(0, 8), rng.uniform(0, 8)]),
            current_limit=rng.choice([math.inf, 9]),
            filter_inductance=rng.uniform(1e-3, 5e-3),
        )
        law, size = make_law(told | {"start": "steady"}), rng.choice([1, 1, 10])
        for step in range(steps):
            v = cmath.rect(PEAK, math.tau * 50 * 25e-6 * step)
            law.decide(step, sensed(v + noise(size), v * (0.02 + 0.016j) + noise(1), v / 50))
    assert len(checked) == laws * steps and all(checked)


def test_a_horizon_of_one_is_the_direct_law():
    keys = {"switching_penalty": 0.5, "current_limit": 9}
    twin = make_law(settings(inner_loop="horizon_mpc", options={"horizon": 1}, **keys))
    _, _, decisions = Rig(inner_loop="voltage_mpc", **keys).run(0.05, twin=twin)
    assert len(set(decisions)) == 8


@both_loops
@pytest.mark.parametrize("period", [1, 4, 8])
def test_the_papers_case_runs_on_the_defaults_where_the_model_says(loop, period, tmp_path):
    keys = {"ibr.*.inner_loop": loop, "ibr.*.control_period": period, "run.delay_samples": period}
    keys |= {"ibr.*.plan_tail": "100 us"} if period == 8 else {}
    case = paper_case(0.9, [])
    summary, predicted = run(case, tmp_path, overrides=keys).summary, first_island(case, keys)
    assert not summary["warnings"] and predicted["verdict"] == "stable"
    for name, got in summary["intervals"][0]["ibrs"].items():
        assert got["thd_percent"] < (0.3 if period == 1 else 1)
        assert got["p_w"] == pytest.approx(predicted["ibrs"][name]["p_w"], rel=0.1)
        assert got["v_peak"] == pytest.approx(predicted["ibrs"][name]["v_peak"], rel=0.01)


def test_the_direct_law_tracks_within_the_error_that_novak_published(tmp_path):
    ibr = {"name": "ibr", "bus": "bus", "inner_loop": "voltage_mpc", "voltage_weight": 1}
    ibr |= {"dc_voltage": 700, "filter_inductance": 2.4e-3, "filter_capacitance": 14e-6}
    case = paper_case(0.1, []) | {"line": [], "ibr": [ibr | STIFF | {"p_droop": 0, "q_droop": 0}]}
    case["load"] = [{"name": "load", "bus": "bus", "p": 1.5 * 325**2 / 30}]
    keys = {"run.sample_time": 20e-6, "grid.phase_voltage_rms": 325 / math.sqrt(2)}
    v = run(case, tmp_path, overrides=keys)["ibr.v_a"]
    error = v - 325 * np.cos(math.tau * 50 * 20e-6 * np.arange(len(v)))
    assert np.sqrt(np.mean(error[2000:] ** 2)) < 2.4


def test_at_equal_switching_a_horizon_of_five_cuts_distortion_by_a_quarter():
    def measured(horizon, penalty):
        keys = {"voltage_weight": 4, "switching_penalty": penalty, "p_droop": 0, "q_droop": 0}
        rig = Rig(inner_loop="horizon_mpc", options={"horizon": horizon}, **keys | STIFF)
        rig.run(0.04)
        v, _, decisions = rig.run(0.1)
        return rig.fundamental(v)[2], rig.switching_hz(decisions)

    (short, short_hz), (long, long_hz) = measured(1, 4), measured(5, 12)
    assert long_hz == pytest.approx(short_hz, rel=0.05) and long < 0.75 * short


@both_loops
def test_the_current_limit_holds_in_a_short_circuit(loop):
    rig = Rig(inner_loop=loop, current_limit=20)
    rig.run(0.04)
    _, i, _ = rig.run(0.02, ohms=1)
    assert 19 < abs(i).max() < 20.5


def test_the_search_keeps_to_its_bound_through_a_fault(tmp_path):
    keys = {"ibr.*.inner_loop": "horizon_mpc", "ibr.*.record_signals": True}
    keys |= {"ibr.*.options.horizon": 8, "ibr.*.options.max_nodes": 40}
    keys |= {"event.1.at": 0.06, "event.2.at": 0.08}
    nodes = run("fault", tmp_path, overrides=keys, duration=0.1)["ibr1.search_nodes"]
    assert (np.nanmin(nodes), np.nanmax(nodes)) == (8, 40)


@both_loops
def test_a_cost_without_the_voltage_is_refused(loop):
    with pytest.raises(ScenarioError, match="voltage_weight: must be above 0"):
        load_scenario(None, {"ibr.*.inner_loop": loop, "ibr.*.voltage_weight": 0})
