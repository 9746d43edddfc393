"""The manual's figures that take several runs (docs/controllers.md, cases.md and stability.md).

python benchmarks/doc_figures.py [impedance] [sampling] [limits] [averaging]
"""

import math

import numpy as np
from figure_runs import (
    Json,
    describe,
    measured,
    on_every_ibr,
    print_sections,
    simulation,
    span,
    study,
    summary,
)
from scipy.optimize import curve_fit

LARGE_STEP = {"load.load4.p": 8e3}
# The load step of three_ibr comes after the end.
UNDISTURBED = {"run.duration": 3, "event.1.at": 4, "event.2.at": 5}


def impedance() -> None:
    """three_ibr with an 8 kW step, and a virtual impedance."""
    for keys in {}, *({"virtual_inductance": h} for h in (5e-4, 1e-3)), {"virtual_resistance": 0.2}:
        case = "three_ibr", LARGE_STEP | on_every_ibr(**keys)
        modes = study(*case)["intervals"][1]["islands"][0]["modes"]
        damping = min(mode["damping"] for mode in modes)
        print(f"{keys or 'none'}: least damping {100 * damping:.1f} %; {describe(summary(*case))}")


def _sampled(label: str, case: str, overrides: Json) -> None:
    result = summary(case, overrides)
    print(f"{label}: {describe(result)}")
    if result["status"] == "completed":
        powers = np.reshape(measured(result, "p_w"), (-1, 3))
        apart = abs(powers / powers.mean(axis=1, keepdims=True) - 1).max()
        dip = max(ibr["dip_v"] for ibr in result["events"][0]["ibrs"].values())
        switching = np.mean(measured(result, "switching_hz"))
        print(f"  P {100 * apart:.1f} % from the mean, dip {dip:.0f} V, {switching:.0f} Hz")


def sampling() -> None:
    """sampled_10khz, against the default tuning and with one change at a time."""
    _sampled("sampled_10khz", "sampled_10khz", {})
    for us in 100, 50:
        _sampled(f"default tuning at {us} us", "three_ibr", {"run.sample_time": us / 1e6})
    for change in (
        on_every_ibr(reference_filter=math.inf),
        on_every_ibr(voltage_weight=0),
        on_every_ibr(virtual_resistance=0),
        on_every_ibr(virtual_inductance=0),
        on_every_ibr(filter_inductance=0.75 * 3.5e-3, model_inductance=3.5e-3),
        LARGE_STEP,
    ):
        _sampled(str(change), "sampled_10khz", change)
    runs = (summary("sampled_10khz", on_every_ibr(ramp_time=ms / 1e3)) for ms in range(20, 40))
    worst = (max(measured(result, "thd_percent")) for result in runs)
    print(f"ramp_time from 20 to 39 ms: THD {span(worst, 1)} %")


def _limit(key: str, stable: float, unstable: float) -> float:
    """Where the verdict changes, by bisection to 0.1 %."""
    while abs(stable / unstable - 1) > 1e-3:
        middle = math.sqrt(stable * unstable)
        if study("three_ibr", UNDISTURBED | on_every_ibr(**{key: middle}))["verdict"] == "stable":
            stable = middle
        else:
            unstable = middle
    return stable


def _growth(overrides: Json) -> tuple[float, float]:
    """Rate (1/s) and frequency (Hz) of ibr2's power swing, over the 0.3 s before it is 15 kW."""
    with simulation("three_ibr", overrides) as run:
        power = sum(run[f"ibr2.v_{p}"].astype(float) * run[f"ibr2.io_{p}"] for p in "abc")
        per_ms = round(1e-3 / run.scenario.run.sample_time)
    power = np.reshape(power[: len(power) // per_ms * per_ms], (-1, per_ms)).mean(axis=1)
    power = power[: np.flatnonzero(abs(power - np.median(power)) > 15e3)[0]][-300:]

    def swing(t: np.ndarray, rate: float, hertz: float, a: float, b: float, mean: float) -> object:
        return (complex(a, b) * np.exp(complex(rate, math.tau * hertz) * t)).real + mean

    strongest = np.argmax(abs(np.fft.rfft(power - power.mean(), 4000))) / 4
    fit, _ = curve_fit(swing, np.arange(300) / 1e3, power, [0, strongest, 1e3, 1e3, 0])
    return fit[0], fit[1]


def limits() -> None:
    """The averaged model's limits, against runs 10 % to either side."""
    print("no change:", describe(summary("three_ibr", UNDISTURBED)))
    searches = ("p_droop", 6e-5, 2e-4), ("q_droop", 4e-3, 2e-2), ("voltage_kp", 0.6, 0.06)
    for key, stable, unstable in searches:
        limit, outward = _limit(key, stable, unstable), math.copysign(0.1, unstable - stable)
        limit = float(f"{limit:.3g}")
        print(f"{key}: limit {limit:g}")
        for side, value in ("inside", limit * (1 - outward)), ("outside", limit * (1 + outward)):
            result = summary("three_ibr", UNDISTURBED | on_every_ibr(**{key: value}))
            print(f"  {side}: {describe(result)}")
    growing = UNDISTURBED | on_every_ibr(p_droop=1.1e-4)
    mode = study("three_ibr", growing)["intervals"][0]["islands"][0]["modes"][0]
    print("p_droop 1.1e-4, model: {real_per_s:.2f}/s, {frequency_hz:.2f} Hz".format(**mode))
    print("p_droop 1.1e-4, run: {:.2f}/s, {:.2f} Hz".format(*_growth(growing)))


def averaging() -> None:
    """Cases in which the averaged model's verdict misleads."""
    for change in (
        {"run.delay_samples": 4},
        on_every_ibr(voltage_kp=3),
        {"run.sample_time": 50e-6},
        on_every_ibr(error_feedback=0),
        {"run.sample_time": 10e-6} | on_every_ibr(delay_compensation=False),
        on_every_ibr(link_delay=50e-6),
        {"ibr.ibr2.bus": "bus1"},
        {"ibr.ibr2.bus": "bus1", "ibr.ibr2.p_droop": 1.02 * 6e-5},
    ):
        case = "three_ibr", UNDISTURBED | change
        print(f"{change}: {study(*case)['verdict']}; {describe(summary(*case))}")


if __name__ == "__main__":
    print_sections(__doc__, impedance, sampling, limits, averaging)
