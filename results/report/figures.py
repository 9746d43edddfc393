"""The report's figures of the grid: waveforms, trends, events and the spectrum."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from droopline.results.metrics.steady import HIGHEST_ORDER
from droopline.results.metrics.waveforms import SETTLED_SHARE, Signals, settled
from droopline.results.report import annotations, plotting, tabulation, traces
from droopline.results.report.plotting import PHASE_COLOURS, Plate, label
from droopline.results.report.tabulation import Predicted

_MOST_EVENTS = 4
_MOST_ROWS = {"paper": 4, "slide": 3}
_MOST_DRAWN_CYCLES = 15  # more would blur together, so their peaks are drawn instead
_PEAK_BINS = 250
_WAVEFORMS = (  # file, columns in Signals, title, axis
    ("voltages", "v", "Capacitor voltage", "Voltage (V)"),
    ("currents", "i", "Inductor current", "Current (A)"),
    ("output_currents", "io", "Output current", "Current (A)"),
)
_PHASES = [(f"phase {p}", {"color": c}) for p, c in zip("abc", PHASE_COLOURS, strict=True)]
_PREDICTED: dict[str, Any] = {"color": "black", "linestyle": (0, (3, 2)), "linewidth": 0.8}
_UNITS = {"p_w": "W", "q_var": "var", "v_peak": "V", "frequency_hz": "Hz"}
# The least that an axis spans, so that a flat curve is not drawn as its noise.
_LEAST_SPAN = {"p_w": 20.0, "q_var": 20.0, "v_peak": 0.5, "frequency_hz": 0.002}


def waveform_plates(signals: Signals, size: str = "paper") -> Iterator[Plate]:
    count = len(signals.ibrs)
    shown, which = list(range(count)), ""
    if count > _MOST_ROWS[size]:
        by_current = np.argsort(-traces.peak_currents(signals), kind="stable")
        shown = [by_current[0], by_current[count // 2], by_current[-1]]
        which = f" Of {count} IBRs, those with the highest, the median and the lowest peak current."
    cycles, ending = len(signals.steps) / signals.cycle, signals.steps[-2 * signals.cycle :]
    width = signals.cycle * math.ceil(cycles / _PEAK_BINS) * (cycles > _MOST_DRAWN_CYCLES)
    for name, kind, quantity, unit in _WAVEFORMS:
        chosen = getattr(signals, kind)[:, shown].T.ravel()
        whole = traces.waveform_trace(signals, chosen, signals.steps, width)
        close = traces.waveform_trace(signals, chosen, ending)
        figure, axes = plotting.panels(
            len(shown), 1.15, (1, 1), size=size, events=True, sharex="col", sharey="row"
        )
        for row, (ibr, (left, right)) in enumerate(zip(shown, axes, strict=True)):
            phases = slice(3 * row, 3 * row + 3)
            if width:
                _draw_peaks(left, whole, phases)
            else:
                plotting.draw(left, whole, PHASE_COLOURS, phases, linewidth=0.6)
            plotting.draw(right, close, PHASE_COLOURS, phases, linewidth=0.6)
            plotting.frame_time(left, signals, signals.steps)
            plotting.frame_time(right, signals, ending)
            left.set(title=label(signals.ibrs[ibr]), ylabel=unit)
        for bottom in axes[-1]:
            bottom.locator_params("x", nbins=5)
        finish(figure, [(signals, signals.steps)])
        figure.suptitle(
            f"{quantity}s",
            x=figure.subplotpars.left,
            y=1 - 0.06 / figure.get_figheight(),
            ha="left",
        )
        plotting.add_legend(figure, _PHASES)
        left_side = "each phase's peaks through the run" if width else "the whole run"
        yield Plate(name, figure, f"{quantity}s. Left: {left_side}. Right: its end.{which}")


def trend_plates(
    signals: Signals,
    intervals: Sequence[Mapping[str, Any]],
    predicted: Predicted | None,
    size: str = "paper",
) -> Iterator[Plate]:
    trends = traces.trend_traces(signals, signals.steps)
    if len(trends["frequency_hz"].time) < 2:
        return
    shades, entries = plotting.colours(len(signals.ibrs)), plotting.named_colours(signals.ibrs)
    expected = [pair for pair in zip(intervals, predicted or (), strict=False) if pair[1]]
    for name, keys, subject, aside in (
        (
            "power_frequency",
            ("p_w", "frequency_hz"),
            "Active power and frequency",
            "A jump of phase at an event may run off the frequency axis.",
        ),
        (
            "reactive_voltage",
            ("q_var", "v_peak"),
            "Reactive power and capacitor voltage",
            "The voltage is the positive-sequence fundamental.",
        ),
    ):
        figure, grid = plotting.panels(
            2, 1.6, gap=0.2, titled=False, size=size, events=True, sharex=True
        )
        for key, axes in zip(keys, grid[:, 0], strict=True):
            plotting.draw(axes, trends[key], shades)
            levels = _draw_predicted(axes, key, expected)
            plotting.frame_time(axes, signals, signals.steps)
            frame_trend(axes, key, [(signals, trends[key])], levels)
        finish(figure, [(signals, signals.steps)])
        plotting.add_legend(figure, entries + [("predicted", _PREDICTED)] * bool(expected))
        yield Plate(name, figure, f"{subject} of each IBR, over the preceding cycle. {aside}")


def finish(figure: Figure, views: Sequence[tuple[Signals, range]]) -> None:
    """Label time under each column, choose units, and name the events above the first axes."""
    for lowest in {axes.get_position().x0: axes for axes in figure.axes}.values():
        lowest.set_xlabel("Time (s)")
    for axes in figure.axes:
        annotations.prefix_unit(axes)
        annotations.fit_label(axes)
    annotations.name_events(figure.axes[0], views)


def frame_trend(
    axes: Axes,
    key: str,
    drawn: Sequence[tuple[Signals, traces.Trace]],
    levels: Sequence[float] = (),
) -> None:
    """Label the axis, and scale it without the start-up, which would flatten the rest.

    So would a jump of phase at an event, which reads as a spike of frequency. What leaves the
    axis is written on it.
    """
    axes.set_ylabel(plotting.TREND_LABELS[key])
    axes.locator_params("y", steps=[1, 2, 5, 10])
    parts = [np.array(levels)]
    for signals, trace in drawn:
        ramp = max(ibr.ramp_time for ibr in signals.scenario.ibrs)
        reach = signals.seconds(2 * signals.cycle)  # of a point, back in time
        calm = trace.edges[:-1] >= ramp + reach
        for change in signals.changes() if key == "frequency_hz" else ():
            time = signals.seconds(change.step)
            calm &= (trace.edges[1:] <= time) | (trace.edges[:-1] > time + 1.5 * reach)
        kept = calm if calm.sum() > len(calm) / 3 else slice(None)
        parts += [trace.low[:, kept].ravel(), trace.high[:, kept].ravel()]
    values = np.concatenate(parts)
    if (values := values[np.isfinite(values)]).size:
        middle = (values.max() + values.min()) / 2
        half = 0.56 * max(np.ptp(values), _LEAST_SPAN[key], 1e-5 * abs(middle))
        axes.set_ylim(middle - half, middle + half)
        annotations.name_cut_peaks(axes, [trace for _, trace in drawn], _UNITS[key])


def event_plates(
    signals: Signals, events: Sequence[Mapping[str, Any]], size: str = "paper"
) -> Iterator[Plate]:
    """Close-ups of the events that disturb the voltage most."""
    moments: dict[float, list[Mapping[str, Any]]] = {}
    for event in events:
        moments.setdefault(event["time_s"], []).append(event)

    def disturbances(time: float) -> list[float]:
        figures = moments[time][0]["ibrs"].values()
        return [-1 if f["dip_v"] is None else max(f["dip_v"], f["swell_v"]) for f in figures]

    worst = sorted(moments, key=lambda time: -max(disturbances(time)))[:_MOST_EVENTS]
    for number, time in enumerate(sorted(worst), 1):
        ibr, step = int(np.argmax(disturbances(time))), signals.scenario.step_at(time)
        name = signals.ibrs[ibr]
        steps = range(
            max(step - signals.cycle, signals.steps.start),
            min(step + 3 * signals.cycle, signals.steps.stop),
        )
        figure, grid = plotting.panels(4, 0.9, size=size, events=True, sharex=True)
        *waveforms, level = grid[:, 0]
        for axes, (_, kind, quantity, unit) in zip(waveforms, _WAVEFORMS, strict=True):
            trace = traces.waveform_trace(signals, getattr(signals, kind)[:, ibr], steps)
            plotting.draw(axes, trace, PHASE_COLOURS, linewidth=0.6)
            axes.set(title=f"{quantity} of {label(name)}", ylabel=unit)
        envelope = traces.envelope_trace(signals, steps)
        others = np.delete(np.arange(len(signals.ibrs)), ibr)
        plotting.draw(level, envelope, ["#aaaaaa"] * len(others), others, linewidth=0.6)
        plotting.draw(level, envelope, ["black"], [ibr])
        level.set(title="Voltage envelope", ylabel="Voltage (V peak)")
        for axes in grid[:, 0]:
            plotting.frame_time(axes, signals, steps)
        finish(figure, [(signals, steps)])
        entries = [(name, {"color": "black"}), ("other IBRs", {"color": "#aaaaaa"})]
        plotting.add_legend(figure, _PHASES + entries[: len(signals.ibrs)])
        actions = ", ".join(tabulation.name_action(e["action"], e["target"]) for e in moments[time])
        yield Plate(
            f"event_{number}",
            figure,
            f"At {time:g} s: {actions}. The voltage of {name} moves most.",
        )


def spectrum_plates(
    signals: Signals, intervals: Sequence[Mapping[str, Any]], size: str = "paper"
) -> Iterator[Plate]:
    """Of the most distorted IBR, at the end of the last interval that has a fundamental."""
    for steps, interval in reversed(list(zip(signals.intervals(), intervals, strict=False))):
        ibrs = interval["ibrs"]
        if live := [name for name in signals.ibrs if ibrs[name]["frequency_hz"] is not None]:
            name = max(live, key=lambda name: ibrs[name]["thd_percent"])
            yield _spectrum_plate(signals, name, settled(steps)[-10 * signals.cycle :], size)
            return


def _spectrum_plate(signals: Signals, name: str, steps: range, size: str) -> Plate:
    found = traces.spectrum(signals, signals.ibrs.index(name), steps)
    figure, ((bars, lines),) = plotting.panels(1, 1.8, (1, 1), titled=False, size=size)
    harmonics = found.harmonics[2 : HIGHEST_ORDER + 1]
    bars.vlines(2 + np.arange(len(harmonics)), 0, harmonics, plotting.COLOURS[0], linewidth=2.6)
    bars.set(title=f"Harmonics of {label(name)}", xlabel="Order", xlim=(0, HIGHEST_ORDER + 1))
    bars.set(ylabel="Voltage (% of fundamental)", ylim=(0, None))
    top = max(found.lines.max(), 1e-6)
    lines.plot(found.frequency[1:], found.lines[1:], color=plotting.COLOURS[0], linewidth=0.5)
    lines.set_ylim(top / 3e3, 2 * top)
    plotting.plain_log(lines, "xy")
    lines.set(title="Spectrum without the fundamental", xlabel="Frequency (Hz)")
    caption = (
        f"Capacitor voltage of {name}, the most distorted, from {signals.seconds(steps.start):g}"
        f" to {signals.seconds(steps.stop):g} s. Each harmonic includes the lines nearest to it."
    )
    return Plate("spectrum", figure, caption)


def _draw_peaks(axes: Axes, trace: traces.Trace, phases: slice) -> None:
    time = trace.edges.repeat(2)[1:-1]
    low, high = trace.low[phases].repeat(2, axis=1), trace.high[phases].repeat(2, axis=1)
    axes.fill_between(time, low.min(axis=0), high.max(axis=0), color="#dfe8f0", linewidth=0)
    for colour, *extremes in zip(PHASE_COLOURS, low, high, strict=True):
        axes.plot(time, np.transpose(extremes), color=colour, linewidth=0.5)


def _draw_predicted(axes: Axes, key: str, expected: Sequence[tuple[Any, Any]]) -> list[float]:
    """Dashes over each interval's settled part; returns their levels."""
    dashes = set()
    for interval, ibrs in expected:
        end = interval["end_s"]
        start = end - SETTLED_SHARE * (end - interval["start_s"])
        levels = (values.get(key) for values in ibrs.values() if values)
        dashes |= {(round(level, 5), start, end) for level in levels if level is not None}
    if dashes:
        thin = {"linewidth": 0.3} if len(dashes) > len(plotting.COLOURS) * len(expected) else {}
        axes.hlines(*np.array(sorted(dashes)).T, zorder=3, **_PREDICTED | thin)
    return [level for level, _, _ in dashes]
