"""DC links that the AC side charges well above their sources (docs/results.md)."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from droopline.results.metrics.waveforms import Signals
from droopline.scenario.model import Ibr
from droopline.scenario.nonlinear import dc_schedules, has_dc_link
from droopline.scenario.problems import listed

OVERCHARGED = 1.1  # of the source's voltage
LASTING = 0.1  # s; anything shorter is a transient


def dc_link_warnings(signals: Signals) -> Iterator[str]:
    """One about the link that is charged the most, which also names any others."""
    known = signals.recording.columns
    ibrs = [ibr for ibr in signals.scenario.ibrs if _can_rise(ibr)]
    if unseen := [ibr.name for ibr in ibrs if f"{ibr.name}.v_dc" not in known]:
        yield f"the DC link of {listed(unseen)} was not checked, as run.record leaves out its v_dc"
    ibrs = [ibr for ibr in ibrs if f"{ibr.name}.v_dc" in known]
    cycles = math.ceil(LASTING / signals.seconds(signals.cycle))
    if not ibrs or len(signals.steps) < cycles * signals.cycle:
        return
    columns = [known[f"{ibr.name}.v_dc"] for ibr in ibrs]
    frames = signals.frame_means(
        signals.steps, signals.cycle, lambda _, waveforms: waveforms.T[columns].astype(float)
    )
    with np.errstate(all="ignore"):  # a run that blew up is still read
        means = np.concatenate(list(frames), axis=1)
    starts = signals.steps.start + signals.cycle * np.arange(means.shape[1])
    found = []
    for ibr, volts in zip(ibrs, means, strict=True):
        source = _highest_source(signals, ibr, starts + signals.cycle)
        high = np.isfinite(volts) & (volts > OVERCHARGED * source)
        edges = np.flatnonzero(np.diff(high, prepend=False, append=False)).reshape(-1, 2)
        for first, end in edges[edges[:, 1] - edges[:, 0] >= cycles]:
            top = first + volts[first:end].argmax()
            since, until = starts[first], starts[end - 1] + signals.cycle
            sentence = (
                f"from {signals.seconds(since):g} to {signals.seconds(until):g} s the DC link of"
                f" {ibr.name} is overcharged, to {volts[top]:.0f} V from {source[top]:.0f} V:"
                f" {_cause(ibr, volts[top] - source[top])}"
            )
            found.append((volts[top] / source[top], ibr.name, sentence))
    if found:
        _, worst, sentence = max(found)
        others = list(dict.fromkeys(name for _, name, _ in found if name != worst))
        yield sentence + (f" (likewise {listed(others)})" if others else "")


def _can_rise(ibr: Ibr) -> bool:
    return has_dc_link(ibr) and (ibr.dc_resistance > 0 or ibr.dc_current_limit < math.inf)


def _highest_source(signals: Signals, ibr: Ibr, steps: NDArray[np.intp]) -> NDArray[np.float64]:
    """Up to each step, as a link may lag a source that falls. With no source, its `dc_voltage`."""
    times, volts = np.array(dc_schedules(signals.scenario, ibr)[0]).T
    passed = np.maximum(np.searchsorted(times, steps, "right") - 1, 0)
    highest = np.maximum(np.maximum.accumulate(volts)[passed], np.interp(steps, times, volts))
    return np.where(highest > 0, highest, ibr.dc_voltage)


def _cause(ibr: Ibr, excess: float) -> str:
    if excess >= ibr.dc_resistance * ibr.dc_current_limit:
        hindrance = f"takes back no more than its dc_current_limit of {ibr.dc_current_limit:g} A"
    else:
        hindrance = f"takes it back only through its dc_resistance of {ibr.dc_resistance:g} ohm"
    return (
        f"the IBR absorbs power, and its DC source {hindrance}. A p_setpoint or frequency_setpoint"
        " that is too low for the rest of its island is the usual cause"
    )
