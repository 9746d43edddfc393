"""Voltage that is lost while a bridge is still blocked to lock on to it (docs/results.md)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from droopline.results.folder.store import BLOCKED
from droopline.results.metrics.transients import NORMAL_BAND
from droopline.results.metrics.waveforms import Signals, space_vectors
from droopline.scenario.problems import listed

_LIVE = 0.5  # per unit; the built-in laws lock on to a bus above it
_ANSWERING = 0.01  # s after a start; a bridge is not blocked until the first answer arrives
_LONGEST = 0.5  # s; a bridge that stays blocked for longer is not locking on


def lock_on_warnings(signals: Signals) -> Iterator[str]:
    """One about the first instant at which that happens, which counts any later ones."""
    found = []
    for start, ends in sorted(_starts(signals).items()):
        with np.errstate(all="ignore"):  # a run that blew up is still read
            if fallen := _fallen(signals, start, ends):
                found.append((start, fallen))
    if not found:
        return
    (start, fallen), *later = found
    level, step = min(fallen.values())
    advice = "connect it earlier, or disturb its bus later"
    if not start and signals.scenario.run.start == "black":
        advice = 'set run.start = "steady", or disturb its bus later'
    elif not start:
        advice = "its controller does not make use of the steady start"
    times = listed([f"{signals.seconds(at):g} s" for at, _ in later])
    yield (
        f"from {signals.seconds(start):g} to {signals.seconds(step):g} s the voltage of"
        f" {listed(list(fallen))} falls to {100 * level:.0f} % of its rating while its bridge is"
        " still blocked to lock on, so what follows is a start from that voltage and no"
        f" ride-through; {advice}" + (f" (likewise at {times})" if later else "")
    )


def _starts(signals: Signals) -> dict[int, dict[int, int]]:
    """By each recorded step at which controllers start: their IBRs, and the step of each's stop."""
    index = {name: n for n, name in enumerate(signals.ibrs)}
    since = {index[ibr.name]: 0 for ibr in signals.scenario.ibrs if ibr.connected}
    spans = []
    for change in signals.history():
        if (n := index.get(change.target)) is None:
            continue
        if change.action in ("disconnect", "lost") and n in since:
            spans.append((since.pop(n), n, change.step))
        elif change.action in ("connect", "joined"):
            since.setdefault(n, change.step)
    starts: dict[int, dict[int, int]] = {}
    for start, n, stop in spans + [(start, n, signals.steps.stop) for n, start in since.items()]:
        if start in signals.steps and stop > start:
            starts.setdefault(start, {})[n] = min(stop, signals.steps.stop)
    return starts


def _fallen(signals: Signals, start: int, ends: dict[int, int]) -> dict[str, tuple[float, int]]:
    """Of those whose voltage fell: its level when the bridge first switched, and that step."""
    before = _levels(signals, list(ends), start, 1)
    waiting = {n: level for n, level in zip(ends, before, strict=True) if level > _LIVE}
    stop = min(start + signals.scenario.step_at(_LONGEST), max(ends.values()))
    answering, fallen = start + signals.scenario.step_at(_ANSWERING), {}
    for first, _, switching in signals.recording.chunks(answering, stop) if waiting else ():
        driven = switching & BLOCKED == 0
        for n in [n for n in waiting if driven[:, n].any()]:
            step, low = first + int(driven[:, n].argmax()), min(waiting.pop(n), 1) - NORMAL_BAND
            if not answering < step < ends[n]:
                continue
            # One sample may be the trough of an unbalance, so the next half cycle must agree.
            level, after = (_levels(signals, [n], step, k)[0] for k in (1, signals.cycle // 2 + 1))
            if max(level, after) < low:
                fallen[signals.ibrs[n]] = level, step
        if not waiting:
            break
    return fallen


def _levels(signals: Signals, ibrs: list[int], first: int, samples: int) -> NDArray[np.float64]:
    """The mean length of each one's voltage vector, in per unit."""
    chunks = signals.recording.chunks(first, min(first + samples, signals.steps.stop))
    lengths = [abs(space_vectors(waveforms, signals.v[:, ibrs])) for _, waveforms, _ in chunks]
    levels: NDArray[np.float64] = np.hstack(lengths).mean(axis=1) / signals.nominal[ibrs]
    return levels
