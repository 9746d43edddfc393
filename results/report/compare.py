"""Runs A, B and so on, side by side: one table, and one figure that overlays them."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from droopline.results.channels import TIME
from droopline.results.metrics.summary import measured_summary
from droopline.results.metrics.waveforms import Signals
from droopline.results.report import figures, plotting, tabulation, traces
from droopline.results.report.tabulation import MOST_NAMES, Table
from droopline.results.run import Run, channels_by_name
from droopline.results.selection import Selection, match_channels, step_range
from droopline.scenario.patterns import matching

LETTERS = "ABCDEFGH"  # as many as there are colours

_MOST_CHANNELS = {"paper": 9, "slide": 6}
_DASHES = ("-", "--", ":", "-.")
_FORMATS = (".png", ".pdf", ".svg")
# A is broad and pale, so that it still shows where B lies on top of it.
_LOOKS: tuple[dict[str, Any], ...] = ({"linewidth": 2.2, "alpha": 0.35}, {"linewidth": 0.6})

_View = tuple[Signals, range]


def comparison_tables(runs: Sequence[Run]) -> tuple[Table, Table]:
    """Settled values and events, with the runs' rows interleaved where their times agree."""
    summaries = [measured_summary(run) for run in runs]
    steady = _interleave([tabulation.steady_table(summary, MOST_NAMES) for summary in summaries])
    starts = {tabulation.span(i): i["start_s"] for s in summaries for i in s["intervals"]}
    steady.groups.sort(key=lambda group: starts[group[0]])
    return steady, _interleave([tabulation.event_table(s, MOST_NAMES) for s in summaries])


def compare(
    *runs: Run | str | os.PathLike[str],
    channels: str | Iterable[str] = (),
    start: float | str | None = None,
    end: float | str | None = None,
    size: str = "paper",
) -> Figure:
    """Overlay runs in one figure, as `droopline compare` does.

    Args:
        runs: two to eight runs, or their folders.
        channels: a name or a pattern such as "ibr1.v_*", or several; each channel gets a panel.
            The default is P, frequency, Q and voltage of every IBR.
        start: the first time to show, in seconds or as text such as "950 ms". The default is the
            start of the runs.
        end: the first time to leave out, in seconds or as text. The default is the end
            of the runs.
        size: "paper", the default, is 7.16 in wide; "slide" is 16:9, with large text.

    Returns:
        A matplotlib Figure, which a notebook shows and `savefig` saves. Its curves are in SI
        units, even where an axis is labelled in kW or MW.

    Raises:
        ValueError: if a run lacks a channel, or has no sample between the times.
    """
    opened = [run if isinstance(run, Run) else Run(run) for run in runs]
    patterns = [channels] if isinstance(channels, str) else list(channels)
    with plotting.house_style():
        figure = _overlay(opened, patterns, start, end, size)
        plotting.choose_fonts(figure)
        figure.draw_without_rendering()  # ticks take their look from the settings when first drawn
    return figure


def write_overlay(
    runs: Sequence[Run],
    path: Path,
    patterns: Sequence[str],
    start: str | None,
    end: str | None,
    size: str = "paper",
) -> None:
    """Of the channels that match, or else of each IBR's P, frequency, Q and voltage."""
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"{path}: the extension must be one of {', '.join(_FORMATS)}")
    with plotting.house_style():
        plotting.save(_overlay(runs, patterns, start, end, size), path)


def _overlay(
    runs: Sequence[Run],
    patterns: Sequence[str],
    start: float | str | None,
    end: float | str | None,
    size: str,
) -> Figure:
    if not 2 <= len(runs) <= len(LETTERS):
        raise ValueError(f"compare takes 2 to {len(LETTERS)} runs, not {len(runs)}")
    if size not in plotting.SIZES:
        raise ValueError(f"size is {' or '.join(plotting.SIZES)}, not {size!r}")
    views = []
    for run in runs:
        signals = Signals(run)
        if not signals.steps:
            raise ValueError(f"{run.folder} has no samples")
        try:
            views.append((signals, step_range(signals.recording, signals.sample_time, start, end)))
        except ValueError as error:
            raise ValueError(f"{run.folder}: {error}") from None
    names = [f"{letter}: {run.folder.name}" for letter, run in zip(LETTERS, runs, strict=False)]
    if patterns:
        shared = _shared_channels(runs, patterns, _MOST_CHANNELS[size])
        chosen = [Selection(r, shared, s) for r, (_, s) in zip(runs, views, strict=True)]
        figure = _overlay_channels(chosen, names, size)
    else:
        figure = _overlay_trends(views, names, size)
    for axes in figure.axes:
        for view in views:
            plotting.frame_time(axes, *view)
    times = [signals.seconds(n) for signals, steps in views for n in (steps.start, steps.stop)]
    figure.axes[-1].set_xlim(min(times), max(times))
    figures.finish(figure, views)
    return figure


