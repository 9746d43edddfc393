"""Seeded random networks with stiff and mixed values, for holding one solver against the other."""

import math
import random

import numpy as np
from support import paper_case

from droopline.plant.model.microgrid import Microgrid
from droopline.scenario import load_scenario

STEPS = 400
PROMISED = 1e-3  # of a channel's peak, unless the run warns
_POWER = {"model": "power", "bandwidth": 1000}  # quick enough to act within the run


def stiff_network(seed, buses=12):
    """Odd seeds have meshes. A third have banks, and a third cable capacitance as well."""
    rng, case = random.Random(seed), paper_case()
    sample_time = rng.choice([5e-6, 25e-6, 25e-6, 1e-4])
    case["run"] = {"duration": STEPS * sample_time, "sample_time": sample_time}

    def between(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def cable(name, near, far):
        metres = between(0.3, 500)
        henries = metres * between(2e-7, 1e-6) * (rng.random() > 0.1)
        ends = {"name": name, "from": near, "to": far}
        case["line"].append(
            ends | {"resistance": metres * between(5e-5, 3e-3), "inductance": henries}
        )
        return metres

    case |= {"capacitor": [], "fault": [], "event": []}
    names, kind = ["bus1", *(f"n{n}" for n in range(buses))], seed // 2 % 3
    for n, bus in enumerate(names[1:]):
        metres = cable(f"to {bus}", names[rng.randint(max(0, n - 3), n)], bus)
        if kind == 2 and rng.random() < 0.7:
            farads = metres * between(1e-10, 1e-9)
            case["capacitor"].append({"name": f"cable {bus}", "bus": bus, "capacitance": farads})
        if kind and rng.random() < 0.2:
            farads = between(1e-6, 2e-4)
            case["capacitor"].append({"name": f"bank {bus}", "bus": bus, "capacitance": farads})
        if rng.random() < 0.5:
            p = between(20, 5e3)
            load = {"name": f"at {bus}", "bus": bus, "p": p, "q": 0.3 * p}
            kinds = [{}, {}, {"q": 0}, _POWER, {"q": -0.2 * p}, {"phases": "ab"}]
            case["load"].append(load | rng.choice(kinds))
    for n in range(3 * (seed % 2)):
        cable(f"tie {n}", *rng.sample([*names, "bus2", "bus3"], 2))
    for ibr in case["ibr"]:
        ibr["coupling_inductance"] = between(1e-5, 1e-3) * (rng.random() < 0.3)
    if rng.random() < 0.5:
        source = {"name": "mains", "bus": "mv", "resistance": between(0.1, 5)}
        case["source"] = [source | {"inductance": between(1e-3, 0.05), "harmonics": [[5, 0.03]]}]
        ends = {"name": "t", "from": "mv", "to": rng.choice(names), "from_voltage": 2e4}
        ends |= {"to_voltage": 381, "phase_shift": rng.choice([0, 150])}
        case["transformer"] = [ends | {"resistance": 0.005, "inductance": between(2e-5, 1e-3)}]
    elif rng.random() < 0.5:
        source = {"name": "mains", "bus": rng.choice(names), "resistance": between(1e-3, 0.1)}
        case["source"] = [source | {"inductance": between(1e-6, 1e-3)}]
    fault = {"name": "f", "bus": rng.choice(names), "resistance": between(1e-3, 5)}
    case["fault"].append(fault | {"phases": rng.choice(["abc", "bc"])})
    pairs = [("apply", "clear", "f")]
    switched = [e["name"] for table in ("line", "load", "capacitor") for e in case[table]]
    pairs += [("disconnect", "connect", name) for name in rng.sample(switched, 2)]
    for first, second, name in pairs[: rng.choice([0, 1, 3, 3])]:
        early, late = sorted(rng.sample(range(40, STEPS - 40), 2))
        case["event"] += [{"at": early * sample_time, first: name}]
        case["event"] += [{"at": late * sample_time, second: name}]
    jump = rng.randrange(40, STEPS - 40) * sample_time
    if "source" in case and rng.random() < 0.7:
        case["event"].append({"at": jump, "set": "mains", "phase": rng.uniform(-60, 60)})
    if rng.random() < 0.3:
        profile = [[0, 200, 0], [jump, 200, 0], [jump + sample_time, between(1e3, 3e4), 0]]
        load = {"name": "shift", "bus": rng.choice(names), "profile": profile}
        case["load"].append(load | _POWER)
    if rng.random() < 0.2:
        diodes = {"name": "diodes", "bus": rng.choice(names), "model": "rectifier"}
        diodes |= {"inductance": between(1e-4, 3e-3), "phases": rng.choice(["abc", "bc"])}
        case["load"].append(diodes | {"dc_resistance": 100, "dc_capacitance": 1e-4})
    if rng.random() < 0.2:
        case["ibr"][0] |= {"dead_time": 1e-6, "damping_resistance": between(0.01, 3)}
    return case


def switching(seed=0):
    """Random states and edges, with one bridge blocked for a while."""
    rng = np.random.default_rng(seed)
    states = rng.integers(8, size=(STEPS, 3)).astype(np.uint8)
    states[100:150, 1] = 8
    return states, np.array([[n, 0, rng.integers(1, 4096), n % 8] for n in range(0, STEPS, 3)])


def both(case):
    return [Microgrid(load_scenario(case), solver=solver) for solver in ("exact", "sparse")]


def compare(case, seed=0):
    """The sparse solver's worst error as a share of a channel's peak, and its own estimate."""
    grids = both(case)
    exact, ours = (grid.drive(*switching(seed)) for grid in grids)
    error = (abs(ours - exact) / np.maximum(abs(exact).max(axis=0), 1)).max()
    return error, grids[1].solver_error
