"""Parts of targets.py: three_ibr_lan, hard-paced at full speed on two cores, many times over."""

import contextlib
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Effort, judge, steal_reported
from plan_targets import LAN, two_cores

import droopline
from droopline.plant.replay import replay
from droopline.scenario import load_scenario

ADDED_US = 100
MOST_THD, MOST_AMPERES = 1.2, 18


def hard_ipc() -> None:
    _repeat(lambda out: droopline.run(LAN, out=out, report=False, pace="hard"))


def hard_tcp() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        relay, source = Path(scratch, "relay"), Path(__file__).with_name("delay_relay.c")
        subprocess.run(["cc", "-O2", "-o", relay, source], check=True)
        quickest = _repeat(lambda out: _run_through(relay, out))
    judge("µs in the quickest round trip of all", quickest, ADDED_US)


def _run_through(relay: Path, out: str) -> droopline.Run:
    names = [ibr.name for ibr in load_scenario(LAN).ibrs]
    with socket.create_server(("127.0.0.1", 0)) as front, contextlib.ExitStack() as stack:
        with socket.create_server(("127.0.0.1", 0)) as unused:
            port = unused.getsockname()[1]
        stack.enter_context(_process([relay, front.fileno(), port, ADDED_US], front.fileno()))
        where: dict[str, Any] = {"bind": "127.0.0.1:0", "plant_bind": f"127.0.0.1:{port}"}
        live = stack.enter_context(
            droopline.start(LAN, out=out, report=False, pace="hard", external=names, **where)
        )
        for name in names:
            words = [sys.executable, "-P", "-m", "droopline", "node", name]
            words += ["--broker", live.address, "--plant", f"127.0.0.1:{front.getsockname()[1]}"]
            stack.enter_context(_process(words))
        return live.wait(300)


@contextlib.contextmanager
def _process(words: list[Any], *fds: int) -> Iterator[None]:
    with subprocess.Popen(list(map(str, words)), stdin=subprocess.PIPE, pass_fds=fds) as process:
        try:
            yield
        finally:
            process.kill()


def _repeat(start: Callable[[str], droopline.Run]) -> float:
    """Returns the quickest round trip that was recorded, in µs."""
    rows = []
    with two_cores(), steal_reported():
        for _ in range(Effort.runs):
            with tempfile.TemporaryDirectory() as scratch:
                try:
                    run = start(scratch)
                except droopline.RunFailed as failure:
                    run = failure.run
                rows.append(_assess(run))
    clean, completed, replayed, quickest = zip(*rows, strict=True)
    judge(f"runs under {MOST_THD} % and {MOST_AMPERES} A", sum(clean), 0.95 * len(rows))
    judge("runs that neither tripped nor failed", sum(completed), len(rows))
    judge("runs that replay bit for bit", sum(replayed), len(rows))
    return float(min(quickest))


def _assess(run: droopline.Run) -> tuple[bool, bool, bool, float]:
    """THD is the worst of any IBR in any interval; the current is the peak of the whole run."""
    ran, nodes = run.summary, run.summary["timing"]["nodes"]
    if not ran["steps"]:
        raise RuntimeError(f"the run did not start: {ran.get('reason')}")
    settled = [ibr for each in ran.get("intervals", ()) for ibr in each["ibrs"].values()]
    thd = np.max(np.array([ibr["thd_percent"] for ibr in settled] or [None], float))
    peak = max(np.abs(run[f"{name}.i_{phase}"]).max() for name in nodes for phase in "abc")
    try:
        replayed = replay(run) == (ran["steps"], ran["digest"])
    except RuntimeError as error:
        print(f"  {error}")
        replayed = False
    worst = {key: max(node[key] or 0 for node in nodes.values()) for key in ("p50_us", "p99_us")}
    missed = max(node["misses"] for node in nodes.values()) / ran["steps"]
    print(
        f"  {ran['status']}: THD {thd:.2f} %, {peak:.1f} A, {100 * missed:.2f} % missed; p50"
        f" {worst['p50_us']:.0f} µs, p99 {worst['p99_us']:.0f} µs; worst lag"
        f" {1e3 * ran['timing']['worst_lag_s']:.1f} ms, {ran['real_time_factor']:.3f} of real time"
    )
    completed = ran["status"] == "completed"
    quickest = min(bound for node in nodes.values() for bound, _ in node["histogram"])
    return bool(completed and thd < MOST_THD and peak < MOST_AMPERES), completed, replayed, quickest


PARTS = hard_ipc, hard_tcp
