"""What the bridges did, from the state at each sample's start and the edges inside it."""

import numpy as np
from numpy.typing import NDArray

from droopline.results.folder.recording import Recording
from droopline.results.folder.store import BLOCKED, TICKS

_STATE = BLOCKED | 7


class Switched:
    """One chunk of a recording. `starts` and `ends` have a row per sample and a column per IBR.

    The other arrays have an element for each edge inside a sample.
    """

    def __init__(self, recording: Recording, step: int, switching: NDArray[np.uint8]) -> None:
        steps, self.ibrs, self.ticks, self.after = recording.edges(step, switching).T
        self.rows = steps - step
        self.starts: NDArray[np.uint8] = switching & np.uint8(_STATE)
        first = np.diff(self.rows * switching.shape[1] + self.ibrs, prepend=-1) != 0
        self.before = np.where(first, self.starts[self.rows, self.ibrs], np.roll(self.after, 1))
        last = np.roll(first, -1)
        self.ends: NDArray[np.uint8] = self.starts.copy()
        self.ends[self.rows[last], self.ibrs[last]] = self.after[last]

    def duties(self, ibr: int, leg: int) -> NDArray[np.float32]:
        """The share of each sample for which a leg is up; NaN while the bridge is blocked."""
        starts, own = self.starts[:, ibr], self.ibrs == ibr
        rises = (self.after[own] >> leg & 1) - (self.before[own] >> leg & 1)
        gained = np.bincount(self.rows[own], rises * (1 - self.ticks[own] / TICKS), len(starts))
        return np.where(starts & BLOCKED, np.nan, (starts >> leg & 1) + gained).astype(np.float32)


def changes(
    recording: Recording, ibr: int, steps: range, sample_time: float
) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    """When (s) a bridge took each state, beginning with the one at the first step."""
    times, states, latest = [np.empty(0)], [np.empty(0, np.int8)], -1
    for step, _, switching in recording.chunks(steps.start, steps.stop):
        chunk = Switched(recording, step, switching)
        own = chunk.ibrs == ibr
        places = chunk.rows[own] + 1
        offsets = chunk.rows[own] + chunk.ticks[own] / TICKS
        at = step + np.insert(np.arange(len(switching), dtype=float), places, offsets)
        taken = np.insert(chunk.starts[:, ibr].astype(np.int8), places, chunk.after[own])
        new, latest = np.diff(taken, prepend=latest) != 0, taken[-1]
        times.append((at[new] * sample_time).round(12))
        states.append(taken[new])
    return np.concatenate(times), np.concatenate(states)
