"""Parts of targets.py: the direct voltage law against published errors, and long horizons."""

import math
import tempfile
from typing import Any

import numpy as np
from measuring import judge, medians, rate, summary

import droopline

_STIFF = {"virtual_resistance": 0, "virtual_inductance": 0, "output_current_filter": "inf"}
_STIFF |= {"p_droop": 0, "q_droop": 0}
HERTZ = 4500
WEIGHTS = 2, 8, 32  # of the voltage; each horizon gets its best


def _alone(volts: float, ohms: float, sample_time: float, **keys: Any) -> dict[str, Any]:
    """One inverter on a resistor, with a fixed reference."""
    return {
        "format": 1,
        "grid": {"phase_voltage_rms": volts, "frequency": 50},
        "run": {"duration": 0.3, "sample_time": sample_time},
        "ibr": [{"name": "ibr", "bus": "bus"} | _STIFF | keys],
        "load": [{"name": "load", "bus": "bus", "p": 3 * volts**2 / ohms}],
    }


def novak_error(factor: float = 1, steps: bool = False, wrong: str = "filter") -> float:
    """The rms error of the phase voltages (V), with "filter" or "model" L and C off so."""
    keys = {"inner_loop": "voltage_mpc", "voltage_weight": 1, "dc_voltage": 700}
    keys |= {"model_inductance": 2.4e-3, "model_capacitance": 14e-6, "filter_resistance": 0.1}
    keys |= {"filter_inductance": 2.4e-3, "filter_capacitance": 14e-6}
    keys |= {f"{wrong}_inductance": 2.4e-3 * factor, f"{wrong}_capacitance": 14e-6 * factor}
    case = _alone(325 / math.sqrt(2), 60, 20e-6, **keys)
    case["load"].append(case["load"][0] | {"name": "half"})
    if steps:
        case["event"] = [{"at": 0.15, "disconnect": "half"}, {"at": 0.2, "connect": "half"}]
    with tempfile.TemporaryDirectory() as scratch:
        run = droopline.run(case, in_process=True, report=False, out=scratch)
        v = np.array([run[f"ibr.v_{phase}"] for phase in "abc"])
    angles = math.tau * (50 * 20e-6 * np.arange(v.shape[1]) - np.arange(3)[:, None] / 3)
    return float(np.sqrt(np.mean((v - 325 * np.cos(angles))[:, 5000:] ** 2)))


def novak() -> None:
    judge("rms error on 30 Ω (V)", novak_error(), most=2.6)
    judge("with load steps", novak_error(steps=True), most=2.8)
    for wrong in "model", "filter":
        for factor in 0.75, 1.25:
            error = novak_error(factor, wrong=wrong)
            judge(f"with the {wrong}'s L and C × {factor}", error, most=4.0)


def at_equal_switching(horizon: int, weight: float) -> tuple[dict[str, Any], float]:
    """The paper's inverter with a penalty that gives about HERTZ, and its THD at just that.

    THD scatters from one penalty to the next, so the nearest runs are scaled and averaged.
    """
    keys = {"dc_voltage": 600, "filter_inductance": 3.5e-3, "filter_capacitance": 50e-6}
    keys |= {"filter_resistance": 0.2, "inner_loop": "horizon_mpc", "voltage_weight": weight}
    low, high, points = 0.3, 300.0, []
    for _ in range(7):
        penalty = math.sqrt(low * high)
        case = _alone(
            220, 50, 25e-6, switching_penalty=penalty, options={"horizon": horizon}, **keys
        )
        got = summary(case, in_process=True)["intervals"][0]["ibrs"]["ibr"]
        points.append((got["switching_hz"], got["thd_percent"]))
        low, high = (penalty, high) if got["switching_hz"] > HERTZ else (low, penalty)
    hertz, thd = np.array(sorted(points, key=lambda point: abs(point[0] - HERTZ))[:3]).T
    return case, float(np.mean(thd * hertz / HERTZ))


def horizons() -> None:
    cases, thd = {}, {}
    for horizon in 1, 3, 5, 8:
        tried = (at_equal_switching(horizon, weight) for weight in WEIGHTS)
        cases[horizon], thd[horizon] = min(tried, key=lambda pair: pair[1])
        print(f"  horizon {horizon}: THD {thd[horizon]:.3f} % at {HERTZ} Hz")
    judge("per cent of THD cut by horizon 5", 100 * (1 - thd[5] / thd[1]), 25)
    sides = {
        f"horizon {n}": lambda case=case: 1e6 / rate(case, in_process=True, duration=2)
        for n, case in cases.items()
    }
    judge("µs a step at horizon 5, with the plant's", medians(sides, "µs")["horizon 5"], most=3)


PARTS = novak, horizons
