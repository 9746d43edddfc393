"""Sends a node measurements, and judges the form, the order and the time of its answers."""

import time
from array import array
from collections.abc import Sequence

import numpy as np

from droopline.protocol import messages
from droopline.protocol.messages import (
    BLOCKED,
    MEASURE,
    MOST_STATES,
    SHADOW,
    TICKS,
    Outcome,
    Reply,
    printable,
)
from droopline.protocol.replies import unpack_reply
from droopline.scenario.model import Ibr, Scenario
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
    """Its methods raise Unfit."""

    def __init__(
        self, host: Host, scenario: Scenario, ibr: Ibr, plans: bool, max_latency: float
    ) -> None:
        self._host, self._run, self._max_latency = host, scenario.run, max_latency
        self._plans, self._delay = plans, ibr.delay_samples
        self.period = scenario.step_at(ibr.control_period) if plans else 1
        self._may_be_slow = int(_SLOW_SHARE * (scenario.steps or 0) / self.period)
        self._round_trips = array("d")
        self._slow = 0
        self._step, self._values = -1, [0.0] * 10  # of the last measurement that was answered
        self.answers = self.plans_seen = 0

    def decide(self, step: int, values: list[float], outcome: Outcome | None) -> Reply:
        began = time.perf_counter()
        (reply,) = self._exchange([step], values, "in closed loop", REGULATION, outcome=outcome)
        self._round_trips.append(time.perf_counter() - began)
        self._slow += self._round_trips[-1] > self._max_latency
        if self._slow > self._may_be_slow:  # the rest could not save it, and would take long
            limit = format_quantity(self._max_latency, "s")
            raise Unfit(
                LATENCY,
                f"{self._slow} of its first {len(self._round_trips)} round trips took over {limit}"
                f" (--max-latency); {self._percentiles()}",
            )
        return reply

    def probe(self) -> str | None:
        """Try what a run does only now and then. Returns a fault of regulation, if any."""
        values, period = self._values, self.period
        flight = -(-self._delay // period) + 1
        self._exchange(self._next(flight), values, "with several in flight", STEP_NUMBERS)
        self._host.plant.send(messages.pack("added_later", note="ignore this " * 30))
        self._exchange(self._next(1), values, "after a message of an unknown type", FRAMING)
        self._exchange(self._next(1), values, "sent to a shadow", FRAMING, SHADOW, (-1, []))
        for outcome in self._losses() if self._plans else []:
            self._exchange(self._next(1), values, "after a lost plan", FRAMING, outcome=outcome)
        jumps = {-(-jump // period) * period for jump in _JUMPS if jump > self._step}
        for step in sorted({self._step + 4 * period, *jumps}):
            self._exchange([step], values, "after a jump", STEP_NUMBERS)
        (reply,) = self._exchange(self._next(1), [*values[:9], 0.0], "with DC 0", REGULATION)
        self._exchange(self._next(1), values, "when the DC voltage returned", REGULATION)
        for state in [reply] if isinstance(reply, int) else reply[1][1::2]:
            if state != BLOCKED:
                return f"it answered {state} to a DC voltage of 0, which calls for 8"
        return None

    def _losses(self) -> list[Outcome]:
        """A held state, a blocked bridge, and as many edges as `instead` can hold."""
        spacing = TICKS // 16
        count = min(MOST_STATES, 16 * (self._delay % self.period or self.period))
        busiest = [field for n in range(count) for field in (n * spacing, 7 * (n % 2))]
        applied = max(-1, self._latest_due(self._step))
        return [(applied, [0, 0]), (-1, [0, BLOCKED]), (applied, busiest)]

    def _latest_due(self, step: int) -> int:
        return (step - max(1, self._delay)) // self.period * self.period

    def latency(self) -> Verdict:
        if not self._round_trips:
            return Verdict(LATENCY, "skipped", "no step was timed")
        slowest = float(np.quantile(self._round_trips, 1 - _SLOW_SHARE))
        if slowest > self._max_latency and self._slow > _SLOW_SHARE * len(self._round_trips):
            return Verdict(LATENCY, "fail", f"over --max-latency: {self._percentiles()}")
        speed = self._run.sample_time * max(1, min(self.period, self._delay)) / slowest
        return Verdict(LATENCY, "pass", f"{self._percentiles()}; p99 fits --speed {speed:.2g}")

    def _percentiles(self) -> str:
        figures = np.quantile(self._round_trips, [0.5, 0.99, 1]) * 1e6
        return "p50 {:.0f} µs, p99 {:.0f} µs, max {:.0f} µs".format(*figures)

    def _next(self, count: int) -> range:
        return range(self._step + self.period, self._step + (1 + count) * self.period, self.period)

    def _ask(self, kind: int, step: int, values: list[float], outcome: Outcome | None) -> None:
        """Without an outcome, a node that plans is told that nothing was lost."""
        told = (outcome or (max(-1, self._latest_due(step)), [])) if self._plans else None
        self._host.plant.send(messages.pack_measurement(kind, step, values, told))

    def _exchange(
        self,
        steps: Sequence[int],
        values: list[float],
        when: str,
        blame: str,
        kind: int = MEASURE,
        outcome: Outcome | None = None,
    ) -> list[Reply]:
        """`blame` is the check that fails if the node leaves, or reports an error."""
        for step in steps:
            self._ask(kind, step, values, outcome)
        replies = []
        for step in steps:
            try:
                answered, reply = self._await_decision(step, values, when, blame)
            except ConnectionError as error:
                raise Unfit(blame, f"at step {step}, {when}, it {error}") from None
            if answered != step:
                what = "again" if answered == self._step else f"as step {answered}"
                subject = self._step if answered == self._step else step
                raise Unfit(STEP_NUMBERS, f"it answered step {subject} {what}, {when}")
            if not isinstance(reply, int):
                self.plans_seen += 1
                if reply[0] < self.period:
                    raise Unfit(
                        FRAMING,
                        f"its plan for step {step}, {when}, covers {reply[0]} of the control"
                        f" period's {self.period} samples",
                    )
            self._step, self._values = step, values
            self.answers += 1
            replies.append(reply)
        return replies

    def _await_decision(
        self, step: int, values: list[float], when: str, blame: str
    ) -> tuple[int, Reply]:
        if decision := self._receive():
            return decision
        # Is it slow, or did it pass over that step? Its answer to one more will tell.
        self._ask(MEASURE, step + self.period, values, None)
        if (late := self._receive()) and late[0] != step:
            raise Unfit(STEP_NUMBERS, f"it never answered step {step}, {when}")
        silence = f"step {step}, {when}, had no answer in {self._run.node_timeout:g} s"
        check = LATENCY if late or blame == REGULATION else blame
        raise Unfit(check, f"{silence} (run.node_timeout)")

    def _receive(self) -> tuple[int, Reply] | None:
        data = self._host.receive(self._run.node_timeout, self._run.step_timeout)
        if data is None:
            return None
        try:
            return unpack_reply(data, self._plans)
        except ValueError as error:
            fault = str(error)
        if (message := messages.unpack(data))["type"] == "error":
            raise ConnectionError(f"failed: {printable(message.get('reason'), 500)}")
        raise Unfit(FRAMING, f"it sent {fault}")
