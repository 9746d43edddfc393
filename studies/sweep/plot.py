"""A sweep's figure: a map over two keys, or else the metric against each key."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from droopline.results.report import plotting
from droopline.results.report.plotting import COLOURS
from droopline.studies.sweep.folder import METRICS, Row
from droopline.studies.sweep.plan import Axis, Plan

_MARKS: dict[str, dict[str, Any]] = {
    "ok": {"marker": "o", "color": COLOURS[0]},
    "unsettled": {"marker": "d", "color": COLOURS[4]},
    "diverged": {"marker": "^", "color": COLOURS[1]},
    "tripped": {"marker": "X", "color": "black"},
    "invalid": {"marker": "s", "color": COLOURS[7]},
    "failed": {"marker": "P", "color": COLOURS[3]},
}
_LOOK: dict[str, Any] = {"linestyle": "none", "markeredgecolor": "white", "markeredgewidth": 0.5}
_ALL_DISTORTION = 100.0  # %; a lost fundamental gives any THD at all
_MOST_TICKS = 12
_MOST_LABELLED = 150  # cells
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")
_PREFIXES = (("µ", 1e-6), ("m", 1e-3), ("", 1.0), ("k", 1e3))


class _Scale:
    """Where an axis's values lie: at their numbers, or else in slots 0, 1, 2 and so on."""

    def __init__(self, axis: Axis, slotted: bool) -> None:
        numeric = all(type(value) in (int, float) for value in axis.values)
        self.axis, self.slotted = axis, slotted or not numeric
        ordered = sorted(axis.values) if numeric else axis.values
        self.slots = {value: n for n, value in enumerate(ordered)}
        largest = max((abs(v) for v in axis.values if type(v) is float), default=0)
        prefixed = largest and axis.unit.isalpha() and axis.unit != "pu"
        fitting = [pair for pair in _PREFIXES if largest >= pair[1]] or [_PREFIXES[0]]
        self.prefix, self.factor = fitting[-1] if prefixed else ("", 1.0)

    def place(self, points: Sequence[Mapping[str, Any]]) -> Any:
        values = [point[self.axis.key] for point in points]
        return np.array([self.slots[v] if self.slotted else v / self.factor for v in values])

    def frame(self, axes: Axes, which: str) -> None:
        line, unit = getattr(axes, f"{which}axis"), self.prefix + self.axis.unit
        line.set_label_text(plotting.label(self.axis.key) + (f" ({unit})" if unit else ""))
        if self.slotted:
            shown = list(self.slots)[:: -(-len(self.slots) // _MOST_TICKS)]
            line.set_ticks([self.slots[value] for value in shown], map(self._text, shown))
        elif self.axis.log:
            getattr(axes, f"set_{which}scale")("log")
            _plain_log_ticks(line, *sorted(self.axis.values)[:: len(self.axis.values) - 1])

    def _text(self, value: Any) -> str:
        return f"{value / self.factor:.4g}" if type(value) is float else plotting.label(str(value))


def write_plot(plan: Plan, rows: Mapping[int, Row], metric: str, path: Path) -> None:
    points = [point for number, point in enumerate(plan.points) if number in rows]
    done = [rows[number] for number in range(len(plan.points)) if number in rows]
    outcomes = np.array([row["outcome"] for row in done])
    values = np.array([row.get(metric) for row in done], float)
    label = METRICS[metric]
    if metric.startswith("thd") and (values > _ALL_DISTORTION).any():
        values, label = np.minimum(values, _ALL_DISTORTION), f"{label}, cut off at 100"
    varied = [axis for axis in plan.axes if len(axis.values) > 1] or plan.axes[:1]
    with plotting.house_style():
        draw = _map if len(varied) == 2 else _against_each
        figure, marked = draw(varied, plan.sampled, points, outcomes, values, label)
        plotting.add_legend(figure, [(o, _LOOK | _MARKS[o]) for o in marked if o in outcomes])
        plotting.save(figure, path)


def _map(
    varied: Sequence[Axis], sampled: bool, points: Any, outcomes: Any, values: Any, label: str
) -> tuple[Figure, list[str]]:
    figure, ((axes,),) = plotting.panels(1, 3.3, titled=False)
    axes.get_gridspec().update(right=0.93)  # room for the colour bar's label
    across, up = (_Scale(axis, not sampled) for axis in varied)
    x, y = across.place(points), up.place(points)
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    norm = (LogNorm if _wide(values) else Normalize)(low, high)
    if sampled:
        shades: Any = axes.scatter(x, y, 110, values, norm=norm, cmap="viridis_r", linewidths=0)
        axes.margins(0.04)
    else:
        cells = np.full((len(up.slots), len(across.slots)), np.nan)
        cells[y, x] = values
        shades = axes.imshow(cells, "viridis_r", norm, aspect="auto", origin="lower")
        axes.grid(False)
    labelled = not sampled and len(points) <= _MOST_LABELLED
    if labelled:
        for n in np.flatnonzero(np.isfinite(values)):
            ink = "white" if norm(values[n]) > 0.5 else "black"
            text = _figures(values[n], high - low)
            axes.text(x[n], y[n], text, color=ink, size=7, ha="center", va="center")
    marked = list(_MARKS)[1:]
    for outcome in marked:
        chosen = outcomes == outcome
        aside = 0.33 * labelled * np.isfinite(values[chosen])  # clear of the cell's number
        axes.plot(x[chosen] + aside, y[chosen], **_LOOK, **_MARKS[outcome])
    across.frame(axes, "x")
    up.frame(axes, "y")
    bar = figure.colorbar(shades, ax=axes, label=label, fraction=0.08, pad=0.02)
    if _wide(values):
        _plain_log_ticks(bar.ax.yaxis, low, high)
    return figure, marked


def _against_each(
    varied: Sequence[Axis], sampled: bool, points: Any, outcomes: Any, values: Any, label: str
) -> tuple[Figure, list[str]]:
    height = 2.6 if len(varied) == 1 else 1.7
    figure, grid = plotting.panels(len(varied), height, gap=0.5, titled=False)
    known = np.isfinite(values)
    for axis, axes in zip(varied, grid[:, 0], strict=True):
        scale = _Scale(axis, False)
        x = scale.place(points)
        if len(varied) == 1 and not (sampled or scale.slotted):
            axes.plot(np.sort(x), values[np.argsort(x)], color="#bbbbbb")
        for outcome, mark in _MARKS.items():
            measured, unmeasured = (outcomes == outcome) & known, (outcomes == outcome) & ~known
            axes.plot(x[measured], values[measured], **_LOOK, **mark)
            if unmeasured.any():  # along the top edge
                top, edge = np.ones(unmeasured.sum()), axes.get_xaxis_transform()
                axes.plot(x[unmeasured], top, transform=edge, clip_on=False, **_LOOK, **mark)
        if _wide(values):
            axes.set_yscale("log")
            _plain_log_ticks(axes.yaxis, np.nanmin(values), np.nanmax(values))
        scale.frame(axes, "x")
        axes.margins(0.04, 0.12)
        axes.set_ylabel(label)
    return figure, list(_MARKS)


def _wide(values: Any) -> bool:
    known = values[np.isfinite(values)]
    return bool(len(known) and known.min() > 0 and known.max() > 20 * known.min())


def _plain_log_ticks(line: Any, low: float, high: float) -> None:
    line.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e4 * low else (1,)))
    line.set_major_formatter(_PLAIN)
    line.set_minor_locator(NullLocator())


def _figures(value: float, spread: float) -> str:
    """Enough digits to tell cells apart: 49.978 Hz as well as 0.24 %."""
    digits = 2 + np.ceil(np.log10(max(1, abs(value) / spread))) if spread else 3
    return np.format_float_positional(value, int(min(digits, 6)), fractional=False, trim="-")
