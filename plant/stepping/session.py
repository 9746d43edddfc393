"""One run of the plant, from its first step to its summary.

A thread of its own steps, in compiled code and without the GIL. The caller's thread writes the
waveforms, times the nodes and takes signals, so none of that can delay a step.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from droopline.plant.model.microgrid import NEVER, POOR_SOLUTION, Microgrid, grid_for_run
from droopline.plant.stepping.breakers import Breakers
from droopline.plant.stepping.clock import Clock
from droopline.plant.stepping.lead_in import SteadyStart, lead_in
from droopline.plant.stepping.loop import Loop
from droopline.plant.stepping.operator_actions import check_operable
from droopline.plant.stepping.pacing import Pacing
from droopline.plant.stepping.recorder import Recorder
from droopline.plant.stepping.setpoints import Setpoints, read_setpoints
from droopline.plant.stepping.slots import Slots
from droopline.plant.stepping.timing import summarize_timing
from droopline.plant.stepping.trips import describe_trip
from droopline.protocol import messages
from droopline.protocol.credentials import Authority
from droopline.protocol.step_link.ends import PlantEnd
from droopline.protocol.step_link.links import Links
from droopline.scenario.control import loops_of
from droopline.scenario.control_keys import FINITE_SET
from droopline.scenario.loops.registry import is_planned
from droopline.scenario.model import Scenario

log = logging.getLogger("droopline")

Reply = Callable[[dict[str, Any]], None]  # takes {"step", "time_s"} or {"error"}
Settle = Callable[[Microgrid], SteadyStart]  # puts a new grid into its steady state

_TICK_S = 0.05
_BUSY_TICK_S = 0.005  # when the ring fills faster than that
_STOP_S = 3.0
_POOR_EDGES = 1e-4  # as EdgeResponses.error


def _expects_edges(scenario: Scenario, pacing: Pacing) -> bool:
    """Whether to prepare for edges inside samples. If not, the first one waits for that.

    A paced run cannot wait, so there either sign of a modulator is enough.
    """
    enough = all if pacing.pace == "none" else any
    ts = scenario.run.sample_time
    return any(
        enough((is_planned(ibr.control_period, ts), loops_of(ibr)[1] not in FINITE_SET))
        for ibr in scenario.ibrs
    )


class Session:
    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        links: Links,
        pacing: Pacing,
        settle: Settle | None = None,
    ) -> None:
        self.scenario, self.links, self.pacing = scenario, links, pacing
        self.grid = grid_for_run(scenario)
        self._breakers = Breakers(self.grid, self._note)
        edges = _expects_edges(scenario, pacing)
        self._start = SteadyStart({}, [])
        if steady := scenario.run.start == "steady":
            if settle is None:
                raise ValueError('this plant was given no means to start at run.start = "steady"')
            self._start = settle(self.grid)
            self.grid.circuit.prepare_edges()  # for the lead-in
        self.grid.prepare(edges)
        self.recorder = Recorder(self.grid, folder, edges)
        if steady:  # another machine would not solve for the very same bits
            self.recorder.writer.save_state(0, self.grid.circuit.checkpoint())
        period = scenario.run.sample_time / pacing.speed
        self.clock = Clock(links, pacing.pace, period)
        links.timed |= self.clock.paced
        rings = self.recorder.waveforms, self.recorder.switching, self.recorder.edges
        self.loop = Loop(scenario, self.grid.circuit, links, self.clock, *rings)
        self.slots: Slots | None = None
        self.setpoints = Setpoints(scenario)
        self.state = "waiting"  # then "running", "paused" and "ended"
        self.warnings = list(self._start.warnings)
        self.note_listeners: list[Callable[[dict[str, Any]], None]] = []  # of journal entries
        self._endings: list[tuple[str, str]] = []  # status and reason; the first stands
        self._commands: deque[tuple[str, str, Reply, dict[str, Any]]] = deque()
        self._may_start = False
        self._next_segment = self.recorder.segment_steps
        self._stepping_s = 0.0

    def accept_nodes(self, end: PlantEnd, authority: Authority) -> Slots:
        signals = self.recorder.signals
        self.slots = Slots(self.scenario, end, self.loop, authority, self._note, signals)
        return self.slots

    def start(self) -> None:
        self._may_start = self.links.attention = True

    def end(self, status: str, reason: str = "") -> None:
        """Stop as soon as possible. Any thread may call it, and so may a signal handler."""
        self._endings.append((status, reason))
        self.links.attention = True

    def command(self, action: str, target: str, reply: Reply, **details: Any) -> None:
        """Queue an operator's action for the next step boundary. Any thread may call it."""
        self._commands.append((action, target, reply, details))
        self.links.attention = True

    def run(self, tick: Callable[[], None]) -> dict[str, Any]:
        """Step to the end, calling `tick` meanwhile. Returns the summary, less its metrics."""
        finished = threading.Event()
        threading.Thread(target=self._step, args=(finished,), name="steps", daemon=True).start()
        give_up, rest = math.inf, _BUSY_TICK_S
        try:
            while not finished.wait(rest) and time.monotonic() < give_up:
                backlog = self.loop.produced - self.loop.consumed
                keeping_up = backlog * 4 * _TICK_S / rest < len(self.recorder.waveforms)
                rest = _TICK_S if keeping_up and self.loop.produced else _BUSY_TICK_S
                self._write()
                if self.slots and self.state == "running":
                    self.slots.supervise()
                tick()
                if self._endings:  # an in-process controller may never return
                    give_up = min(give_up, time.monotonic() + _STOP_S)
        finally:
            self.end("failed", "the plant failed")  # stands only if the above raised
            self._write(last=True)
            self.recorder.writer.close()
        return self._summary()

    def _write(self, last: bool = False) -> None:
        try:
            self.recorder.drain(self.loop, last)
        except OSError as error:
            self._endings[:] = [("incomplete", f"cannot write the run folder: {error.strerror}")]
            self.links.attention = True

    def _step(self, finished: threading.Event) -> None:
        try:
            for warning in self.pacing.tuning.apply():
                self.warnings.append(f"plant: {warning}")
                log.warning("plant: %s", warning)
            while not self._endings:
                self._attend()
                if self.state == "running" and not self._endings:
                    self._advance()
                elif not self._endings:
                    self.links.poll(0.002 if self.state == "waiting" else _TICK_S)
        except OSError as error:
            self.end("incomplete", f"cannot write the run folder: {error.strerror}")
        except RuntimeError as error:
            self.end("failed", str(error))
        except Exception as error:
            log.exception("the plant failed")
            self.end("failed", f"the plant failed: {error!r}")
        finally:
            self.state = "ended"
            if self.slots:
                status, reason = self._endings[0]
                reason = reason.partition("\n")[0][:1000]
                self.slots.dismiss_all(messages.pack("end", status=status, reason=reason))
            finished.set()

    def _attend(self) -> None:
        self.links.attention = False
        for _ in range(len(self.links.notices)):
            assert self.slots
            self.slots.handle(*self.links.notices.popleft())
        if self.state == "waiting" and self._may_start:
            self._lead_in()
            self._set_running()
        if not self.loop.mid_step:
            if self.grid.circuit.step == self._next_segment:
                self.recorder.start_segment(self._next_segment, self.grid.circuit.checkpoint())
                self._next_segment += self.recorder.segment_steps
            self.grid.apply_due_events()
            self._breakers.attend()
        # A run that waits for a node is in mid-step; it can still be stopped.
        while self._commands and (
            not self.loop.mid_step or any(command[0] == "stop" for command in list(self._commands))
        ):
            action, target, reply, details = self._commands.popleft()
            try:
                if action == "set":
                    self._set(target, details.get("setpoints"), reply)
                else:
                    reply(self._obey(action, target, details.get("force") is True))
            except ValueError as error:
                reply({"error": str(error)})
        if self._commands:
            self.links.attention = True

    def _lead_in(self) -> None:
        for n, ibr in enumerate(self.scenario.ibrs):
            if turning := self._start.bridges.get(ibr.name):
                samples, states = lead_in(ibr, self.scenario.run.sample_time, *turning)
                if samples:
                    self.loop.lead_in(n, (samples, states))

    def _set_running(self) -> None:
        self.state = "running"
        if self.slots:
            self.slots.running = True
        self.clock.restart(self.grid.circuit.step)

    def _advance(self) -> None:
        last = self.scenario.steps or NEVER
        began = time.perf_counter()
        stops = self.grid.next_event, self._breakers.next_look, self._next_segment
        self.loop.advance(min(last, *stops))
        step = self.grid.circuit.step
        if self.loop.full or step == last:
            self.recorder.drain(self.loop)
        self._stepping_s += time.perf_counter() - began
        if self.loop.tripped >= 0:
            ibr = self.scenario.ibrs[self.loop.tripped]
            self.end("tripped", describe_trip(self.grid, ibr, step - 1))
        elif step == last:
            self.end("completed")

    def _require_under_way(self) -> None:
        if self.state == "waiting" or self.loop.mid_step or self._endings:
            raise ValueError("the run is not under way")

    def _set(self, target: str, given: object, reply: Reply) -> None:
        self._require_under_way()
        values = read_setpoints(self.scenario, target, given)
        assert self.slots
        self.slots.require_setpoint_takers(target)
        self.setpoints.change(target, values, self._note("set", target, setpoints=values), reply)

    def _obey(self, action: str, target: str, force: bool) -> dict[str, Any]:
        if action == "stop":
            self.end("stopped", "stopped by an operator")
            return self._note(action, target)
        self._require_under_way()
        if action == "pause":
            self.state = "paused"
        elif action == "resume":
            self._set_running()
        elif action == "promote" and self.slots:
            self.slots.promote(target, target in self.grid.connected, force)
        else:
            check_operable(self.scenario, action, target)
            if target in self.scenario.self_timed:
                return self._note(self._breakers.command(action, target), target)
            self.grid.switch([(action, target)])
        return self._note(action, target)

    def _note(self, action: str, target: str, **detail: object) -> dict[str, Any]:
        step = self.grid.circuit.step
        when = {"step": step, "time_s": self._time(step)}
        entry = when | {"action": action, "target": target} | detail
        for listener in (self.recorder.writer.note, *self.note_listeners):
            listener(entry)
        return when

    def _time(self, step: int) -> float:
        return round(step * self.scenario.run.sample_time, 12)

    def _edge_warnings(self) -> list[str]:
        if (error := self.grid.circuit.edge_error) <= _POOR_EDGES:
            return []
        return [
            f"the effect of an edge inside a sample may be off by {100 * error:.2g} %, because an"
            " IBR's filter is fast against run.sample_time: shorten that"
        ]

    def _solver_warnings(self) -> list[str]:
        if (error := self.grid.solver_error) <= POOR_SOLUTION:
            return []
        return [
            f"the sparse solver may be off by {100 * min(error, 1):.3g} % of a transient, because"
            " the network has a mode that is fast against run.sample_time, as between capacitors"
            ' that a short line joins: set run.solver = "exact", shorten run.sample_time, or leave'
            " out the capacitance of short cables"
        ]

    def _summary(self) -> dict[str, Any]:
        status, reason = self._endings[0]
        steps = self.loop.consumed
        rate = self.loop.produced / self._stepping_s if self._stepping_s else 0.0
        shadows = [(ibr.name, *self.loop.shadowing(n)) for n, ibr in enumerate(self.scenario.ibrs)]
        return {
            "status": status,
            **({"reason": reason} if reason else {}),
            "steps": steps,
            "steps_per_second": rate,
            "real_time_factor": rate * self.scenario.run.sample_time,
            "digest": self.grid.circuit.digest if steps == self.grid.circuit.step else None,
            "warnings": [
                *self.scenario.warnings,
                *self.warnings,
                *self._edge_warnings(),
                *self._breakers.warnings(),
                *self._solver_warnings(),
                *(dict.fromkeys(self.slots.warnings) if self.slots else ()),
                *self.recorder.signals.warnings(),
            ],
            "timing": summarize_timing(
                self.scenario, self.links, self.loop, self.clock, self.pacing
            ),
            "shadows": [
                {"ibr": name, "compared": compared, "agreed": agreed}
                for name, compared, agreed in shadows
                if compared
            ],
        }
