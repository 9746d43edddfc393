"""Each IBR's P, Q, frequency and voltage at every step, for its channels and for the report."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from droopline.results.blocks import Feed
from droopline.results.metrics.waveforms import DEAD_VOLTAGE, Signals, space_vectors


def trends(signals: Signals, ibrs: NDArray[np.intp], steps: range) -> Iterator[NDArray[np.float32]]:
    """Consecutive blocks, indexed by quantity (P, Q, frequency, voltage), IBR and step.

    P, Q and the voltage's phasor are means over the cycle that ends with the step. Frequency
    comes from the phasor's turn since a cycle earlier. What the record cannot give is NaN.
    """
    if not steps:
        return
    cycle, grid = signals.cycle, signals.scenario.grid
    # Sums start afresh at each multiple of a cycle. Rounding therefore neither builds up nor
    # depends on the steps asked for, and a sample that is not finite spoils only its own windows.
    firsts = range((steps.start // cycle - 2) * cycle, steps.stop, cycle)
    samples = Feed(_power_and_phasor(signals, ibrs, range(firsts.start, firsts[-1] + cycle)))
    tails = np.zeros((2 * len(ibrs), cycle), complex)  # sums of the last cycle after each step
    later = np.full((len(ibrs), cycle), np.nan, complex)
    for first in firsts:
        with np.errstate(all="ignore"):  # a run that blew up is still read
            values, earlier = samples.take(cycle), later
            power, later = np.split((tails + values.cumsum(axis=1)) / cycle, 2)
            tails[:, :-1] = values[:, :0:-1].cumsum(axis=1)[:, ::-1]
            if first + cycle <= steps.start:
                continue
            slip = np.angle(later * earlier.conj()) / (2 * np.pi * cycle * signals.sample_time)
            peak = abs(later)
            block = np.array([power.real, power.imag, grid.frequency + slip, peak], np.float32)
            dead = DEAD_VOLTAGE * signals.nominal[ibrs, None]
            block[2:, np.fmin(abs(earlier), peak) <= dead] = np.nan
        yield block[:, :, max(steps.start - first, 0) : steps.stop - first]


def _power_and_phasor(
    signals: Signals, ibrs: NDArray[np.intp], steps: range
) -> Iterator[NDArray[np.complex128]]:
    """A row of P + jQ for each IBR, then one of its voltage in the rated frame; NaN off record."""
    unknown = np.full((2 * len(ibrs), 1), complex(np.nan, np.nan))
    yield unknown.repeat(max(signals.steps.start - steps.start, 0), axis=1)
    turn = signals.scenario.grid.omega * signals.sample_time
    for step, waveforms, _ in signals.recording.chunks(steps.start, steps.stop):
        v, output = (space_vectors(waveforms, kind[:, ibrs]) for kind in (signals.v, signals.io))
        angle = turn * np.arange(step, step + len(waveforms))
        yield np.concatenate([1.5 * v * output.conj(), v * np.exp(-1j * angle)])
    yield unknown.repeat(max(steps.stop - signals.steps.stop, 0), axis=1)
