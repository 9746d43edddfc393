"""Every built-in law on the same cases (docs/comparison.md).

    python benchmarks/compare_controllers.py [--plot FILE.png]

Prints the page's tables, in under a minute.
"""

import argparse
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from figure_runs import Json, on_every_ibr, simulation
from numpy.typing import NDArray

import droopline
from droopline.results.report import plotting
from droopline.scenario import load_scenario
from droopline.scenario.model import Event, Scenario

HOLD = 2.0  # s before the load step, and after it
FRAME = 0.5e-3  # s; traces are means over this
CYCLE = 40  # frames
BAND = 500  # W about an IBR's final power; the finite-set loops wander by less
RESYNC = 30  # rad/s
BIG_STEP = {"load.load4.p": 8e3}

# The carrier in step with the samples that is nearest to what the finite-set loops switch at.
CARRIER = {"control_period": 100e-6, "options.carrier_frequency": 5e3}
OUTER = {
    name: {"outer_loop": name}
    for name in ("droop", "vsm", "dvoc", "resistive_droop", "washout", "grid_following")
}
INNER = {name: {"inner_loop": name} for name in ("mpc", "voltage_mpc", "horizon_mpc")}
INNER |= {name: {"inner_loop": name} | CARRIER for name in ("pi_pwm", "modulated_mpc")}
# `droop` with `mpc` belongs to both sides, and is run once.
LAWS = {name: on_every_ibr(**keys) for name, keys in (OUTER | INNER).items() if name != "mpc"}


@dataclass(frozen=True)
class Trial:
    """Cells by their columns' headings; and why any are missing."""

    cells: dict[str, str]
    failure: str = ""
    power: NDArray[np.float64] | None = None


def shown(value: float, digits: int = 0) -> str:
    return "–" if math.isnan(value) else f"{value:.{digits}f}"


def column(part: Json, key: str) -> NDArray[np.float64]:
    """A metric of each IBR in an interval or event; NaN where it could not be measured."""
    return np.array([ibr[key] for ibr in part["ibrs"].values()], float)


def failure(run: droopline.Run) -> str:
    if run.summary["status"] == "tripped":
        return "Trips"
    volts = column(run.summary["intervals"][-1], "v_peak").max()
    return "No voltage" if volts < 0.1 * run.scenario.grid.voltage_peak else ""


def distortion(run: droopline.Run) -> dict[str, str]:
    last = run.summary["intervals"][-1]
    return {
        "Switching (Hz)": shown(column(last, "switching_hz").mean()),
        "THD (%)": shown(column(last, "thd_percent").max(), 2),
    }


def power_after(run: droopline.Run) -> NDArray[np.float64]:
    """From the last event on, a row for each IBR of its mean power over the preceding cycle."""
    rows, samples = [], round(FRAME / run.scenario.run.sample_time)
    for ibr in run.scenario.ibrs:
        watts = sum(run[f"{ibr.name}.v_{x}"] * run[f"{ibr.name}.io_{x}"] for x in "abc")
        framed = np.reshape(watts, (-1, samples)).mean(1, float)
        rows.append(np.convolve(framed, np.ones(CYCLE) / CYCLE)[: len(framed)])
    return np.array(rows)[:, round(run.summary["events"][-1]["time_s"] / FRAME) :]


