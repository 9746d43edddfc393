"""The measured part of a summary. It comes from the plant's waveforms, whatever controls it."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from droopline.results.metrics.dc_links import dc_link_warnings
from droopline.results.metrics.lock_on import lock_on_warnings
from droopline.results.metrics.steady import Steady, measure_steady
from droopline.results.metrics.supply import Supply, describe_level
from droopline.results.metrics.transients import NORMAL_BAND, measure_transient
from droopline.results.metrics.waveforms import Signals, number, settled
from droopline.results.report.tabulation import counted
from droopline.results.run import Run
from droopline.scenario.problems import listed

IBR_KEYS = (
    "p_w", "q_var", "v_peak", "frequency_hz", "thd_percent", "thd50_percent", "switching_hz",
    "i_peak_a",
)  # fmt: skip

LONG_INTERVAL = 0.5  # s; a shorter one, such as a fault, is not expected to settle
HIGH_THD = 5.0  # %


def measure(run: Run) -> dict[str, list[Any]]:
    """The summary's "intervals" and "events", and "warnings" about what looks unhealthy."""
    signals = Signals(run)
    intervals, transients = [], {}
    ills: dict[str, list[str]] = {}
    supply, changes = Supply(signals.scenario), deque(signals.history())
    for interval in signals.intervals():
        due = []
        while changes and changes[0].step <= interval.start:
            due.append(changes.popleft())
        supply.switch((change.action, change.target) for change in due)
        start, end = signals.seconds(interval.start), signals.seconds(interval.stop)
        with np.errstate(all="ignore"):  # what cannot be measured is NaN here, and None below
            steady = measure_steady(signals, settled(interval))
            if interval.start > signals.steps.start:
                transients[interval.start] = measure_transient(signals, interval)
            if end - start >= LONG_INTERVAL or interval.stop == signals.steps.stop:
                for kind, ill in _ills(signals, steady, supply):
                    ills.setdefault(kind, []).append(f"from {start:g} to {end:g} s {ill}")
        ibrs = _by_name(signals.ibrs, {key: getattr(steady, key) for key in IBR_KEYS})
        buses = _by_name(list(signals.buses), {"v_peak": steady.bus_v_peak})
        intervals.append({"start_s": start, "end_s": end, "ibrs": ibrs, "buses": buses})
    events = [
        {
            "time_s": signals.seconds(change.step),
            "action": change.action,
            "target": change.target,
            "ibrs": _by_name(signals.ibrs, transients[change.step]),
        }
        for change in signals.changes()
    ]
    warnings = [
        last + (f" (likewise in {counted(len(earlier), 'earlier interval')})" if earlier else "")
        for *earlier, last in ills.values()
    ]
    warnings += [*lock_on_warnings(signals), *dc_link_warnings(signals)]
    loaded = dict.fromkeys(load.bus for load in signals.scenario.loads)
    if unseen := [bus for bus in loaded if bus not in signals.buses]:
        warnings.append(
            f"the supply of the loads at {listed(unseen)} was not checked, as run.record leaves"
            " out the voltage there"
        )
    return {"intervals": intervals, "events": events, "warnings": warnings}


def measured_summary(run: Run) -> dict[str, Any]:
    """The run's summary, measured now if it never was, or if its files were since cut short."""
    signals, intervals = Signals(run), run.summary.get("intervals")
    if intervals and intervals[-1]["end_s"] == signals.seconds(signals.steps.stop):
        return run.summary
    measured = measure(run)
    warnings = list(dict.fromkeys(run.summary.get("warnings", []) + measured["warnings"]))
    return run.summary | measured | {"warnings": warnings}


def _by_name(
    names: list[str], columns: Mapping[str, NDArray[np.float64]]
) -> dict[str, dict[str, float | None]]:
    return {
        name: {key: number(values[n]) for key, values in columns.items()}
        for n, name in enumerate(names)
    }


def _ills(signals: Signals, steady: Steady, supply: Supply) -> Iterator[tuple[str, str]]:
    """The kind of each thing that looks unhealthy, and a sentence about it."""
    scenario = signals.scenario

    def names(affected: NDArray[np.bool_]) -> str:
        return listed([signals.ibrs[n] for n in np.flatnonzero(affected)])

    if (distorted := steady.thd_percent > HIGH_THD).any():
        worst = steady.thd_percent[distorted].max()
        yield "thd", f"the voltage of {names(distorted)} is distorted: THD reaches {worst:.1f} %"

    level = steady.v_peak / signals.nominal
    if (astray := (abs(level - 1) > NORMAL_BAND) & steady.driven).any():
        yield "level", f"the voltage of {names(astray)} {describe_level(level[astray])}"
    bus_levels = dict.fromkeys(scenario.buses, np.nan)
    bus_levels |= dict(zip(signals.buses, steady.bus_v_peak / signals.bus_nominal, strict=True))
    yield from supply.ills(bus_levels, {scenario.ibrs[n].bus for n in np.flatnonzero(astray)})

    # The filter capacitor's current gives each IBR a scale that does not vanish at no load.
    capacitances = np.array([ibr.filter_capacitance for ibr in scenario.ibrs])
    idle_current = scenario.grid.omega * capacitances * signals.nominal
    apparent = np.hypot(steady.p_w, steady.q_var)
    needed = apparent / (1.5 * steady.v_peak)
    if (circulating := (steady.output_current > 2 * needed + idle_current) & (level > 0.5)).any():
        yield (
            "current",
            (
                f"a current circulates through {names(circulating)}:"
                f" {steady.output_current[circulating].max():.0f} A, far more than the power needs"
            ),
        )

    allowed = 0.25 * (apparent + 1.5 * signals.nominal * idle_current)
    profiled = any(load.profile for load in scenario.loads)
    if (swinging := steady.power_swing > allowed).any() and not profiled:
        yield (
            "swing",
            (
                f"the power of {names(swinging)} has not settled: it swings by"
                f" {steady.power_swing[swinging].max():.0f} W from cycle to cycle"
            ),
        )
