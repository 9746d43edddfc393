"""How far each IBR's voltage strays after an event, and for how long (docs/results.md)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from droopline.results.metrics.waveforms import (
    DEAD_VOLTAGE,
    Signals,
    settled,
    space_vectors,
    squared,
)

RECOVERY_BAND = 0.01  # per unit, around the voltage that the interval ends on
NORMAL_BAND = 0.1  # per unit, around the rated voltage

_DIP_CYCLES = 10  # what comes later is ripple or droop, not the event
_FRAMES_PER_CYCLE = 40  # 0.5 ms at 50 Hz: slower than the switching ripple, faster than a dip


def envelope_frame(signals: Signals) -> int:
    return max(1, round(signals.cycle / _FRAMES_PER_CYCLE))


def envelope(signals: Signals, steps: range) -> Iterator[NDArray[np.float64]]:
    """The length of each capacitor voltage's space vector, as an rms over each frame."""
    means = signals.frame_means(
        steps, envelope_frame(signals), lambda _, rows: squared(space_vectors(rows, signals.v))
    )
    return map(np.sqrt, means)


def measure_transient(signals: Signals, interval: range) -> dict[str, NDArray[np.float64]]:
    """Of the event that opens an interval: an element per IBR, NaN where it has no meaning.

    Levels are ranges, not means, since an unbalanced voltage's envelope ripples.
    """
    before = range(max(signals.steps.start, interval.start - signals.cycle), interval.start)
    low_before, high_before = _extremes(signals, before)
    lowest, highest = _extremes(signals, interval[: _DIP_CYCLES * signals.cycle])
    window = settled(interval)
    low_end, high_end = _extremes(signals, window[-max(signals.cycle, len(window) // 2) :])
    margin = RECOVERY_BAND * signals.nominal

    frames, last_outside = 0, np.zeros(len(signals.ibrs))
    for levels in envelope(signals, interval):
        outside = (levels < (low_end - margin)[:, None]) | (levels > (high_end + margin)[:, None])
        counted = frames + 1 + np.arange(levels.shape[1])
        last_outside = np.maximum(last_outside, (outside * counted).max(axis=1))
        frames += levels.shape[1]

    recovery = last_outside * envelope_frame(signals)
    recovered = (
        (len(window) >= signals.cycle)
        & (interval.start + recovery <= window.start)
        & (low_end >= (1 - NORMAL_BAND) * signals.nominal)
        & (high_end <= (1 + NORMAL_BAND) * signals.nominal)
    )
    live = np.minimum(high_before, highest) > DEAD_VOLTAGE * signals.nominal
    return {
        "dip_v": np.where(live, np.maximum(low_before - lowest, 0), np.nan),
        "swell_v": np.where(live, np.maximum(highest - high_before, 0), np.nan),
        "recovery_s": np.where(recovered, recovery * signals.sample_time, np.nan),
    }


def _extremes(signals: Signals, steps: range) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    lowest = highest = np.full(len(signals.ibrs), np.nan)
    for levels in envelope(signals, steps):
        lowest, highest = np.fmin(lowest, levels.min(axis=1)), np.fmax(highest, levels.max(axis=1))
    return lowest, highest
