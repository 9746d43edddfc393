"""The filter model and the cost core, against equations written out afresh."""

import math
import random

import numpy as np
import pytest
from scipy.linalg import expm
from support.inverter_rig import bridge_voltage

from droopline import FilterModel, fcs_mpc
from droopline.controllers.filter_model import coefficients

PAPER = FilterModel(3.5e-3, 0.2, 50e-6, 25e-6)
AT_REST = {"i": 0, "v": 0, "i_out": 0, "v_dc": 600, "i_ref": 0}


def transition(model):
    """Rows for i and v one sample on, over (i, v, u, i_out)."""
    rates = np.zeros((4, 4))
    rates[0] = np.array([-model.resistance, -1, 1, 0]) / model.inductance
    rates[1] = np.array([1, 0, 0, -1]) / model.capacitance
    rates *= model.sample_time
    return (expm(rates) if model.predictor == "exact" else np.eye(4) + rates)[:2]


@pytest.mark.parametrize("predictor", ["euler", "exact"])
@pytest.mark.parametrize(
    "values",
    [
        pytest.param((3.5e-3, 0.2, 50e-6, 25e-6), id="paper"),
        pytest.param((3.5e-3, 0.2, 50e-6, 2e-3), id="long sample"),
        pytest.param((1.0, 2.0, 1.0, 0.5), id="critically damped"),
        pytest.param((1e-3, 50.0, 50e-6, 1e-4), id="overdamped"),
    ],
)
def test_the_model_solves_the_filters_equations(values, predictor):
    model = FilterModel(*values, predictor)
    assert coefficients(model) == pytest.approx(transition(model).ravel(), rel=1e-9, abs=1e-14)


def test_a_lossless_filter_swaps_its_energy_in_a_quarter_period():
    inductance, capacitance = 4e-3, 40e-6  # 10 ohm
    quarter = math.pi / 2 * math.sqrt(inductance * capacitance)
    model = FilterModel(inductance, 0, capacitance, quarter, "exact")
    assert coefficients(model) == pytest.approx([0, -0.1, 0.1, 1, 10, 0, 1, -10], abs=1e-12)


def test_costs_and_choice_match_brute_force():
    rng, chosen = random.Random(1), set()

    def vector(size):
        return complex(rng.gauss(0, size), rng.gauss(0, size))

    for _ in range(500):
        lc = rng.uniform(1e-3, 5e-3), rng.uniform(0, 1), rng.uniform(2e-5, 1e-4)
        model = FilterModel(*lc, rng.uniform(1e-5, 1e-4), rng.choice(["euler", "exact"]))
        i, v, i_out, v_dc = vector(8), vector(150), vector(8), rng.uniform(400, 800)
        i_ref, v_ref, previous = i + vector(4), v + vector(5), rng.randrange(8)
        weight, penalty = rng.choice([0, 3]), rng.choice([0, 2])
        limit = rng.choice([math.inf, 12])

        expected, switched, rows = [], [], transition(model)
        for state in range(8):
            i_next, v_next = rows @ [i, v, bridge_voltage(state, v_dc), i_out]
            switched.append(sum(state >> leg & 1 != previous >> leg & 1 for leg in range(3)))
            tracking = abs(i_ref - i_next) ** 2 + weight * abs(v_ref - v_next) ** 2
            excess = max(0, abs(i_next) ** 2 - limit**2)
            expected.append(tracking + penalty * switched[state] + 1e6 * excess)
        tied = [state for state in range(8) if expected[state] < min(expected) * (1 + 1e-11)]

        costs, best = fcs_mpc(
            model, i=i, v=v, i_out=i_out, v_dc=v_dc, i_ref=i_ref, v_ref=v_ref, previous=previous,
            voltage_weight=weight, switching_penalty=penalty, current_limit=limit,
        )  # fmt: skip
        assert costs == pytest.approx(expected, rel=1e-8)
        assert best == min(tied, key=switched.__getitem__)
        chosen.add(best)
    assert chosen == set(range(8))


def test_of_the_two_zero_states_the_nearer_is_taken():
    chosen = [fcs_mpc(PAPER, **AT_REST, previous=state)[1] for state in range(8)]
    assert chosen == [0, 0, 0, 7, 0, 7, 7, 7]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("previous", 8), ("previous", -1), ("current_limit", 0), ("current_limit", math.nan),
        ("voltage_weight", -1), ("switching_penalty", math.inf), ("v_dc", -600),
        ("i", math.nan), ("v", complex(0, math.inf)), ("i_out", math.nan), ("i_ref", math.inf),
        ("v_ref", math.nan),
    ],
)  # fmt: skip
def test_a_bad_argument_is_named(key, value):
    with pytest.raises(ValueError, match=f"^{key} "):
        fcs_mpc(PAPER, **AT_REST | {key: value})


def test_a_bad_model_is_explained():
    with pytest.raises(TypeError, match="FilterModel, not tuple"):
        fcs_mpc((3.5e-3, 0.2, 50e-6, 25e-6), **AT_REST)
    with pytest.raises(ValueError, match="wrong unit"):
        fcs_mpc(FilterModel(3.5e-9, 0.2, 50e-6, 25e-3, "exact"), **AT_REST)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("inductance", 0), ("resistance", -0.1), ("resistance", math.nan),
        ("capacitance", math.inf), ("sample_time", -1), ("predictor", "rk4"),
    ],
)  # fmt: skip
def test_a_bad_model_value_is_named(key, value):
    with pytest.raises(ValueError, match=f"^{key} "):
        FilterModel(**vars(PAPER) | {key: value})
