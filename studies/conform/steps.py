"""Sends a node measurements, and judges the form, the order and the time of its answers."""

import time
from array import array
from collections.abc import Sequence

import numpy as np

from droopline.protocol import messages
from droopline.protocol.messages import BLOCKED, MEASURE, SHADOW, printable
from droopline.scenario.model import RunSettings
from droopline.scenario.units import format_quantity
from droopline.studies.conform.checks import (
    FRAMING,
    LATENCY,
    REGULATION,
    STEP_NUMBERS,
    Unfit,
    Verdict,
)
from droopline.studies.conform.host import Host

_SLOW_SHARE = 0.01  # of the round trips, which may pass the limit
# Either side of each width that a msgpack library, or a counter, might choose. All are below 2**53,
# past which a language whose numbers are doubles cannot count.
_JUMPS = [2**power + offset for power in (7, 8, 15, 16, 31, 32, 52) for offset in (-1, 0, 1)]


class Examiner:
    """Its methods raise Unfit. `planned` is the number of steps that `decide` is to be given."""

    def __init__(self, host: Host, run: RunSettings, planned: int, max_latency: float) -> None:
        self._host, self._run, self._max_latency = host, run, max_latency
        self._may_be_slow = int(_SLOW_SHARE * planned)
        self._round_trips = array("d")
        self._slow = 0
        self._step, self._values = -1, [0.0] * 10  # of the last measurement that was answered
        self.answers = 0

    def decide(self, step: int, values: list[float]) -> int:
        began = time.perf_counter()
        (state,) = self._exchange([step], values, "in closed loop", REGULATION)
        self._round_trips.append(time.perf_counter() - began)
        self._slow += self._round_trips[-1] > self._max_latency
        if self._slow > self._may_be_slow:  # the rest could not save it, and would take long
            limit = format_quantity(self._max_latency, "s")
            raise Unfit(
                LATENCY,
                f"{self._slow} of its first {len(self._round_trips)} round trips took over {limit}"
                f" (--max-latency); {self._percentiles()}",
            )
        return state

    def probe(self) -> str | None:
        """Try what a run does only now and then. Returns a fault of regulation, if any."""
        values, flight = self._values, self._run.delay_samples + 1
        self._exchange(self._next(flight), values, "with several in flight", STEP_NUMBERS)
        self._host.plant.send(messages.pack("added_later", note="ignore this " * 30))
        self._exchange(self._next(1), values, "after a message of an unknown type", FRAMING)
        self._exchange(self._next(1), values, "sent to a shadow", FRAMING, SHADOW)
        for step in sorted({self._step + 4, *(jump for jump in _JUMPS if jump > self._step)}):
            self._exchange([step], values, "after a jump", STEP_NUMBERS)
        (state,) = self._exchange(self._next(1), [*values[:9], 0.0], "with DC 0", REGULATION)
        self._exchange(self._next(1), values, "when the DC voltage returned", REGULATION)
        if state != BLOCKED:
            return f"it answered {state} to a DC voltage of 0, which calls for 8"
        return None

    def latency(self) -> Verdict:
        if not self._round_trips:
            return Verdict(LATENCY, "skipped", "no step was timed")
        slowest = float(np.quantile(self._round_trips, 1 - _SLOW_SHARE))
        if slowest > self._max_latency and self._slow > _SLOW_SHARE * len(self._round_trips):
            return Verdict(LATENCY, "fail", f"over --max-latency: {self._percentiles()}")
        speed = self._run.sample_time / slowest
        return Verdict(LATENCY, "pass", f"{self._percentiles()}; p99 fits --speed {speed:.2g}")

    def _percentiles(self) -> str:
        figures = np.quantile(self._round_trips, [0.5, 0.99, 1]) * 1e6
        return "p50 {:.0f} µs, p99 {:.0f} µs, max {:.0f} µs".format(*figures)

    def _next(self, count: int) -> range:
        return range(self._step + 1, self._step + 1 + count)

    def _exchange(
        self, steps: Sequence[int], values: list[float], when: str, blame: str, kind: int = MEASURE
    ) -> list[int]:
        """`blame` is the check that fails if the node leaves, or reports an error."""
        for step in steps:
            self._host.plant.send(messages.pack_measurement(kind, step, values))
        states = []
        for step in steps:
            try:
                answered, state = self._await_decision(step, values, when, blame)
            except ConnectionError as error:
                raise Unfit(blame, f"at step {step}, {when}, it {error}") from None
            if answered != step:
                what = "again" if answered == self._step else f"as step {answered}"
                subject = self._step if answered == self._step else step
                raise Unfit(STEP_NUMBERS, f"it answered step {subject} {what}, {when}")
            self._step, self._values = step, values
            self.answers += 1
            states.append(state)
        return states

    def _await_decision(
        self, step: int, values: list[float], when: str, blame: str
    ) -> tuple[int, int]:
        if decision := self._receive():
            return decision
        # Is it slow, or did it pass over that step? Its answer to one more will tell.
        self._host.plant.send(messages.pack_measurement(MEASURE, step + 1, values))
        if (late := self._receive()) and late[0] != step:
            raise Unfit(STEP_NUMBERS, f"it never answered step {step}, {when}")
        silence = f"step {step}, {when}, had no answer in {self._run.node_timeout:g} s"
        check = LATENCY if late or blame == REGULATION else blame
        raise Unfit(check, f"{silence} (run.node_timeout)")

    def _receive(self) -> tuple[int, int] | None:
        data = self._host.receive(self._run.node_timeout, self._run.step_timeout)
        if data is None:
            return None
        if decision := messages.unpack_decision(data):
            return decision
        if (message := messages.unpack(data))["type"] == "error":
            raise ConnectionError(f"failed: {printable(message.get('reason'), 500)}")
        raise Unfit(FRAMING, f"it sent {messages.decision_fault(data)}")