def settled(power: NDArray[np.float64]) -> NDArray[np.float64]:
    return power[:, -power.shape[1] * 2 // 5 :]


def settling_ms(power: NDArray[np.float64]) -> float:
    """Until every IBR stays within BAND; NaN if that is not before the settled part."""
    final = settled(power).mean(1, keepdims=True)
    astray = np.flatnonzero((abs(power - final) > BAND).any(axis=0))
    frames = astray[-1] + 1 if len(astray) else 0
    return 1e3 * FRAME * frames if frames <= 0.6 * power.shape[1] else math.nan


def stepped(steps: Iterable[float], duration: float, overrides: Json) -> Scenario:
    """The paper's network, with load4 switched on and off in turn at those times."""
    actions: Any = itertools.cycle(["connect", "disconnect"])
    events = tuple(Event(at=at, action=next(actions), target="load4") for at in steps)
    scenario = replace(load_scenario("three_ibr", BIG_STEP | overrides), events=events)
    return load_scenario(scenario, {"run.duration": duration})


def mean_dip(law: Json) -> float:
    """The bridge's headroom repeats every sixth of a cycle; six steps on are spread across that."""
    steps = [round(1 + n * (0.1 + 0.02 / 72), 4) for n in range(11)]
    with simulation(stepped(steps, 2.2, law), {}) as run:
        dips = [column(event, "dip_v").max() for event in run.summary["events"][::2]]
        return math.nan if failure(run) else float(np.mean(dips))


def load_step(law: Json) -> Trial:
    with simulation(stepped([HOLD], 2 * HOLD, law), {}) as run:
        if why := failure(run):
            return Trial({}, why)
        power, cells = power_after(run), distortion(run)
        recovery = column(run.summary["events"][-1], "recovery_s").max()
        hertz = column(run.summary["intervals"][-1], "frequency_hz").mean()
    share = settled(power).mean()
    cells |= {
        "Dip (V)": shown(mean_dip(law), 1),
        "Recovery (ms)": shown(1e3 * recovery, 1),
        "Overshoot (%)": shown(100 * (power.max() / share - 1)),
        "Settling (ms)": shown(settling_ms(power)),
        "Swing (W)": shown(np.ptp(settled(power), axis=1).max()),
        "Sharing error (%)": shown(100 * abs(settled(power).mean(1) / share - 1).max(), 1),
        "Frequency (Hz)": shown(hertz, 3),
    }
    return Trial(cells, power=power)


def small_filter(law: Json) -> Trial:
    """The real L and C are a quarter less; the controllers keep their model and gains."""
    ibr = load_scenario("three_ibr").ibrs[0]
    wrong = on_every_ibr(
        filter_inductance=0.75 * ibr.filter_inductance,
        filter_capacitance=0.75 * ibr.filter_capacitance,
        model_inductance=ibr.filter_inductance,
        model_capacitance=ibr.filter_capacitance,
    )
    with simulation(stepped([HOLD], 2 * HOLD, law | wrong), {}) as run:
        if why := failure(run):
            return Trial({}, why)
        swing = np.ptp(settled(power_after(run)), axis=1).max()
        return Trial(distortion(run) | {"Swing (W)": shown(swing)})


def rectifier(law: Json) -> Trial:
    with simulation("rectifier", law | {"run.duration": HOLD}) as run:
        return Trial({}, why) if (why := failure(run)) else Trial(distortion(run))


def fault(law: Json) -> Trial:
    with simulation("fault", law | {"run.duration": 3}) as run:
        if why := failure(run):
            return Trial({}, why)
        phases = list(itertools.product([ibr.name for ibr in run.scenario.ibrs], "abc"))
        amps, volts = (max(abs(run[f"{n}.{kind}_{x}"]).max() for n, x in phases) for kind in "iv")
        cleared = run.summary["events"][-1]
        return Trial({
            "Peak current (A)": shown(amps, 1),
            "Peak voltage (V)": shown(volts),
            "Recovery (ms)": shown(1e3 * column(cleared, "recovery_s").max(), 1),
            "Settling (ms)": shown(settling_ms(power_after(run))),
        })  # fmt: skip


def harder_cases(law: Json) -> Trial:
    trials = {"Small filter": small_filter(law), "Rectifier": rectifier(law), "Fault": fault(law)}
    cells = {f"{case}: {k}": v for case, trial in trials.items() for k, v in trial.cells.items()}
    return Trial(cells, next((trial.failure for trial in trials.values() if trial.failure), ""))


def verdicts(law: Json, *tests: str) -> dict[str, str]:
    """By grid-forming test, the criteria that were missed."""
    missed: dict[str, list[str]] = {}
    for rig in droopline.forming_tests(overrides=law, tests=tests, report=False).document["tests"]:
        names = [each["name"].split(",")[0] for each in rig["criteria"] if not each["passed"]]
        names = ["Not steady beforehand"] if rig["unsteady"] else names
        missed.setdefault(f"`{rig['test']}`", []).extend(["Trips"] if rig["trip"] else names)
    return {test: "; ".join(sorted(set(names))) or "Passes" for test, names in missed.items()}


def forming(law: Json) -> Trial:
    """At its default `resync_rate` the droop fails `scr`, which would hide the inner loops."""
    (quick,) = verdicts(law | on_every_ibr(resync_rate=RESYNC), "scr").values()
    return Trial(verdicts(law) | {f"`scr`, with `resync_rate` at {RESYNC}": quick})


def table(trials: dict[str, Trial], align: str = "---:") -> str:
    headings = list(dict.fromkeys(key for trial in trials.values() for key in trial.cells))
    rows = [["Law", *headings], ["---", *[align] * len(headings)]]
    for name, trial in trials.items():
        why = iter([trial.failure])  # said in the first empty cell
        cells = [trial.cells.get(heading) or next(why, "") for heading in headings]
        rows.append(["`droop`, `mpc`" if name == "droop" else f"`{name}`", *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def compare(title: str, case: Callable[[Json], Trial], align: str = "---:") -> dict[str, Trial]:
    trials = {name: case(law) for name, law in LAWS.items()}
    print(f"## {title}\n\n{table(trials, align)}\n", flush=True)
    return trials


def plot(trials: dict[str, Trial], path: Path) -> None:
    powers = {name: each.power[-1] for name, each in trials.items() if each.power is not None}
    powers["mpc"] = powers["droop"]
    with plotting.house_style():
        figure, (pair,) = plotting.panels(1, 1.9, widths=(1, 1), titled=False, sharey=True)
        titles = "Outer loops, with mpc", "Inner loops, with droop"
        for axes, side, title in zip(pair, (OUTER, INNER), titles, strict=True):
            for name, colour in zip(side, plotting.COLOURS, strict=False):
                if (watts := powers.get(name)) is not None:
                    time = FRAME * np.arange(len(watts))
                    look = "--" if name == "modulated_mpc" else "-"  # it lies on pi_pwm
                    axes.plot(time, watts / 1e3, look, color=colour, label=name)
            axes.set(title=title, xlim=(0, 0.8), xlabel="After the 8 kW step (s)")
            axes.legend(ncols=2, fontsize=7, loc="upper right")
        pair[0].set_ylabel("Power of ibr3 (kW)")
        figure.savefig(path, dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the load step")
    picture = parser.parse_args().plot
    trials = compare("Load step", load_step)
    if picture:
        plot(trials, picture)
    compare("Small filter, rectifier and fault", harder_cases)
    compare("Grid-forming tests", forming, align="---")


if __name__ == "__main__":
    main()
