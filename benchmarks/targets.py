"""Every speed and memory target, as a ratio within one run: `python benchmarks/targets.py [PART]`.

Ours always has physics, control and recording on. Rounds of each side are interleaved, and the
median is taken. Run it on a quiet machine.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any

import compiled_targets
import dpsim_peer
import feeder_targets
import hard_pacing
import helics_peer
import horizon_targets
import nonlinear_targets
import peslite_peer
import plan_targets
import report_targets
from measuring import Effort, judge, medians, rate, summary

import droopline
from droopline.plant.model.microgrid import Microgrid
from droopline.scenario import load_scenario
from droopline.studies.bench.pool import Pool
from droopline.studies.bench.rig import bare_sockets, chain

EXAMPLES = Path(__file__).parent.parent / "examples"
COMMAND = [sys.executable, "-P", "-m", "droopline", "run", "--no-report"]


def lockstep() -> None:
    for transport in "ipc", "tcp":
        _lockstep_over(transport)


def _lockstep_over(transport: str) -> None:
    def floor() -> float:
        with contextlib.closing(Pool(3)) as pool, bare_sockets(pool, transport, 3) as step:
            return float(step(2.0, 0)["steps_per_second"])

    print(f" {transport}")
    sides = {
        "floor": floor,
        "direct": lambda: rate(transport=transport),
        "direct, no delay": lambda: rate(transport=transport, overrides={"run.delay_samples": 0}),
        "pyzmq": lambda: rate(transport=transport, link="pyzmq", duration=0.5),
        "HELICS": lambda: helics_peer.steps_per_second(transport),
    }
    got = medians(sides, "steps/s")
    judge("direct over the floor", got["direct"] / got["floor"], 1)
    judge("with no delay", got["direct, no delay"] / got["floor"], 0.8)
    judge("direct over pyzmq", got["direct"] / got["pyzmq"], 4)
    judge("direct over HELICS", got["direct"] / got["HELICS"], 40)
    judge("real-time factor", got["direct"] * 25e-6, 1)


def paced() -> None:
    for pace, speed in ("soft", 1), ("hard", 1), ("hard", 0.25):
        for _ in range(3):
            try:
                ran = summary(pace=pace, speed=speed)
            except droopline.RunFailed as failure:
                ran = failure.run.summary
            timing, nodes = ran["timing"], ran["timing"]["nodes"].values()
            worst = {key: max(node[key] for node in nodes) for key in ("p50_us", "p99_us")}
            missed = max(node["misses"] for node in nodes) / ran["steps"]
            print(
                f"  {pace} at {speed:g} x, {ran['status']}; p50 {worst['p50_us']:.0f} µs,"
                f" p99 {worst['p99_us']:.0f} µs, {100 * missed:.2f} % missed; worst lag"
                f" {1e3 * timing['worst_lag_s']:.1f} ms, {timing['plant_stalls']} plant stalls"
            )


def solver() -> None:
    paper, thirty, hundreds = load_scenario(None), chain(30, 1.0), chain(300, 0.1)
    sides = {
        "3 buses": lambda: 1e6 / rate(paper, in_process=True),
        "DPsim, 3 buses": lambda: 1e6 * dpsim_peer.step_seconds(paper, 100_000),
        "30 buses": lambda: 1e6 / rate(thirty, in_process=True),
        "DPsim, 30 buses": lambda: 1e6 * dpsim_peer.step_seconds(thirty, 10_000),
        "300 buses": lambda: 1e6 / rate(hundreds, in_process=True),
    }
    got = medians(sides, "µs a step")
    judge("over DPsim at 3 buses", got["3 buses"] / got["DPsim, 3 buses"], most=0.2)
    judge("over DPsim at 30 buses", got["30 buses"] / got["DPsim, 30 buses"], most=0.1)
    judge("300 buses over 30", got["300 buses"] / got["30 buses"], most=15)
    for scenario in thirty, hundreds:
        began = time.perf_counter()
        grid = Microgrid(scenario)
        seconds, entries = (
            time.perf_counter() - began,
            grid.topology(grid.connected).transition.entries,
        )
        print(
            f"  {len(scenario.ibrs)} buses: set-up {seconds:.2f} s, matrix {entries * 8e-6:.2f} MB"
        )


def parts() -> None:
    def with_example(key: str, name: str) -> Callable[[], float]:
        overrides = {f"ibr.*.{key}": f"{EXAMPLES}/{name}"}
        return lambda: rate(in_process=True, duration=1, overrides=overrides)

    sides = {
        "outer loop in Python": with_example("outer_loop", "vsm.py:Vsm"),
        "cost in Python": with_example("inner_loop", "my_cost.py:LossAware"),
        "whole law in Python": with_example("controller", "my_controller.py:MyDroop"),
    }
    got = medians(sides, "steps/s")
    judge("a part over the whole", got["outer loop in Python"] / got["whole law in Python"], 3)


def footprint() -> None:
    def peak_megabytes(duration: int) -> float:
        """Of the largest process. The script below has no other children to confuse it."""
        script = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True,"
        script += " capture_output=True); print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
        with tempfile.TemporaryDirectory() as scratch:
            words = [*COMMAND, "--duration", str(duration), "--out", scratch]
            return int(subprocess.check_output([sys.executable, "-c", script, *words])) / 1024

    def start_up() -> float:
        with tempfile.TemporaryDirectory() as scratch:
            began, quiet = time.perf_counter(), subprocess.DEVNULL
            with subprocess.Popen([*COMMAND, "--out", scratch], stdout=quiet, stderr=quiet) as run:
                while run.poll() is None:
                    with contextlib.suppress(OSError):
                        if os.path.getsize(Path(scratch, "switching.npy")) > 128:  # its header
                            return time.perf_counter() - began
                    time.sleep(0.005)
        raise RuntimeError("the run did not start")

    short, long = peak_megabytes(4), peak_megabytes(40)
    print(f"  peak memory: {short:.1f} MB at 4 s, {long:.1f} MB at 40 s")
    judge("40 s over 4 s", long / short, most=1.1)
    judge("seconds to the first step", medians({"start-up": start_up}, "s")["start-up"], most=1.5)


def telemetry() -> None:
    def watched() -> float:
        """By one client that fetches as the page does, and draws nothing."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        options: dict[str, Any] = {"duration": 12, "pace": "none", "ui_bind": "127.0.0.1:0"}
        with (
            tempfile.TemporaryDirectory() as scratch,
            droopline.start(out=scratch, report=False, **options) as live,
        ):
            url, token = str(live.url).split("#")
            frame: dict[str, Any] = {"serial": 0, "status": {"state": "waiting"}}
            while frame["status"]["state"] != "ended":
                time.sleep(0.15)
                path = f"{url}api/frame?ibr=ibr1&after={frame['serial']}"
                request = urllib.request.Request(path, None, {"Authorization": f"Bearer {token}"})
                frame = json.load(opener.open(request, timeout=30))
            assert frame["trace"]
            return float(live.wait(60).summary["steps_per_second"])

    got = medians({"unwatched": lambda: rate(duration=12), "watched": watched}, "steps/s")
    judge("per cent lost to telemetry", 100 * (1 - got["watched"] / got["unwatched"]), most=10)


