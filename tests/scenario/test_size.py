"""Input too large to run is refused at once, and still opens."""

import json
import os
import resource
import tomllib
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from support import paper_case

from droopline.plant.model import linear, topology
from droopline.plant.model.microgrid import Microgrid
from droopline.plant.model.size import require_room
from droopline.scenario import ScenarioError, load_scenario
from droopline.scenario.reading.toml import parse_toml
from droopline.studies.steady.conditions import Island
from droopline.studies.steady.phasors import solve

DEEP = "a." * 40_000 + "a"


def network(count, star=False, inductance=1e-5, capacitance=0):
    case = paper_case(0.001)
    case["ibr"], case["run"]["solver"] = case["ibr"][:1], "exact"
    buses = [f"bus{n + 2}" for n in range(count)]
    case["line"] = [
        {"name": f"to {bus}", "from": "bus1" if star else f"bus{n}", "to": bus}
        | {"resistance": 1e-3, "inductance": inductance}
        for n, bus in enumerate(buses, 1)
    ]
    case["load"] = [{"name": bus, "bus": bus, "p": 1} for bus in (buses if star else buses[-1:])]
    if capacitance:
        case["capacitor"] = [{"name": f"c{b}", "bus": b, "capacitance": capacitance} for b in buses]
    return case


@pytest.fixture
def capped(spawn, tmp_path):
    def start(case, *command):
        (tmp_path / "s.json").write_text(json.dumps(case))
        return spawn(
            *command,
            "s.json",
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)),
        )

    return start


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "shape"),
    [
        ("run", {}),
        ("check", {}),
        ("check", {"star": True}),
        ("check", {"inductance": 0}),
        ("check", {"capacitance": 5e-9}),
    ],
)
def test_a_network_that_cannot_fit_is_refused(capped, command, shape):
    capped(network(20_000, **shape), command).ends_with(2, "too large.*GB of memory")


@pytest.mark.slow
@pytest.mark.parametrize("star", [False, True])
def test_such_a_network_still_loads_and_has_a_steady_state(capped, star):
    said = '(?s)"p_w".*the averaged model has 10,0.. states'
    capped(network(5000, star), "stability", "--json").ends_with(0, said)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{}, {"star": True}, {"inductance": 0}, {"capacitance": 5e-9}])
def test_the_estimate_is_below_the_memory_really_used_but_near_it(shape):
    scenario = load_scenario(network(510, **shape))
    tracemalloc.start()
    try:
        grid = Microgrid(scenario)
        used = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert used / 5 < require_room(grid.network, grid.connected) < used


def test_the_steady_state_of_a_crowded_bus_is_that_of_its_lumped_load():
    star, lumped = network(10_000, star=True), network(1, inductance=1e-5 / 10_000)
    lumped["line"][0]["resistance"] /= 10_000
    lumped["load"][0]["p"] *= 10_000
    ours, expected = (solve(Island(load_scenario(case))).power for case in (star, lumped))
    assert ours == pytest.approx(expected, rel=1e-6)


def test_running_out_of_memory_all_the_same_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(topology, "exponential", lambda _: np.empty(2**58))
    with pytest.raises(ValueError, match="too large: memory ran out"):
        Microgrid(load_scenario())


def test_inverting_block_by_block_gives_the_bits_of_one_table(monkeypatch):
    random, size = np.random.default_rng(0), 700
    ends = sparse.eye_array(size, format="csr")
    incidence = ends[random.integers(size, size=330)] - ends[random.integers(size, size=330)]
    matrix = incidence.T @ sparse.diags_array(random.random(330)) @ incidence
    matrix += sparse.diags_array(1.0 * (random.random(size) < 0.2))
    inverse, null = linear.invert_semidefinite(matrix)
    assert abs(matrix @ inverse @ matrix - matrix).max() < 1e-9 > abs(matrix @ null).max()
    monkeypatch.setattr(linear, "_SMALL_TABLE", size)
    for ours, whole in zip((inverse, null), linear.invert_semidefinite(matrix), strict=True):
        assert np.array_equal(ours.indices, whole.indices) and np.array_equal(ours.data, whole.data)


@pytest.mark.parametrize(
    "text",
    [f"{DEEP} = 1", f"[{DEEP}]", f"[[{DEEP}]]", f"x = {{ {DEEP} = 1 }}", '"a" . ' * 40_000 + "a=1"],
    ids=["key", "table", "array", "inline", "quoted"],
)
def test_a_key_of_absurd_depth_is_refused(tmp_path, text):
    (tmp_path / "s.toml").write_text(f"format = 1\n{text}")
    with pytest.raises(ScenarioError, match=r"more than 32 parts \(at line 2\)"):
        load_scenario(tmp_path / "s.toml")


@pytest.mark.parametrize(
    "override", [{f"ibr.*.options.{DEEP}": 1}, {"ibr.*.options": f"{{{DEEP} = 1}}"}]
)
def test_so_is_an_override_and_briefly(override):
    with pytest.raises(ScenarioError, match="more than 32 parts") as error:
        load_scenario(None, override)
    assert len(str(error.value)) < 400


def test_dots_in_text_and_comments_are_not_keys():
    dots = "a." * 99
    text = (
        f"# {dots}\na = \"\\\"{dots}\"\nb = '{dots}'\nc = '''\n{dots}''''\nd = \"\"\"\n{dots}\"\"\""
    )
    assert parse_toml(text) == tomllib.loads(text)
