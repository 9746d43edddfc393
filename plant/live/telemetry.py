"""Frames for the live page, made from rows that are already on disk.

Nothing here waits for the broker: a frame that it cannot take is dropped.
"""

import heapq
import itertools
import threading
import time
from collections import deque
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from droopline.plant.live.meter import Meter
from droopline.plant.live.oscilloscope import Oscilloscope
from droopline.plant.stepping.session import Session
from droopline.plant.stepping.timing import distribution
from droopline.protocol.messages import Message

_FRAME_S = 0.15  # with every core stepping, each frame stalls the run for a few milliseconds
_TIMING_EVERY = 5  # frames
_TIMED_AT_ONCE = 32  # IBRs; the rest take turns
_DEAD_VOLTAGE = 0.1  # per unit; below it no frequency is shown
_UNSEEN = ("pause", "resume", "stop", "shadow")  # actions that leave no mark on a waveform


class Telemetry:
    def __init__(self, session: Session) -> None:
        scenario, signals = session.scenario, session.grid.signals
        self._session, self._names = session, [ibr.name for ibr in scenario.ibrs]
        self._cycle = max(2, round(1 / (scenario.grid.frequency * scenario.run.sample_time)))
        ports = [(3 * n, 3 * n + 2) for n in range(len(self._names))]
        ports += [
            (signals.of_bus[line.from_bus], signals.channels[f"{line.name}.i_a"] // 3)
            for line in scenario.links
        ]
        ports += [(signals.of_bus[bus],) * 2 for bus in scenario.buses]
        dead = _DEAD_VOLTAGE * min(scenario.grid_at(bus).voltage_peak for bus in scenario.buses)
        self._meter = Meter(ports, self._cycle, scenario.run.sample_time, dead)
        self._scope = Oscilloscope(len(self._names), self._cycle)
        self._lock = threading.Lock()  # the stepping thread feeds too, when its ring is full
        self._cycles: list[NDArray[np.float32]] = []
        self._next_cycle, self._step = 0, 0
        self._noted: deque[Message] = deque()
        self._coming: list[tuple[int, int, str, str]] = []  # step, serial, action, target
        self._serials, self._frames = itertools.count(), itertools.count()
        self._turns = itertools.cycle(range(len(self._names)))
        self._due = 0.0
        for event in scenario.punctual_events:
            self._expect(scenario.step_at(event.at), event.action, event.target)
        session.recorder.listeners.append(self._feed)
        session.note_listeners.append(self._noted.append)

    def watch(self, names: Collection[str]) -> None:
        self._scope.watched = [n for n, name in enumerate(self._names) if name in names]

    def frame(self, last: bool = False) -> Message | None:
        """What is new since the frame before; None if it is too soon for another."""
        if (now := time.monotonic()) < self._due and not last:
            return None
        self._due = now + _FRAME_S
        with self._lock:
            self._take_notes()
            frame = self._readings() | self._traces(aligned=not last) | {"events": self._events()}
        if last or next(self._frames) % _TIMING_EVERY == 0:
            frame["timing"] = self._timing()
        return frame

    def _feed(self, step: int, waveforms: NDArray[np.float32], _: object) -> None:
        with self._lock:
            self._take_notes()
            if len(readings := self._meter.feed(waveforms)):
                self._cycles.append(readings)
            self._scope.feed(waveforms)
            self._step = step + len(waveforms)

    def _take_notes(self) -> None:
        while self._noted:
            note = self._noted.popleft()
            self._expect(note["step"], note["action"], note["target"])

    def _expect(self, step: int, action: str, target: str) -> None:
        heapq.heappush(self._coming, (step, next(self._serials), action, target))
        if action not in _UNSEEN:
            self._scope.trigger_at(step)

    def _events(self) -> list[Message]:
        events = []
        while self._coming and self._coming[0][0] <= self._step:
            step, _, action, target = heapq.heappop(self._coming)
            events.append({"step": step, "action": action, "target": target})
        return events

    def _readings(self) -> Message:
        if not self._cycles:
            return {}
        readings, self._cycles = np.concatenate(self._cycles), []
        first, self._next_cycle = self._next_cycle, self._next_cycle + len(readings)
        data = readings[:, : len(self._names)].tobytes()
        trend = {"first": first, "count": len(readings), "cycle": self._cycle, "data": data}
        return {"trend": trend, "flows": readings[-1].tobytes()}

    def _traces(self, aligned: bool) -> Message:
        scope = self._scope
        watched = scope.watched if self._step else ()
        traces: Message = {"scope": {self._names[n]: scope.latest(n, aligned) for n in watched}}
        if scope.capture:
            (step, captured), scope.capture = scope.capture, None
            traces["capture"] = {self._names[n]: t | {"step": step} for n, t in captured.items()}
        return traces

    def _timing(self) -> dict[str, Any]:
        links, loop = self._session.links, self._session.loop
        return {
            self._names[n]: distribution(links.round_trips(n)) | {"misses": loop.misses(n)[0]}
            for n in itertools.islice(self._turns, min(len(self._names), _TIMED_AT_ONCE))
        }
