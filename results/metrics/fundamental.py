"""Finds the fundamental of space vectors: its frequency and both of its sequences."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from droopline.results.metrics.waveforms import Columns, Signals, space_vectors, squared

MIN_SAMPLES_PER_CYCLE = 8

_FRAMES_PER_CYCLE = 32
_ITERATIONS = 5
_FREQUENCY_RANGE = 0.5, 1.5  # per unit


@dataclass(frozen=True)
class Fundamental:
    """positive·exp(jx) + negative·exp(-jx) per signal, with x = omega·(step - centre)."""

    centre: float
    spread: float  # variance of the steps that were weighed, about the centre
    omega: NDArray[np.float64]  # radians per sample
    positive: NDArray[np.complex128]
    negative: NDArray[np.complex128]

    def at(self, steps: range, signals: int) -> NDArray[np.complex128]:
        """The fitted waveform of the first few signals."""
        offsets = np.arange(steps.start, steps.stop) - self.centre
        turn = np.exp(1j * self.omega[:signals, None] * offsets)
        return self.positive[:signals, None] * turn + self.negative[:signals, None] * turn.conj()


def fit_fundamental(signals: Signals, columns: Columns, steps: range) -> Fundamental:
    """Weighted least squares, by Gauss-Newton on the frequency, over a few cycles."""
    frame = max(1, signals.cycle // _FRAMES_PER_CYCLE)
    means = signals.frame_means(steps, frame, lambda _, rows: space_vectors(rows, columns))
    vectors = np.concatenate(list(means), axis=1)
    count = vectors.shape[1]
    offsets = (np.arange(count) - (count - 1) / 2) * frame
    # A Hann window keeps harmonics from pulling the frequency, but needs two cycles to do it.
    weights = np.cos(np.pi * offsets / (count * frame)) ** (2 * (len(steps) >= 2 * signals.cycle))
    weights /= weights.sum()

    lowest, highest = (2 * np.pi / signals.cycle * share for share in _FREQUENCY_RANGE)
    lag = round(signals.cycle / frame / 4)
    omega = np.clip(_rough_angle(vectors, lag) / (lag * frame), lowest, highest)
    for remaining in reversed(range(_ITERATIONS)):
        turn = np.exp(1j * omega[:, None] * offsets)
        positive, negative, residual = _project(vectors, turn, weights)
        if remaining:
            slope = 1j * offsets * (positive * turn - negative * turn.conj())
            slope = _project(slope, turn, weights)[2]
            pull = (weights * (slope.conj() * residual).real).sum(axis=1)
            stiffness = (weights * squared(slope)).sum(axis=1)
            omega = np.clip(omega + _ratio(pull, stiffness), lowest, highest)

    gain = np.sin(omega * frame / 2) / (frame * np.sin(omega / 2))  # of the mean over a frame
    centre, spread = steps.start + (count * frame - 1) / 2, (weights * offsets**2).sum()
    return Fundamental(centre, spread, omega, positive[:, 0] / gain, negative[:, 0] / gain)


def mean_omega(fits: list[Fundamental]) -> NDArray[np.float64]:
    """The slope of one straight line through the phase of consecutive fits, per sample."""
    centres = np.array([fit.centre for fit in fits])[:, None]
    spreads = np.array([fit.spread for fit in fits])[:, None]
    omegas, phasors = np.array([f.omega for f in fits]), np.array([f.positive for f in fits])
    # The blocks' own frequencies count the whole turns between them; their phasors do the rest.
    expected = np.diff(centres, axis=0) * (omegas[1:] + omegas[:-1]) / 2
    advances = expected + np.angle(phasors[1:] * phasors[:-1].conj() * np.exp(-1j * expected))
    centres = centres - centres.mean()
    between = (centres[1:] * np.cumsum(advances, axis=0)).sum(axis=0)
    return ((spreads * omegas).sum(axis=0) + between) / (spreads + centres**2).sum()


def _rough_angle(vectors: NDArray[np.complex128], lag: int) -> NDArray[np.float64]:
    """The turn in `lag` frames, by x[k - lag] + x[k + lag] = 2·cos(turn)·x[k] of any sinusoid."""
    middle = vectors[:, lag:-lag]
    outer = vectors[:, 2 * lag :] + vectors[:, : -2 * lag]
    cosine = _ratio((outer * middle.conj()).real.sum(axis=1), 2 * squared(middle).sum(axis=1))
    return np.arccos(np.clip(cosine, -1, 1))


def _project(
    vectors: NDArray[np.complex128], turn: NDArray[np.complex128], weights: NDArray[np.float64]
) -> tuple[NDArray[np.complex128], ...]:
    """The two sequences' phasors, and what they leave unexplained."""
    forward, backward, overlap = (
        (weights * product).sum(axis=1, keepdims=True)
        for product in (vectors * turn.conj(), vectors * turn, turn * turn)
    )
    determinant = 1 - squared(overlap)
    positive = (forward - overlap.conj() * backward) / determinant
    negative = (backward - overlap * forward) / determinant
    return positive, negative, vectors - positive * turn - negative * turn.conj()


def _ratio(above: NDArray[np.float64], below: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
