"""The pole plot, the root locus, and the measured tracking error against its bounds."""

import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from droopline.results.report import plotting
from droopline.results.report.plotting import COLOURS
from droopline.studies.stability.study import Stability
from droopline.studies.stability.text import spanned_islands

_LOOPS = ("droop", "voltage loop", "current loop", "network", "load")  # their colours are fixed
_CLOSE_UP = 100.0  # 1/s and Hz
_DAMPING_RAYS = (0.05, 0.2)
_PLAIN = FuncFormatter(lambda value, _: re.sub("000$", "k", f"{value:.0f}").replace("-", "−"))
_CURVES = (
    ("state", "|x|", COLOURS[0]),
    ("error_within_reach", "|d| within reach", COLOURS[2]),
)
_BOUNDS = (
    ("one_step_bound_a", "one-step bound", {"color": "black", "linestyle": "--"}),
    ("bound_printed_a", "as printed", {"color": COLOURS[4], "linestyle": "-."}),
    ("bound_corrected_a", "corrected", {"color": COLOURS[1], "linestyle": "-"}),
)


def write_plots(result: Stability, folder: Path) -> list[Path]:
    """Those for which there is something to draw."""
    written = []
    with plotting.house_style():
        figures = {"poles": _poles(result.document), "tracking": _tracking(result)}
        for name, figure in (figures | {"locus": _locus(result.document.get("limit"))}).items():
            if figure:
                written.append(folder / f"{name}.png")
                plotting.save(figure, written[-1])
    return written


def _poles(document: Mapping[str, Any]) -> Figure | None:
    modes = [mode for _, island in spanned_islands(document) for mode in island["modes"]]
    if not modes:
        return None
    figure, ((whole, close),) = plotting.panels(1, 2.7, (1, 1))
    entries = []
    loops = dict.fromkeys([*_LOOPS, *(mode["loop"] for mode in modes)])
    for loop, colour in zip(loops, itertools.cycle(COLOURS)):
        if poles := {(m["real_per_s"], m["frequency_hz"]) for m in modes if m["loop"] == loop}:
            look = {"color": colour, "marker": "x", "markersize": 4.5, "linestyle": "none"}
            entries.append((loop, look))
            for axes in whole, close:
                axes.plot(*zip(*poles, strict=True), **look)
    real, hertz = np.array([(m["real_per_s"], m["frequency_hz"]) for m in modes]).T

    whole.set_xscale("symlog", linthresh=10)
    whole.set_yscale("symlog", linthresh=10)
    whole.set(
        xlim=(min(2 * real.min(), -20), max(3 * real.max(), 8)), ylim=(-1, 2 * hertz.max() + 20)
    )
    for axis in whole.xaxis, whole.yaxis:
        axis.set_major_formatter(_PLAIN)
        axis.set_minor_locator(NullLocator())
    whole.tick_params("x", labelsize=6)
    whole.set_title(f"All modes, of every interval: {document['verdict']}")

    near = (abs(real) < _CLOSE_UP) & (hertz < _CLOSE_UP)
    left, top = 1.15 * real[near].min(initial=-10), 1.15 * hertz[near].max(initial=10)
    close.set(xlim=(left, 1.15 * real[near].max(initial=-left / 10)), ylim=(-top / 30, top))
    close.set_title("The slow ones, with lines of equal damping")
    for damping in _DAMPING_RAYS:
        slope = np.sqrt(1 - damping**2) / damping / (2 * np.pi)  # Hz per 1/s
        end = min(-left, top / slope) * 0.96
        close.plot([0, -end], [0, end * slope], color="#999999", linestyle=":")
        close.annotate(f"{100 * damping:g} % ", (-end, end * slope), ha="right", va="top", size=7)
    for axes in whole, close:
        _shade_unstable(axes)
        axes.set(xlabel="Real part (1/s)", ylabel="Frequency (Hz)")
    plotting.add_legend(figure, entries)
    return figure


def _locus(limit: Mapping[str, Any] | None) -> Figure | None:
    points = [point for point in limit["locus"] if point["poles"]] if limit else []
    if not limit or not points:
        return None
    figure, ((plane, growth),) = plotting.panels(1, 2.7, (1, 1))
    value, real, hertz = np.array([(p["value"], *pole) for p in points for pole in p["poles"]]).T
    # The window is about the modes that come nearest to growing.
    leading = np.array([point["poles"][0] for point in points])
    reach = max(_CLOSE_UP / 2, 2 * abs(leading[:, 0]).max())
    top = max(_CLOSE_UP / 3, 1.3 * leading[:, 1].max())
    positive = value.min() > 0
    dots = plane.scatter(real, hertz, c=value, s=4, norm=LogNorm() if positive else Normalize())
    own = value == limit["value"]
    plane.plot(real[own], hertz[own], "x", color="black", markersize=4.5, linestyle="none")
    plane.set(xlim=(-reach, max(reach / 5, 1.2 * real.max())), ylim=(-top / 30, top))
    plane.set(xlabel="Real part (1/s)", ylabel="Frequency (Hz)", title="Root locus; × is as given")
    _shade_unstable(plane)
    name = plotting.label(limit["value_of"])
    bar = figure.colorbar(dots, cax=plane.inset_axes((0.04, 0.5, 0.04, 0.45)))

    growth.plot([point["value"] for point in points], leading[:, 0], ".-", color=COLOURS[0])
    growth.axhline(0, color="black", linewidth=0.6)
    for edge in filter(None, (limit["below"], limit["above"])):
        growth.axvline(edge["value"], color=COLOURS[1], linestyle="--")
    growth.set(xscale="log" if positive else "linear", xlabel=name, ylabel="Real part (1/s)")
    for axis in bar.ax.yaxis, growth.xaxis:
        if positive:
            axis.set_major_locator(
                LogLocator(subs=(1,) if value.max() > 30 * value.min() else (1, 2, 5))
            )
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())
    growth.set_title("The mode nearest to growing")
    return figure


def _shade_unstable(axes: Axes) -> None:
    axes.axvspan(0, axes.get_xlim()[1], color=COLOURS[1], alpha=0.08, linewidth=0)
    axes.axvline(0, color="black", linewidth=0.6)


def _tracking(result: Stability) -> Figure | None:
    if not result.envelopes:
        return None
    figure, grid = plotting.panels(len(result.envelopes), 1.35, sharex=True)
    for (name, envelope), axes in zip(result.envelopes.items(), grid[:, 0], strict=True):
        theorem = result.document["ibrs"][name]["theorem"]
        for key, _, colour in _CURVES:
            axes.plot(envelope.time, getattr(envelope, key), color=colour, linewidth=0.6)
        for key, _, look in _BOUNDS:
            axes.axhline(theorem[key], **look)
        plotting.plain_log(axes, "y")
        axes.set_ylim(bottom=theorem["one_step_bound_a"] / 2)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        share = 100 * result.document["ibrs"][name]["tracking"]["within_reach"]
        title = f"{plotting.label(name)}: {share:.1f} % of settled samples are within reach"
        axes.set(title=title, ylabel="Peak error (A)")
    grid[-1, 0].set_xlabel("Time (s)")
    entries = [(label, {"color": colour}) for _, label, colour in _CURVES]
    plotting.add_legend(figure, entries + [(label, look) for _, label, look in _BOUNDS])
    return figure