def main() -> None:
    here = lockstep, paced, solver, parts, footprint, telemetry, *compiled_targets.PARTS
    here += report_targets.PARTS
    every = {
        part.__name__: part
        for part in (
            *here,
            *plan_targets.PARTS,
            *hard_pacing.PARTS,
            *feeder_targets.PARTS,
            *horizon_targets.PARTS,
            *nonlinear_targets.PARTS,
            *peslite_peer.PARTS,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join([*every, "released"]))
    parser.add_argument("--released", type=Path, metavar="DIR", help="a built earlier checkout")
    parser.add_argument("--rounds", type=int, default=Effort.rounds, help="of each comparison")
    parser.add_argument("--runs", type=int, default=Effort.runs, help="for hard_ipc and hard_tcp")
    parser.add_argument("--most-nodes", type=int, default=Effort.most_nodes, help="for capacity")
    given = parser.parse_args()
    if min(given.rounds, given.runs, given.most_nodes) < 1:
        parser.error("--rounds, --runs and --most-nodes are at least 1")
    Effort.rounds, Effort.runs, Effort.most_nodes = given.rounds, given.runs, given.most_nodes
    if given.released:
        python = given.released.absolute() / ".venv/bin/python"
        if not python.exists():
            parser.error(f"--released: there is no {python}")
        every["released"] = lambda: plan_targets.released(python)
    if unknown := set(given.parts) - set(every):
        parser.error(f"no part {', '.join(sorted(unknown))} (released needs --released DIR)")
    print(f"{len(os.sched_getaffinity(0))} CPUs, Python {sys.version.split()[0]}")
    for name in given.parts or every:
        print(name)
        every[name]()


if __name__ == "__main__":
    main()
