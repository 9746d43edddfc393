"""The parts of targets.py for large feeders. They time the plant alone, with every channel."""

import functools
import itertools
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from measuring import judge, medians

from droopline.plant.model.microgrid import Microgrid
from droopline.scenario import load_scenario, to_document
from droopline.scenario.model import Scenario


def _step_microseconds(grid: Microgrid, steps: int) -> float:
    states = np.random.default_rng(0).integers(8, size=(100, grid.circuit.ibrs), dtype=np.uint8)
    began = time.perf_counter()
    for _ in range(steps // len(states)):
        grid.circuit.drive(states)
    return 1e6 * (time.perf_counter() - began) / steps


def feeder_906() -> None:
    """The IEEE European LV feeder. The exact solver is the one that the first release had."""
    import pandapower.networks

    with tempfile.TemporaryDirectory() as scratch:
        pandapower.to_json(pandapower.networks.ieee_european_lv_asymmetric(), f"{scratch}/eu.json")
        words = ["import", "eu.json", "--ibr=1", "--ibr=400", "--ibr=800", "--out=eu.toml"]
        command = [sys.executable, "-P", "-m", "droopline", *words]
        subprocess.run(command, cwd=scratch, capture_output=True, check=True, timeout=120)
        scenario = load_scenario(Path(scratch, "eu.toml"))
    exact, chosen = Microgrid(scenario, solver="exact"), Microgrid(scenario)
    states = np.random.default_rng(0).integers(8, size=(400, 3), dtype=np.uint8)
    expected, found = exact.drive(states), chosen.drive(states)
    error = (abs(found - expected) / np.maximum(abs(expected).max(axis=0), 1)).max()
    print(f"  they differ by {error:.1e} of a channel's peak; expected {chosen.solver_error:.1e}")
    sides = {
        "exact": lambda: _step_microseconds(exact, 300),
        "by default": lambda: _step_microseconds(chosen, 3000),
    }
    got = medians(sides, "µs a step")
    judge("times as fast", got["exact"] / got["by default"], 10)


def _chain(lines: int) -> Scenario:
    """The paper's case with a passive chain, which has an RL load at every tenth bus."""
    case = to_document(load_scenario(None, {"run.solver": "sparse"}))
    buses = ["bus1", *(f"n{n}" for n in range(lines))]
    case["line"] += [
        {"name": f"to {far}", "from": near, "to": far, "resistance": 1e-3, "inductance": 1e-6}
        for near, far in itertools.pairwise(buses)
    ]
    case["load"] += [{"name": f"at {bus}", "bus": bus, "p": 10, "q": 3} for bus in buses[10::10]]
    return load_scenario(case)


def feeder_growth() -> None:
    """Both sizes have the sparse solver."""

    def set_up(scenario: Scenario) -> float:
        began = time.perf_counter()
        Microgrid(scenario)
        return 1e3 * (time.perf_counter() - began)

    chains, grids, peaks = {f"{n:,} lines": _chain(n) for n in (200, 2000)}, {}, {}
    for name, scenario in chains.items():
        tracemalloc.start()
        grids[name] = Microgrid(scenario)
        peaks[name] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"  {name}: {peaks[name]:.1f} MB at the peak")
    setting_up = {name: functools.partial(set_up, each) for name, each in chains.items()}
    stepping = {name: functools.partial(_step_microseconds, g, 2000) for name, g in grids.items()}
    costs = {"set-up": medians(setting_up, "ms"), "step": medians(stepping, "µs a step")}
    for what, got in (costs | {"memory": peaks}).items():
        judge(f"{what} of 2,000 lines over 200", got["2,000 lines"] / got["200 lines"], most=15)


PARTS = feeder_906, feeder_growth
