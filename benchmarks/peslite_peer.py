"""A part of targets.py: PESLite's compiled export, on a network and PWM rate that both can run.

Two grid-forming converters with damped LC filters and 10 kHz PWM feed a weak grid. Each simulator
runs its own control law, at 25 µs. The waveforms are compared by giving our plant PESLite's duties.
PESLite is only run, as a program; it needs a C++ compiler.
"""

import json
import os
import shutil
import subprocess
import sysconfig
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from measuring import judge, medians, rate

from droopline.plant.model.microgrid import Microgrid
from droopline.protocol.messages import TICKS
from droopline.scenario import load_scenario

SAMPLE, SAMPLES = 25e-6, 4  # s; and samples in a period of the carrier
DC, FILTER_L, FILTER_R, FILTER_C, DAMPING = 700.0, 3.5e-3, 0.2, 20e-6, 1.0
LINE, GRID = (0.3, 2e-3), (0.64, 20e-3)  # Ω, H
SECONDS = 4.0


def ours() -> dict[str, Any]:
    ibr = {
        "dc_voltage": DC,
        "filter_inductance": FILTER_L,
        "filter_resistance": FILTER_R,
        "filter_capacitance": FILTER_C,
        "damping_resistance": DAMPING,
        "inner_loop": "modulated_mpc",
        "control_period": SAMPLES,
        "delay_samples": SAMPLES,
        "p_droop": 1e-4,
        "q_droop": 1e-3,
        "p_setpoint": 3000,
    }
    line = {"resistance": LINE[0], "inductance": LINE[1]}
    return {
        "grid": {"line_voltage_rms": 400, "frequency": 50},
        "run": {"duration": SECONDS, "sample_time": SAMPLE, "record": ["u1.*"]},
        "ibr": [{"name": f"u{n}", "bus": f"b{n}", **ibr} for n in (1, 2)],
        "line": [{"name": "line", "from": "b1", "to": "b2", **line}],
        "source": [{"name": "grid", "bus": "b1", "resistance": GRID[0], "inductance": GRID[1]}],
    }


def theirs() -> dict[str, Any]:
    loops = {
        "power": {"type": "power"},
        "sync": {"type": "psc", "k_p_pu": 3.0},
        "vi": {"type": "virtual_impedance"},
        "damp": {"type": "active_damping", "r_a_pu": 0.1, "alpha_d": 30.0},
    }
    unit = {
        "ac_filter": {"l_f": FILTER_L, "r_f": FILTER_R},
        "dclink": {"vdc_ref": DC, "source": {"type": "voltage"}},
        "pwm": {"f_sw": round(1 / (SAMPLES * SAMPLE))},
        "bridge": {"model": "switching"},
        "ctrl": {"type": "gfm", "loops": loops, "references": {"p_ref_pu": 0.3}},
    }
    return {
        "base": {"s_base": 1e4, "v_ll_rms": 400, "f0": 50},
        "buses": {f"b{n}": {"c": FILTER_C, "r_d": DAMPING} for n in (1, 2)},
        "branches": {"line": {"bus1": "b1", "bus2": "b2", "r": LINE[0], "l": LINE[1]}},
        "sources": {"grid": {"bus": "b1", "r": GRID[0], "l": GRID[1]}},
        "units": {f"u{n}": {"bus": f"b{n}", **unit} for n in (1, 2)},
        "simulation": {
            "t_end": SECONDS,
            "solver": {"type": "fixed", "method": "rk4", "dt": SAMPLE},
        },
    }


def _call(folder: str, *command: Any) -> float:
    """Returns the seconds that it took."""
    start = time.perf_counter()
    # Without a pipe to wait on, the end would be polled for in steps of 50 ms.
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, timeout=300)
    return time.perf_counter() - start


def difference(states: Any) -> float:
    """The worst, as a share of its peak, of the currents and capacitor voltages at each period."""
    grid = Microgrid(load_scenario(ours()))
    network, circuit = grid.network, grid.circuit
    coils = {b.owner: b.state for b in network.branches if b.state is not None}
    places = {"grid.branch.i": coils["grid"], "line.i": coils["line"]}
    for n, bridge in enumerate(network.bridges, 1):
        places |= {f"u{n}.branch_f.i": bridge.current, f"b{n}.u_C": bridge.capacitor.state}
    wanted = np.array([states[f"{name}.re"] + 1j * states[f"{name}.im"] for name in places]).T
    duties = np.array([[states[f"u{n}.pwm.d_{phase}"] for phase in "abc"] for n in (1, 2)])
    # What rounding to our ticks takes from a pulse goes to the next, so that it does not add up.
    halves = np.diff(np.rint(duties.cumsum(axis=2) * SAMPLES * TICKS / 2), prepend=0).astype(int)
    rows, got = list(places.values()), []
    circuit.pairs[rows] = wanted[0]
    for period in halves.transpose(2, 0, 1):
        got.append(circuit.pairs[rows])
        switching, edges = np.zeros((SAMPLES, 2), np.uint8), []
        for ibr, falls in enumerate(period):
            rises = SAMPLES * TICKS - falls
            for tick in {*range(0, SAMPLES * TICKS, TICKS), *falls, *rises} - {SAMPLES * TICKS}:
                state = int(((tick < falls) | (tick >= rises)) @ [1, 2, 4])
                sample, inside = divmod(tick, TICKS)
                if inside:
                    edges.append((circuit.step + sample, ibr, inside, state))
                else:
                    switching[sample, ibr] = state
        grid.drive(switching, np.array(sorted(edges), np.int64).reshape(-1, 4))
    return float((abs(got - wanted).max(axis=0) / abs(wanted).max(axis=0)).max())


def peslite() -> None:
    convert = shutil.which(
        "peslite-convert",
        path=os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()]),
    )
    if not convert:
        raise SystemExit("this part needs PESLite, which the `peers` extra installs")
    variables = "simulation.t_end", "simulation.output.period"
    with tempfile.TemporaryDirectory() as folder:
        # YAML reads 2e-05 as text, unless it has a point.
        text = json.dumps(theirs()).replace(repr(FILTER_C), f"{FILTER_C:.9f}")
        Path(folder, "case.pes").write_text(text)
        _call(folder, convert, "case.pes", *variables, "--out", ".")
        _call(folder, "c++", "-O3", "-DNDEBUG", "-std=c++17", "peslite.cpp", "-o", "peer")
        short = "--set", f"{variables[0]}=0.12", "--set", f"{variables[1]}={SAMPLES * SAMPLE}"
        _call(folder, "./peer", *short, "--out", "short")
        states = np.genfromtxt(
            Path(folder, "short/states.csv"), delimiter=",", names=True, deletechars=""
        )
        # From a whole cycle on, when its bridges run and the grid's angle is 0 again.
        worst = difference(states[states["t"] > 0.02 - SAMPLE])
        judge("waveforms apart, in % of peak", 100 * worst, most=0.5)
        sparing = "--set", f"{variables[1]}=0.1"  # it writes next to nothing; we record the IBRs
        sides = {
            "Droopline": lambda: rate(ours(), in_process=True) * SAMPLE,
            "PESLite, compiled": lambda: SECONDS / _call(folder, "./peer", *sparing, "--out", "o"),
        }
        got = medians(sides, "× real time")
    judge("Droopline over PESLite", got["Droopline"] / got["PESLite, compiled"], 3)


PARTS = (peslite,)
