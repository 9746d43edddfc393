"""What a figure says beside its curves: units that suit, events' names, and what is cut off."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from droopline.results.metrics.waveforms import Signals
from droopline.results.report import plotting, tabulation
from droopline.results.report.traces import Trace

_UNIT = re.compile(r"\((W|var|V|A)( peak)?\)$")
_LOOK = {"fontsize": 7, "color": "#444444"}
_LETTER = 0.058  # inches; the mean width of one at that size, and a little more
_HEADROOM = 0.16  # of an axis's span, for a line of text


class _Scaled(ScalarFormatter):
    """Ticks in a multiple of the data's unit."""

    def __init__(self, scale: float) -> None:
        super().__init__(useOffset=False)
        self.set_scientific(False)
        self._scale = scale

    def set_locs(self, locs: Sequence[float]) -> None:
        super().set_locs([tick / self._scale for tick in locs])

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x / self._scale, pos)


def prefix_unit(axes: Axes) -> None:
    """Show a finished vertical axis in kW, MW, kV and so on, from 2,000 of the unit below."""
    prefix, scale = _prefix(max(map(abs, axes.get_ylim())))
    if prefix and _UNIT.search(axes.get_ylabel()):
        axes.set_ylabel(_UNIT.sub(rf"({prefix}\1\2)", axes.get_ylabel()))
        axes.yaxis.set_major_formatter(_Scaled(scale))


def fit_label(axes: Axes) -> None:
    """Of a label too long for short axes, keep the unit, if a title says what they show."""
    height = axes.bbox.height / axes.figure.dpi + 0.3  # inches, with the gap to the next
    unit = re.search(r"\(([^()]+)\)$", axes.get_ylabel())
    if unit and axes.get_title("left") and _LETTER * 8 / 7 * len(axes.get_ylabel()) > height:
        axes.set_ylabel(unit[1])


def name_events(axes: Axes, views: Sequence[tuple[Signals, range]]) -> None:
    """Above finished axes. Events for whose names there is no room are counted."""
    moments: dict[float, dict[str, None]] = {}
    for signals, steps in views:
        for change in signals.changes():
            if change.step in steps:
                name = tabulation.name_action(change.action, plotting.label(change.target))
                moments.setdefault(signals.seconds(change.step), {})[name] = None
    start, end = axes.get_xlim()
    width = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    room = width * (1 - axes.get_position().x0) / axes.get_position().width  # to the figure's edge
    groups: list[tuple[float, list[str]]] = []  # inches from the left, and names
    for time, named in sorted(moments.items()):
        place = width * (time - start) / (end - start)
        if groups and place < groups[-1][0] + _LETTER * (len(groups[-1][1][0]) + 7):
            groups[-1][1].extend(named)
        else:
            groups.append((place, list(named)))
    taken = 0.0
    for place, (first, *others) in groups:
        fits = place + _LETTER * (len(first) + 2 + 7 * bool(others)) < room
        fits_before = place - _LETTER * (len(first) + 2 + 7 * bool(others)) > taken
        text = f"{first}, +{len(others)}" if others else first
        if not (fits or fits_before):
            text = f"+{1 + len(others)}"
        before = fits_before and not fits
        text = f"{text} ▾" if before else f"▾ {text}"
        taken = place + _LETTER * len(text) * (not before)
        axes.annotate(
            text,
            (place / width, 1),
            (1.8 if before else -1.8, 14 if axes.get_title("left") else 3),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="right" if before else "left",
            **_LOOK,  # type: ignore[arg-type]
        )


def name_cut_peaks(axes: Axes, drawn: Sequence[Trace], unit: str) -> None:
    """Say how far, and when, the curves leave a vertical axis whose limits were set."""
    time = np.concatenate([trace.time for trace in drawn])
    low = np.concatenate([np.fmin.reduce(trace.low) for trace in drawn])
    high = np.concatenate([np.fmax.reduce(trace.high) for trace in drawn])
    bottom, top = axes.get_ylim()
    if not ((low < bottom).any() or (high > top).any()):
        return
    top += _HEADROOM * (top - bottom)
    peaks = []
    for values, beyond, find in (high, high > top, np.nanargmax), (low, low < bottom, np.nanargmin):
        if beyond.any():
            at = find(values)
            prefix, scale = _prefix(abs(values[at]))
            value = f"{values[at] / scale:.4g}".replace("-", "\N{MINUS SIGN}")
            peaks.append(f"{value} {prefix}{unit} at {round(time[at], 3):g} s")
    axes.set_ylim(bottom, top)
    if peaks:
        axes.text(
            0.995,
            0.99,
            f"off scale: {', '.join(peaks)}",
            transform=axes.transAxes,
            ha="right",
            va="top",
            bbox={"facecolor": "white", "linewidth": 0, "pad": 1, "alpha": 0.85},
            **_LOOK | {"fontsize": 6},  # type: ignore[arg-type]
        )


def _prefix(size: float) -> tuple[str, float]:
    return ("M", 1e6) if size >= 2e6 else ("k", 1e3) if size >= 2e3 else ("", 1.0)
