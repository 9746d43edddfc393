"""What the live page shows: the plant's latest telemetry, and a bounded history of trends.

Browsers fetch from it when they are ready, so a slow one holds nothing up and costs no memory.
"""

import base64
import itertools
import time
from collections import deque

from droopline.protocol.messages import Message
from droopline.scenario.model import Ibr, Scenario, Shunt

_TREND_BYTES = 8 << 20
_TREND_CYCLES = 3600  # a minute at 60 Hz
_EVENTS = 200
_WATCH_S = 5.0  # how long one look at an IBR keeps its waveforms coming


def _symbol(element: Shunt) -> str:
    return "rectifier" if getattr(element, "model", "") == "rectifier" else element.table


def describe(scenario: Scenario) -> Message:
    """What the page draws once. IBRs, lines and buses are in the order of a frame's `flows`."""
    return {
        "title": scenario.title,
        "sample_time": scenario.run.sample_time,
        "steps": scenario.steps,
        "voltage_peak": scenario.grid.voltage_peak,
        "bus_peaks": [scenario.grid_at(bus).voltage_peak for bus in scenario.buses],
        "frequency": scenario.grid.frequency,
        "buses": scenario.buses,
        "ibrs": [{"name": ibr.name, "bus": ibr.bus} for ibr in scenario.ibrs],
        "lines": [
            {"name": e.name, "from": e.buses[0], "to": e.buses[1]}
            | ({} if e.table == "line" else {"kind": e.table})
            for e in scenario.elements
            if len(e.buses) == 2
        ],
        "shunts": [
            {"name": e.name, "bus": e.bus, "kind": _symbol(e), "rating": e.rating}
            for e in scenario.elements
            if isinstance(e, Shunt) and not isinstance(e, Ibr)
        ],
    }


class Board:
    def __init__(self) -> None:
        self._serial = 0  # of the latest frame
        self._trends: deque[tuple[int, Message]] = deque()
        self._trend_bytes = self._trend_cycles = 0
        self._events: deque[tuple[int, Message]] = deque(maxlen=_EVENTS)
        self._flows = b""
        self._timing: Message = {}
        self._traces: dict[str, Message] = {"scope": {}, "capture": {}}
        self._watched: dict[str, float] = {}

    def post(self, frame: Message) -> None:
        self._serial += 1
        self._flows = frame.get("flows", self._flows)
        self._timing |= frame.get("timing", {})
        self._events.extend((self._serial, event) for event in frame["events"])
        self._traces["scope"] |= frame["scope"]
        self._traces["capture"] = frame.get("capture", self._traces["capture"])
        if trend := frame.get("trend"):
            self._trends.append((self._serial, trend))
            self._count(trend, 1)
            while len(self._trends) > 1 and (
                self._trend_bytes > _TREND_BYTES or self._trend_cycles > _TREND_CYCLES
            ):
                self._count(self._trends.popleft()[1], -1)

    def watched(self) -> list[str]:
        now = time.monotonic()
        return [name for name, until in self._watched.items() if until > now]

    def view(self, after: int, ibr: str, triggered: bool) -> Message:
        """For a browser that has seen frame number `after`, with its oscilloscope on `ibr`."""
        self._watched[ibr] = time.monotonic() + _WATCH_S
        trace = self._traces["capture" if triggered else "scope"].get(ibr)
        return {
            "serial": self._serial,
            "trends": [_encoded(trend) for trend in _since(self._trends, after)],
            "events": _since(self._events, after),
            "flows": base64.b64encode(self._flows).decode(),
            "timing": self._timing,
            "trace": trace and _encoded(trace),
        }

    def _count(self, trend: Message, sign: int) -> None:
        self._trend_bytes += sign * len(trend["data"])
        self._trend_cycles += sign * trend["count"]


def _since(numbered: deque[tuple[int, Message]], after: int) -> list[Message]:
    newer = itertools.takewhile(lambda entry: entry[0] > after, reversed(numbered))
    return [item for _, item in newer][::-1]


def _encoded(block: Message) -> Message:
    return block | {"data": base64.b64encode(block["data"]).decode()}
