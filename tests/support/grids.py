"""Seeded random microgrids of the paper's general kind."""

import math
import random


def random_grid(seed):
    """Two to six unequal IBRs on a mesh, at 50 or 60 Hz, with a load step half way."""
    rng = random.Random(seed)
    volts, hertz = rng.choice([(220, 50), (230, 50), (240, 60), (277, 60), (120, 60)])
    count, scale = rng.randint(2, 6), (volts / 220) ** 2
    spans = {(rng.randrange(n), n) for n in range(1, count)}
    spans |= {tuple(sorted(rng.sample(range(count), 2))) for _ in range(rng.randint(0, 2))}
    loads = [
        {"name": f"load{n}", "bus": f"bus{n % count}", "connected": n < count}
        | {"p": scale * rng.uniform(1e3, 3e3), "q": scale * rng.choice([0, -200, 200, 500])}
        for n in range(count + 1)
    ]
    return {
        "format": 1,
        "grid": {"phase_voltage_rms": volts, "frequency": hertz},
        "run": {"duration": 4, "sample_time": rng.choice([20e-6, 25e-6]), "delay_samples": 1},
        "ibr": [
            {
                "name": f"ibr{n}",
                "bus": f"bus{n}",
                "dc_voltage": volts * math.sqrt(6) * rng.uniform(1.11, 1.25),
                "filter_inductance": rng.uniform(2.8e-3, 5e-3),
                "filter_resistance": rng.uniform(0.1, 0.3),
                "filter_capacitance": rng.uniform(40e-6, 80e-6),
                "p_droop": rng.uniform(4e-5, 1e-4) / scale,
                "q_droop": rng.uniform(2e-3, 4e-3) / math.sqrt(scale),
            }
            for n in range(count)
        ],
        "line": [
            {"name": f"line{a}_{b}", "from": f"bus{a}", "to": f"bus{b}"}
            | {"resistance": rng.uniform(0.2, 0.5), "inductance": rng.uniform(0.3e-3, 0.8e-3)}
            for a, b in sorted(spans)
        ],
        "load": loads,
        "event": [{"at": 2, "connect": f"load{count}"}],
    }
