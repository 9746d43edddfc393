"""Breakers that choose their own instant: at synchronism, or at current zero.

What they do is journalled like an operator's action, so a replay need not decide it again.
"""

import cmath
import math
from collections import deque
from collections.abc import Callable

from droopline.plant.model.microgrid import NEVER, Microgrid
from droopline.scenario.model import Interrupted, Tie

_LOOKS_PER_CYCLE = 20
_DEAD = 0.1  # per unit; there is nothing to synchronize with below it
_NO_CURRENT = 1e-9  # A
_AXES = {"a": 1, "b": complex(-0.5, math.sqrt(0.75)), "c": complex(-0.5, -math.sqrt(0.75))}


class _Closing:
    """Compares the two sides by means over a cycle, which ripple and unbalance drop out of."""

    def __init__(self, grid: Microgrid, tie: Tie) -> None:
        self._grid, self._tie = grid, tie
        cycle = 1 / grid.scenario.grid.frequency
        self.every = max(1, grid.scenario.step_at(cycle / _LOOKS_PER_CYCLE))
        self._count = max(1, round(grid.scenario.step_at(cycle) / self.every))
        self._seen: deque[tuple[complex, float, float]] = deque(maxlen=2 * self._count)
        self.awaited = "synchronism"

    def look(self) -> str | None:
        near, far = self._grid.sides(self._tie)
        self._seen.append((near * far.conjugate(), abs(near), abs(far)))
        if len(self._seen) < 2 * self._count:
            return None
        seen, tie = list(self._seen), self._tie
        before = sum(product for product, _, _ in seen[: self._count])
        now, one, other = (
            sum(each) / self._count for each in zip(*seen[self._count :], strict=True)
        )
        if min(one, other) < _DEAD:
            return "connect"
        turn = cmath.phase(now * before.conjugate())
        slip = abs(turn) / (
            math.tau * self._count * self.every * self._grid.scenario.run.sample_time
        )
        # The mean is half a cycle old.
        angle = abs(math.degrees(cmath.phase(now * cmath.rect(1, turn / 2))))
        self.awaited = (
            f"synchronism, with its sides {angle:.1f} degrees, {slip:.3f} Hz and"
            f" {100 * abs(one - other):.1f} % apart"
        )
        alike = slip <= tie.sync_slip and abs(one - other) <= tie.sync_voltage
        return "connect" if alike and angle <= tie.sync_angle else None


class _Opening:
    """One pole opens at its zero. The other two then carry one current, and open at its zero."""

    every, awaited = 1, "a zero of its current"

    def __init__(self, grid: Microgrid, element: Interrupted, action: str) -> None:
        self._grid, self._action = grid, action
        channels, name = grid.signals.channels, element.name
        self._signal = channels.get(f"{name}.io_a", channels[f"{name}.i_a"]) // 3
        self._phases = getattr(element, "phases", "abc")
        self._last: dict[str, float] = {}

    def look(self) -> str | None:
        current = self._grid.circuit.signal(self._signal)
        if abs(current) < _NO_CURRENT:
            return self._action
        last, self._last = self._last, {p: (current / _AXES[p]).real for p in self._phases}
        for phase, before in last.items():
            if before * self._last[phase] <= 0:
                if len(self._phases) == 2:
                    return self._action
                self._phases, self._last = self._phases.replace(phase, ""), {}
                return f"open_{phase}"
        return None


class Breakers:
    def __init__(self, grid: Microgrid, note: Callable[[str, str], object]) -> None:
        self._grid, self._note, scenario = grid, note, grid.scenario
        self._elements = {e.name: e for e in scenario.elements if isinstance(e, Interrupted)}
        self._commands = deque(
            (scenario.step_at(event.at), event.action, event.target)
            for event in scenario.events
            if event.target in scenario.self_timed and event.action != "set"
        )
        self._waiting: dict[str, _Closing | _Opening] = {}
        self._due: dict[str, int] = {}

    @property
    def next_look(self) -> int:
        return min([self._commands[0][0] if self._commands else NEVER, *self._due.values()])

    def command(self, action: str, target: str) -> str:
        """Act, or start to wait. Returns the word for the journal. A contrary wait is given up."""
        element, closing = self._elements[target], action in ("connect", "apply")
        if not isinstance(self._waiting.get(target), _Closing if closing else _Opening):
            self._forget(target)
            if closing != (target in self._grid.connected):
                if closing and isinstance(element, Tie) and element.synchronizes:
                    self._waiting[target] = _Closing(self._grid, element)
                elif not closing and element.opening == "current_zero":
                    self._waiting[target] = _Opening(self._grid, element, action)
        if target in self._waiting:
            self._due.setdefault(target, self._grid.circuit.step)
            return f"await_{action}"
        self._grid.switch([(action, target)])
        return action

    def attend(self) -> None:
        """Call between steps, and at `next_look` at the latest."""
        step = self._grid.circuit.step
        while self._commands and self._commands[0][0] <= step:
            _, order, target = self._commands.popleft()
            self._note(self.command(order, target), target)
        for target in [target for target, due in self._due.items() if due <= step]:
            self._due[target] = step + self._waiting[target].every
            if action := self._waiting[target].look():
                self._grid.switch([(action, target)])
                self._note(action, target)
                if not action.startswith("open_"):
                    self._forget(target)

    def warnings(self) -> list[str]:
        return [
            f"the breaker of {name} was still waiting for {wait.awaited}, when the run ended"
            for name, wait in self._waiting.items()
        ]

    def _forget(self, target: str) -> None:
        self._waiting.pop(target, None)
        self._due.pop(target, None)
