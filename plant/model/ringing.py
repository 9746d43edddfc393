"""How well the sparse solver follows a network's free motion, whatever sets that off.

The bound in rational.py is for a bridge's step, and by energy. A resonance between two capacitors
holds next to none of that energy, yet may be all of a cable's current, and its error adds up for as
long as it rings. So every mode is set off alike, from random states, and followed.
"""

import functools
import math
import random
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from droopline.plant.model.rational import OPENING_PARTS, energy_norm
from droopline.plant.model.sweeps import Sweep

_PROBES = 3  # one alone may happen to miss a mode
_SAMPLES = 1000  # over which errors are added up
_NEGLIGIBLE = 1e-6
_FASTEST = 512  # rad a sample; a reference for a faster resonance would take too long
_ITERATIONS = 12


class Ringing:
    """`step(n)` takes a sample in n parts, and `rate` is the derivative times the sample time.

    `roots` scale a state to its energy. `coils` and `capacitors` are places in the state.
    """

    def __init__(
        self,
        step: Callable[[int], Sweep],
        rate: Sweep,
        projection: Sweep,
        roots: NDArray[np.float64],
        coils: list[int],
        capacitors: list[int],
    ) -> None:
        self._step, self._roots = step, roots
        draw, states = random.Random(0).uniform, np.zeros((len(roots), _PROBES))
        for place in coils + capacitors:  # over all probes, each mode has a norm of about 1
            states[place] = [draw(-1, 1) * math.sqrt(3 / _PROBES) for _ in range(_PROBES)]
        self._states = projection.times(states / roots[:, None])
        self._reference = functools.cache(self._two_samples)
        self._fastest = self._fastest_resonance(rate, coils, capacitors)

    def error(self, parts: int) -> float:
        """The most that samples in so many parts come to be off, as a share of a mode; up to 1."""
        if self._fastest > _FASTEST:
            return 1.0
        transition, opening = self._step(parts), self._step(parts * OPENING_PARTS)
        finer = parts * OPENING_PARTS
        while finer < self._fastest:
            finer *= 2
        first, second = self._reference(finer)
        worst = energy_norm(opening.times(self._states) - first, self._roots)
        # Functions of a matrix commute, so n samples err by n times the first's error, carried on.
        error = transition.times(first) - second
        for samples in range(1, _SAMPLES + 1):
            size = energy_norm(error, self._roots)
            worst = max(worst, samples * size)
            if worst >= 1 or _SAMPLES * size <= max(worst, _NEGLIGIBLE):  # the size cannot grow
                break
            error = transition.times(error)
        return min(worst, 1.0)

    def _two_samples(self, parts: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        first = self._step(parts).times(self._states)
        return first, self._step(parts).times(first)

    def _fastest_resonance(self, rate: Sweep, coils: list[int], capacitors: list[int]) -> float:
        """Without losses, in rad a sample, by power iteration. No mode is faster (Bendixson)."""
        state, size = self._states[:, :1], 0.0
        for places in (capacitors, coils) * _ITERATIONS:
            kept = np.zeros_like(state)
            kept[places] = state[places]
            if not (size := energy_norm(kept, self._roots)):
                break
            state = rate.times(kept / size)
        return size