def _interleave(tables: Sequence[Table]) -> Table:
    groups: dict[str, dict[str, list[tabulation.Row]]] = {}
    for letter, table in zip(LETTERS, tables, strict=False):
        for label, rows in table.groups:
            for row in rows:
                lettered = tabulation.Row(f"{row.name} {letter}", row.cells, row.beside)
                groups.setdefault(label, {}).setdefault(row.name, []).append(lettered)
    merged = [(label, [r for rs in named.values() for r in rs]) for label, named in groups.items()]
    return Table(tables[0].labels, tables[0].columns, merged)


def _shared_channels(runs: Sequence[Run], patterns: Sequence[str], most: int) -> list[str]:
    each = [channels_by_name(run) for run in runs]
    shared = {n: channel for n, channel in each[0].items() if all(n in known for known in each)}
    for pattern in patterns:
        for run, known in zip(runs, each, strict=True):
            try:
                match_channels(known, pattern)
            except ValueError as error:
                raise ValueError(f"{run.folder}: {error}") from None
        if not matching(pattern, shared):
            raise ValueError(f"each run has channels that match {pattern!r}, but by other names")
    matched = match_channels(shared, patterns)
    channels = [name for name in matched if name != TIME and not shared[name].is_leg]
    if not 0 < len(channels) <= most:
        raise ValueError(
            f"--channels matches {len(channels)} channels that every run has, legs aside;"
            f" choose 1 to {most}"
        )
    return channels


def _overlay_channels(chosen: Sequence[Selection], names: list[str], size: str) -> Figure:
    figure, grid = plotting.panels(len(chosen[0].names), 1.3, size=size, events=True, sharex=True)
    widths = np.linspace(1.1, 0.6, len(chosen))  # so that each shows under the next
    for selection, colour, width in zip(chosen, plotting.COLOURS, widths, strict=False):
        trace = traces.channel_trace(selection)
        for row, axes in enumerate(grid[:, 0]):
            plotting.draw(axes, trace, [colour], [row], linewidth=width)
    for name, channel, axes in zip(chosen[0].names, chosen[0].channels, grid[:, 0], strict=True):
        axes.set(title=plotting.label(name), ylabel=plotting.label(channel.axis_label))
    plotting.add_legend(figure, plotting.named_colours(names))
    return figure


def _overlay_trends(views: Sequence[_View], names: list[str], size: str) -> Figure:
    ibrs = list(dict.fromkeys(name for signals, _ in views for name in signals.ibrs))
    looks: list[dict[str, dict[str, Any]]]  # for each run, by IBR
    if len(views) == len(_LOOKS) and len(ibrs) <= MOST_NAMES:  # a colour for each IBR
        entries = plotting.named_colours(ibrs)
        looks = [{ibr: colour | look for ibr, colour in entries} for look in _LOOKS]
        entries += [(n, {"color": "black"} | look) for n, look in zip(names, _LOOKS, strict=True)]
    else:  # one for each run
        entries = plotting.named_colours(names)
        for (_, look), width in zip(entries, np.linspace(1.3, 0.6, len(names)), strict=True):
            look["linewidth"] = width  # so that each shows under the next
        told_apart = ibrs if 1 < len(ibrs) <= len(_DASHES) else []
        dashes = {ibr: {"linestyle": dash} for ibr, dash in zip(told_apart, _DASHES, strict=False)}
        looks = [{ibr: colour | dashes.get(ibr, {}) for ibr in ibrs} for _, colour in entries]
        entries += [(ibr, {"color": "black", "linewidth": 0.9} | d) for ibr, d in dashes.items()]
    trends = [traces.trend_traces(*view) for view in views]
    figure, grid = plotting.panels(
        4, 1.3, gap=0.18, titled=False, size=size, events=True, sharex=True
    )
    for key, axes in zip(plotting.TREND_LABELS, grid[:, 0], strict=True):
        drawn = [(signals, trend[key]) for (signals, _), trend in zip(views, trends, strict=True)]
        for (signals, trace), look in zip(drawn, looks, strict=True):
            time, rows = trace.lines()
            for ibr, row in zip(signals.ibrs, rows, strict=True):
                axes.plot(time, row, **look[ibr])
        figures.frame_trend(axes, key, drawn)
    plotting.add_legend(figure, entries)
    return figure
