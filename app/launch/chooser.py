"""Decides from a run's progress where its processes should be. It touches no process."""

import itertools
import random
from collections.abc import Collection

Place = int | None  # the core that all share; or None, spread as the scheduler likes

_WINDOW_S = 0.02, 1.0  # least and most
_WINDOWS_TO_WIN = 3
_MARGIN = 1.08  # by which a challenger must lead after each window
_LEAST_STAY = 10  # windows between trials
_COST = 0.02  # share of the time that lost trials may waste


class Chooser:
    """Be at `place` for `seconds`, tell `observe` how far the run got, and repeat.

    Stays at the `chosen` place alternate with short trials of another. A window is long enough
    for `least_steps`, so that a slow controller is not judged on a step or two.
    """

    def __init__(self, cores: Collection[int], least_steps: int, chance: random.Random) -> None:
        self.chosen: Place = None
        self.place: Place = None
        self.seconds = _WINDOW_S[0]
        self.trials = 0
        # By chance, so that runs which start together neither pick one core nor move in step.
        self._chance = chance
        self._cores = itertools.cycle(chance.sample(sorted(cores), len(cores)))
        self._least_steps = least_steps
        self._rate = 0.0  # steps a second in the last stay
        self._windows: list[tuple[int, float]] = []
        self._spread_next = True

    def observe(self, steps: int, seconds: float) -> None:
        if self.place != self.chosen:
            self._judge(steps, seconds)
        elif steps >= self._least_steps:
            self._rate, self._windows = steps / seconds, []
            self.place, self.seconds = self._challenger(), self._window()
            self.trials += 1
        else:  # paused, or too slow to tell
            self.seconds = min(2 * self.seconds, _LEAST_STAY * _WINDOW_S[1])

    def _window(self) -> float:
        return min(max(_WINDOW_S[0], self._least_steps / self._rate), _WINDOW_S[1])

    def _challenger(self) -> Place:
        """From one core, in turn spread and another core: a second run may have come to this."""
        if self.chosen is not None:
            self._spread_next = not self._spread_next
            if not self._spread_next:
                return None
        return next(core for core in self._cores if core != self.chosen)

    def _judge(self, steps: int, seconds: float) -> None:
        self._windows.append((steps, seconds))
        spent = sum(seconds for _, seconds in self._windows)
        worth = sum(steps for steps, _ in self._windows) / self._rate  # s at the chosen place
        if worth >= _MARGIN * spent:
            if len(self._windows) < _WINDOWS_TO_WIN:
                return
            self.chosen, self._spread_next = self.place, True
        stay = max(_LEAST_STAY * self._window(), (spent - worth) / _COST)
        self.place, self.seconds = self.chosen, stay * self._chance.uniform(1, 1.5)
