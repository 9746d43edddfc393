"""The figure of `Run.plot`: chosen channels against time, a panel for each unit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from droopline.results.channels import TIME, TRENDS
from droopline.results.folder.store import BLOCKED
from droopline.results.metrics.waveforms import Signals
from droopline.results.report import annotations, figures, plotting, traces
from droopline.results.run import Run, select
from droopline.results.switching import changes

_MOST_PANELS = 16
_MOST_EDGED_STEPS = 20_000  # over more, a pixel spans many pulses
_PANEL_HEIGHT = 1.35  # inches


def plot_channels(
    run: Run, patterns: Sequence[str], start: float | str | None, end: float | str | None
) -> Figure:
    signals = Signals(run)
    overview = [f"{ibr}.{ending}" for ending in TRENDS for ibr in signals.ibrs]
    chosen = select(run, patterns or overview, start, end).without(TIME)
    if not chosen.names:
        raise ValueError(f"{TIME} is the horizontal axis: name a channel to plot against it")
    if not chosen.steps:
        raise ValueError(f"{run.folder} has no samples")
    panels: dict[str, list[int]] = {}
    for row, channel in enumerate(chosen.channels):
        panels.setdefault(channel.axis_label, []).append(row)
    if len(panels) > _MOST_PANELS:
        raise ValueError(f"those channels need {len(panels)} panels; a figure has {_MOST_PANELS}")
    trace = traces.channel_trace(chosen)

    with plotting.house_style():
        size = plotting.WIDTH, 0.6 + _PANEL_HEIGHT * len(panels)
        figure = plotting.NotebookFigure(size, plotting.SCREEN_DPI, layout="constrained")
        column = figure.subplots(len(panels), squeeze=False, sharex=True)[:, 0]
        for axes, (quantity, rows) in zip(column, panels.items(), strict=True):
            names = [chosen.names[row] for row in rows]
            plotting.draw(axes, trace, plotting.colours(len(rows)), rows)
            for line, name in zip(axes.lines, names, strict=True):
                line.set_label(name)
            if chosen.channels[rows[0]].is_leg:
                axes.set_yticks([-1, 0, 1], ["blocked", "down", "up"])
                for line, row in zip(axes.lines, rows, strict=True):
                    line.set_drawstyle("steps-post")
                    if signals.recording.has_edges and len(chosen.steps) <= _MOST_EDGED_STEPS:
                        _follow_edges(line, signals, chosen.steps, *chosen.channels[row].key)
                        axes.update_datalim(line.get_xydata())
                axes.autoscale_view()
            if not np.isfinite(trace.low[rows]).any():
                axes.text(0.5, 0.5, "no values here", ha="center", transform=axes.transAxes)
            plotting.frame_time(axes, signals, chosen.steps)
            axes.set_ylabel(plotting.label(quantity))
            _add_legend(axes, names)
        if not patterns:
            for axes, key, rows in zip(column, traces.TRENDS, panels.values(), strict=True):
                figures.frame_trend(axes, key, [(signals, trace.rows(rows))])
        column[-1].set_xlabel("Time (s)")
        figure.align_ylabels()
        annotations.name_events(column[0], [(signals, chosen.steps)])
        plotting.choose_fonts(figure)
        figure.draw_without_rendering()  # ticks take their look from the settings when first drawn
    return figure


def _follow_edges(line: Line2D, signals: Signals, steps: range, ibr: int, leg: int) -> None:
    times, states = changes(signals.recording, ibr, steps, signals.sample_time)
    positions = np.where(states == BLOCKED, -1, states >> leg & 1)
    line.set_data(
        np.append(times, signals.seconds(steps.stop)), np.append(positions, positions[-1])
    )


def _add_legend(axes: Axes, names: list[str]) -> None:
    entries = plotting.named_colours(names)
    legend = axes.legend(
        [Line2D([], [], linewidth=1.5, **look) for _, look in entries],
        ["-"] * len(entries),  # matplotlib would drop a name that starts with an underscore
        title=f"{len(entries)} of {len(names)}" if len(entries) < len(names) else None,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        borderaxespad=0.2,
        labelspacing=0.25,
        fontsize=7,
    )
    for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(plotting.label(name))
