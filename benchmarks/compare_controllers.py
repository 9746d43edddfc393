"""FCS-MPC against PI loops with PWM, at equal mean switching frequency (docs/comparison.md).

    python benchmarks/compare_controllers.py [--plot FILE.png]

Prints a Markdown table. It takes a few minutes, and 400 MB of temporary disk space.
"""

import argparse
import itertools
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import droopline
from droopline.results.report import plotting
from droopline.scenario import load_scenario
from droopline.scenario.model import Event

HOLD = 2.0  # s before the load step, and after it
LATENCY = 25e-6  # s from measurement to bridge, for every controller
FRAME = 0.5e-3  # s; traces are means over this
CYCLE = 40  # frames

MPC = "FCS-MPC"
PWM = {"controller": "droop_pi_pwm"}
RETUNED = {  # for the virtual inductance, by tune_pi_pwm.py
    "voltage_kp": 0.107,
    "voltage_ki": 16,
    "options.current_ki": 14_000,
    "options.feedforward": 0.95,
}
EXACT_EDGES = {"control_period": 100e-6, "options.carrier_frequency": 5e3}  # at peak and valley
CONTENDERS: dict[str, dict[str, Any]] = {
    MPC: {},
    "FCS-MPC, 0.5 mH": {"virtual_inductance": 0.5e-3},  # it rings with 1 mH
    "PI-PWM": PWM,
    "PI-PWM, 1 mH": PWM | {"virtual_inductance": 1e-3} | RETUNED,
    "FCS-MPC, no error feedback": {"error_feedback": 0},
    "PI-PWM, 100 µs": PWM | EXACT_EDGES,
    "Modulated MPC, 100 µs": {"inner_loop": "modulated_mpc"} | EXACT_EDGES,
}


@dataclass(frozen=True)
class Trial:
    figures: dict[str, float]
    switching_hz: dict[str, float]  # by IBR
    voltage: NDArray[np.float64]  # of ibr3, which is beside the load
    power: NDArray[np.float64]  # a row for each IBR, over the preceding cycle


def trial(overrides: dict[str, Any], steps: list[float], duration: float) -> Trial:
    """Load4 is switched on and off in turn at the times in `steps`."""
    scenario = load_scenario("three_ibr", overrides | {"run.duration": duration})
    actions: Any = itertools.cycle(["connect", "disconnect"])
    events = tuple(Event(at=at, action=next(actions), target="load4") for at in steps)
    with tempfile.TemporaryDirectory() as folder:
        run = droopline.run(
            replace(scenario, events=events), in_process=True, report=False, out=f"{folder}/run"
        )
        return measured(run)


