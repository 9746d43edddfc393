"""Operators' set-points, on their way to the nodes through the broker (docs/protocol.md).

The plant keeps them because it knows the step and writes the journal. No step waits for them.
"""

import itertools
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from droopline.protocol.messages import HEARTBEAT_S, SILENCE_S, Message, brief
from droopline.scenario.control_keys import CONTROL_KEYS, SETPOINTS
from droopline.scenario.model import Scenario
from droopline.scenario.parameters import setpoint_changes
from droopline.scenario.problems import listed
from droopline.scenario.units import parse_quantity

_LARGEST = 1e12  # W or var
_FARTHEST = 2  # times the rated voltage or frequency; beyond it, a slip of the keyboard is likely


def read_setpoints(scenario: Scenario, target: str, given: object) -> dict[str, float]:
    """In SI numbers. Raises ValueError with the cause."""
    if not (ibr := next((ibr for ibr in scenario.ibrs if ibr.name == target), None)):
        known = listed([ibr.name for ibr in scenario.ibrs])
        raise ValueError(f"no IBR is named {brief(target)}; the scenario has {known}")
    if not (isinstance(given, dict) and given):
        raise ValueError(f"set needs one or more of {', '.join(SETPOINTS)}")
    rated = {
        "voltage_setpoint": scenario.grid_at(ibr.bus).phase_voltage_rms,
        "frequency_setpoint": scenario.grid.frequency,
    }
    values = {}
    for name, value in given.items():
        if name not in SETPOINTS:
            raise ValueError(f"{brief(name)} is not a set-point; they are {', '.join(SETPOINTS)}")
        unit = CONTROL_KEYS[name].unit
        try:
            values[name] = parse_quantity(value, unit)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        low, high = (0, _FARTHEST * rated[name]) if name in rated else (-_LARGEST, _LARGEST)
        if not low < values[name] < high:
            raise ValueError(f"{name} must be between {low:g} and {high:g} {unit}")
    return values


@dataclass
class _Order:
    serial: int
    changes: list[dict[str, float]]
    taken_by: set[int] = field(default_factory=set)  # nodes, by their number
    sent_at: float = -HEARTBEAT_S


class Setpoints:
    """The thread that steps may `change` them; any may call the rest."""

    def __init__(self, scenario: Scenario) -> None:
        self.send: Callable[..., None] = lambda **_: None  # the fields of a `setpoints` message
        self._scenario, self._ibrs = scenario, {ibr.name: ibr for ibr in scenario.ibrs}
        self._planned = {name: setpoint_changes(scenario, e) for name, e in self._ibrs.items()}
        self._orders: dict[str, _Order] = {}  # the latest for each IBR
        self._waiting: list[tuple[str, float, Callable[[Message], None], Message]] = []
        self._serials, self._lock = itertools.count(1), threading.Lock()

    def at(self, name: str, step: int) -> dict[str, float]:
        """The four that are in force."""
        order = self._orders.get(name)
        changes = order.changes if order else self._planned[name]
        row = next((c for c in reversed(changes) if c["step"] <= step), vars(self._ibrs[name]))
        return {key: row[key] for key in SETPOINTS}

    def change(
        self, name: str, values: dict[str, float], when: Message, reply: Callable[[Message], None]
    ) -> None:
        """`reply` is given `when` once the IBR's nodes have the values."""
        now = {"step": when["step"]} | self.at(name, when["step"]) | values
        changes = setpoint_changes(self._scenario, self._ibrs[name], now)
        with self._lock:
            self._orders[name] = order = _Order(next(self._serials), changes)
            self._waiting.append((name, time.monotonic() + SILENCE_S, reply, when))
            self._post(name, order)

    def confirm(self, name: str, node: Any, serial: Any) -> None:
        with self._lock:
            if (order := self._orders.get(name)) and order.serial == serial:
                order.taken_by.add(node)

    def deliver(self, takers: Callable[[str], Collection[int]]) -> None:
        """Send again what an attached node has not confirmed, and answer the operators."""
        with self._lock:
            now = time.monotonic()
            owed = {n for n, o in self._orders.items() if not o.taken_by.issuperset(takers(n))}
            for name in owed:
                if now - self._orders[name].sent_at >= HEARTBEAT_S:
                    self._post(name, self._orders[name])
            waiting, self._waiting = self._waiting, []
            for name, deadline, reply, when in waiting:
                if name not in owed:
                    reply(when)
                elif now > deadline:
                    late = "they are in the journal, and are sent again until it does"
                    reply({"error": f"a node of {name} has not confirmed the set-points: {late}"})
                else:
                    self._waiting.append((name, deadline, reply, when))

    def _post(self, name: str, order: _Order) -> None:
        order.sent_at = time.monotonic()
        self.send(name=name, serial=order.serial, setpoint_changes=order.changes)
