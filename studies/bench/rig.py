"""Times step links: the real broker, plant and controllers, with recording on, or the floor."""

import contextlib
import math
import queue
import socket
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from droopline.broker.options import BrokerOptions
from droopline.broker.service import run_broker
from droopline.controllers.node import NodeOptions
from droopline.plant.service import PlantOptions, PlantService
from droopline.plant.stepping.session import Session
from droopline.plant.stepping.timing import distribution
from droopline.protocol.credentials import Authority
from droopline.protocol.endpoints import Endpoint, listen
from droopline.scenario import load_scenario, to_document
from droopline.scenario.model import Scenario
from droopline.studies.bench import raw_exchange
from droopline.studies.bench.pool import Pool
from droopline.studies.start import settle

Timing = dict[str, Any]  # steps_per_second, and round trips as in a run's summary
# Steps for that many seconds, at that period or, if it is 0, back to back.
Stepper = Callable[[float, float], Timing]

PLAN_SAMPLES = 16  # a period and a tail of 200 µs each

_MOST_TRIPS = 4_000_000  # that the floor keeps
_ANSWER_S = 120.0


def chain(count: int, duration: float = math.inf, like: str | None = None) -> Scenario:
    """The first IBR, line and load of the paper's case, or of another, repeated in a row."""
    case = to_document(load_scenario(like))
    ibr, line, load = case["ibr"][0], case["line"][0], case["load"][0]
    # A long chain of such stiff lines needs a gentler droop to be stable.
    ibr |= {"p_droop": 3e-5, "trip_current": math.inf}
    ibr = {key: value for key, value in ibr.items() if not key.startswith("adc_")}  # unused
    places = [{"name": f"ibr{n}", "bus": f"bus{n}"} for n in range(1, count + 1)]
    return load_scenario(
        {
            "format": 1,
            "grid": case["grid"],
            "run": case["run"] | {"duration": duration, "node_timeout": 30},
            "ibr": [ibr | place for place in places],
            "load": [load | place | {"name": f"load at {place['bus']}"} for place in places],
            "line": [
                line | {"name": f"line{n}", "from": f"bus{n}", "to": f"bus{n + 1}"}
                for n in range(1, count)
            ],
        }
    )


def planning(scenario: Scenario) -> Scenario:
    """Each step is still one exchange, but its answer is a plan of `PLAN_SAMPLES`."""
    tail = (PLAN_SAMPLES - 1) * scenario.run.sample_time
    return load_scenario(scenario, {"ibr.*.plan_tail": tail})


@contextlib.contextmanager
def bare_sockets(pool: Pool, transport: str, count: int) -> Iterator[Stepper]:
    listener, endpoint = listen(Endpoint.unused(transport))
    listener.settimeout(_ANSWER_S)
    taken = np.ones(_MOST_TRIPS, np.int64)
    with listener, pool.serving([endpoint] * count), contextlib.ExitStack() as peers:
        fds = [peers.enter_context(listener.accept()[0]).fileno() for _ in range(count)]

        def step(seconds: float, period: float) -> Timing:
            steps, elapsed = raw_exchange.exchange(np.array(fds, np.intc), seconds, period, taken)
            trips, counts = np.unique(taken[: steps * count], return_counts=True)
            return _timing(steps / elapsed, list(zip(trips.tolist(), counts.tolist(), strict=True)))

        yield step


@contextlib.contextmanager
def local_nodes(pool: Pool, transport: str, link: str, scenario: Scenario) -> Iterator[Stepper]:
    listener, endpoint = listen(Endpoint.unused(transport))
    options = PlantOptions(
        broker=endpoint, authority=Authority(), bind=Endpoint.unused(transport), link=link
    )
    nodes = [
        NodeOptions(
            name=ibr.name,
            broker=endpoint,
            credential=options.authority.credential("node", ibr.name),
            link=link,
        )
        for ibr in scenario.ibrs
    ]
    with pool.serving(nodes), awaited_nodes(scenario, listener, endpoint, options) as step:
        yield step


@contextlib.contextmanager
def awaited_nodes(
    scenario: Scenario, listener: socket.socket, endpoint: Endpoint, options: PlantOptions
) -> Iterator[Stepper]:
    """A run in threads of this process, paused between measurements."""
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as threads:
        plant = PlantService(replace(options, out=Path(scratch, "run")), settle)
        under_way = threading.Event()

        def watch(session: Session) -> None:
            if session.state == "running":
                under_way.set()

        broker = BrokerOptions(scenario, endpoint, options.authority)
        threads.submit(run_broker, broker, listener, None)
        outcome = threads.submit(plant.run, watch)

        def wait(done: Callable[[], bool], timeout: float) -> None:
            deadline = time.monotonic() + timeout
            while not done():
                if outcome.done():
                    raise RuntimeError(outcome.result().summary["reason"])
                if time.monotonic() > deadline:
                    raise RuntimeError("the benchmark's plant did not answer")

        def order(action: str) -> tuple[int, float]:
            """The step and the time at which it landed."""
            landed: queue.SimpleQueue[tuple[int, float]] = queue.SimpleQueue()
            answered = threading.Event()

            def reply(answer: dict[str, Any]) -> None:
                if "step" in answer:
                    landed.put((answer["step"], time.perf_counter()))
                    answered.set()

            session.command(action, "", reply)
            wait(lambda: answered.wait(0.1), _ANSWER_S)
            return landed.get()

        def step(seconds: float, period: float) -> Timing:
            before = _round_trips(session)
            session.clock.set_pace("soft" if period else "none", period)
            first, began = order("resume")
            time.sleep(seconds)
            last, ended = order("pause")
            trips = sorted((_round_trips(session) - before).items())
            return _timing((last - first) / (ended - began), trips)

        try:
            wait(lambda: under_way.wait(0.1), scenario.run.join_timeout + _ANSWER_S)
            assert plant.session
            session = plant.session
            order("pause")
            yield step
        finally:
            plant.interrupt("stopped", "the benchmark is over")


def _round_trips(session: Session) -> Counter[int]:
    total: Counter[int] = Counter()
    for ibr in range(len(session.scenario.ibrs)):
        total.update(dict(session.links.round_trips(ibr, exact_top=False)))
    return total


def _timing(rate: float, trips: Sequence[tuple[int, int]]) -> Timing:
    return {"steps_per_second": rate} | distribution(trips)