def measured(run: droopline.Run) -> Trial:
    def framed(values: NDArray[Any]) -> NDArray[np.float64]:
        return values.reshape(-1, round(FRAME / run.scenario.run.sample_time)).mean(1, float)

    def column(key: str) -> NDArray[np.float64]:
        return np.array([ibr[key] for ibr in last.values()], float)

    last, events = run.summary["intervals"][-1]["ibrs"], run.summary["events"]
    raw = [framed(sum(run[f"{n}.v_{x}"] * run[f"{n}.io_{x}"] for x in "abc")) for n in last]
    power = np.array([np.convolve(row, np.ones(CYCLE) / CYCLE)[: len(row)] for row in raw])
    voltage = np.sqrt(framed(2 / 3 * sum(run[f"ibr3.v_{x}"] ** 2 for x in "abc")))
    after, share = power[:, round(events[-1]["time_s"] / FRAME) :], column("p_w").mean()
    astray = np.flatnonzero((abs(after / share - 1) > 0.1).any(axis=0))
    connects = [event["ibrs"].values() for event in events if event["action"] == "connect"]
    dips = [max(ibr["dip_v"] for ibr in ibrs) for ibrs in connects]
    figures = {
        "switching": column("switching_hz").mean(),
        "thd": column("thd_percent").max(),
        "peak": column("i_peak_a").max(),
        "dip": np.mean(dips),
        "recovery": 1e3 * np.array([ibr["recovery_s"] for ibr in connects[-1]], float).max(),
        "overshoot": 100 * (after.max() / share - 1),
        "settling": 1e3 * FRAME * (astray[-1] + 1 if len(astray) else 0),
        "swing": np.ptp(after[:, -after.shape[1] * 2 // 5 :], axis=1).max(),
        "sharing": 100 * abs(column("p_w") / share - 1).max(),
    }
    if figures["settling"] > 0.6e3 * FRAME * after.shape[1]:
        figures["settling"] = np.nan
    return Trial(figures, {name: ibr["switching_hz"] for name, ibr in last.items()}, voltage, power)


def contest(
    overrides: dict[str, Any],
    steps: list[float],
    duration: float,
    carriers: dict[str, float] | None = None,
    pwm_samples: int = 10,
) -> dict[str, Trial]:
    """Unless given, each IBR's carrier is at its mean switching frequency under FCS-MPC."""
    trials: dict[str, Trial] = {}
    for name, keys in CONTENDERS.items():
        own = {f"ibr.*.{key}": value for key, value in keys.items()}
        if "controller" in keys and "control_period" not in keys:
            own |= {"run.sample_time": LATENCY / pwm_samples, "run.delay_samples": pwm_samples}
            for ibr, hertz in (carriers or trials[MPC].switching_hz).items():
                own[f"ibr.{ibr}.options.carrier_frequency"] = hertz
        trials[name] = trial(overrides | own, steps, duration)
        print(".", end="", file=sys.stderr, flush=True)
    return trials


def mismatched(l_factor: float, c_factor: float) -> dict[str, Any]:
    """The real filter moves; the controllers keep their model and gains."""
    ibr = load_scenario("three_ibr").ibrs[0]
    return {
        "ibr.*.filter_inductance": ibr.filter_inductance * l_factor,
        "ibr.*.filter_capacitance": ibr.filter_capacitance * c_factor,
        "ibr.*.model_inductance": ibr.filter_inductance,
        "ibr.*.model_capacitance": ibr.filter_capacitance,
    }


ROWS = {
    "switching": ("Mean switching (Hz)", 0),
    "thd": ("THD (%)", 2),
    "peak": ("Peak inductor current (A)", 1),
    "dip": ("Voltage dip (V)", 1),
    "recovery": ("Voltage recovery (ms)", 1),
    "overshoot": ("Power overshoot (%)", 0),
    "settling": ("Power settling (ms)", 0),
    "swing": ("Settled power swing (W)", 0),
    "sharing": ("Sharing error (%)", 2),
}


def print_rows(title: str, trials: dict[str, Trial], keys: str) -> None:
    print(f"| **{title}** |" + " |" * len(CONTENDERS))
    for key in keys.split():
        label, digits = ROWS[key]
        values = [trials[name].figures[key] for name in CONTENDERS]
        cells = ["–" if np.isnan(value) else f"{value:.{digits}f}" for value in values]
        print(f"| {label} | {' | '.join(cells)} |")


def plot(trials: dict[str, Trial], path: Path) -> None:
    names = list(trials)[:4]  # more would hide each other
    with plotting.house_style():
        figure, ((left, right),) = plotting.panels(1, 1.7, widths=(1, 1))
        figure.set_dpi(150)
        for name, colour in zip(names, plotting.COLOURS, strict=False):
            voltage, power = trials[name].voltage, trials[name].power[2]
            time = (np.arange(len(voltage)) + 0.5) * FRAME - HOLD
            left.plot(1e3 * time, voltage, color=colour)
            right.plot(time, power / 1e3, color=colour)
        left.set(title="Voltage of ibr3 (V peak)", xlim=(-2, 20), ylim=(288, 314))
        right.set(title="Its power over the last cycle (kW)", xlim=(-0.05, 0.8), ylim=(1, 9.5))
        left.set_xlabel("After the 8 kW step (ms)")
        right.set_xlabel("After the 8 kW step (s)")
        plotting.add_legend(figure, plotting.named_colours(names))
        figure.savefig(path, dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the 8 kW step")
    picture = parser.parse_args().plot
    big, once = {"load.load4.p": 8e3}, ([HOLD], 2 * HOLD)
    small, large = contest({}, *once), contest(big, *once)
    if picture:
        plot(large, picture)
    # The bridge's headroom repeats every sixth of a cycle; six steps on are spread across that.
    spread = [round(1 + n * (0.1 + 0.02 / 72), 4) for n in range(11)]
    repeated = contest(big, spread, 2.2)
    wrong = {
        corner: contest(big | mismatched(*corner), *once, large[MPC].switching_hz)
        for corner in itertools.product((0.75, 1.25), repeat=2)
    }
    fine = contest(big, *once, pwm_samples=16)

    print(f"\n| | {' | '.join(CONTENDERS)} |\n|---|" + "---:|" * len(CONTENDERS))
    print_rows("8 kW step", large, " ".join(ROWS))
    print_rows("8 kW step, mean of six instants", repeated, "dip")
    print_rows("8 kW step, pulses resolved to 1.56 µs", fine, "thd swing")
    print_rows("The paper's 2 kW step", small, "thd dip overshoot sharing")
    for (l_factor, c_factor), trials in wrong.items():
        print_rows(
            f"8 kW step, L × {l_factor}, C × {c_factor}", trials, "switching thd dip swing sharing"
        )


if __name__ == "__main__":
    main()
