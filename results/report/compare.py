"""Two runs, A and B, side by side: one table, and one figure that overlays them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from droopline.results.channels import TIME
from droopline.results.metrics.summary import measured_summary
from droopline.results.metrics.waveforms import Signals
from droopline.results.report import figures, plotting, tabulation, traces
from droopline.results.report.tabulation import MOST_NAMES, Table
from droopline.results.run import Run, channels_by_name
from droopline.results.selection import Selection, match_channels, step_range

_MOST_CHANNELS = 9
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


def write_overlay(
    runs: Sequence[Run], path: Path, patterns: Sequence[str], start: str | None, end: str | None
) -> None:
    """Of the channels that match, or else of each IBR's P, frequency, Q and voltage."""
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"{path}: the extension must be one of {', '.join(_FORMATS)}")
    views = []
    for run in runs:
        signals = Signals(run)
        if not signals.steps:
            raise ValueError(f"{run.folder} has no samples")
        try:
            views.append((signals, step_range(signals.recording, signals.sample_time, start, end)))
        except ValueError as error:
            raise ValueError(f"{run.folder}: {error}") from None
    names = [f"{letter}: {run.folder.name}" for letter, run in zip("AB", runs, strict=True)]
    with plotting.house_style():
        if patterns:
            shared = _shared_channels(runs, patterns)
            chosen = [Selection(r, shared, s) for r, (_, s) in zip(runs, views, strict=True)]
            figure = _overlay_channels(chosen, names)
        else:
            figure = _overlay_trends(views, names)
        for axes in figure.axes:
            for view in views:
                plotting.frame_time(axes, *view)
        times = [signals.seconds(n) for signals, steps in views for n in (steps.start, steps.stop)]
        figure.axes[-1].set(xlabel="Time (s)", xlim=(min(times), max(times)))
        plotting.save(figure, path)


def _interleave(tables: Sequence[Table]) -> Table:
    groups: dict[str, dict[str, list[tabulation.Row]]] = {}
    for letter, table in zip("AB", tables, strict=True):
        for label, rows in table.groups:
            for row in rows:
                lettered = tabulation.Row(f"{row.name} {letter}", row.cells, row.beside)
                groups.setdefault(label, {}).setdefault(row.name, []).append(lettered)
    merged = [(label, [r for rs in named.values() for r in rs]) for label, named in groups.items()]
    return Table(tables[0].labels, tables[0].columns, merged)


def _shared_channels(runs: Sequence[Run], patterns: Sequence[str]) -> list[str]:
    first, second = map(channels_by_name, runs)
    shared = {name: channel for name, channel in first.items() if name in second}
    for pattern in patterns:
        for run, known in zip(runs, (first, second), strict=True):
            try:
                match_channels(known, pattern)
            except ValueError as error:
                raise ValueError(f"{run.folder}: {error}") from None
    matched = match_channels(shared, patterns)
    channels = [name for name in matched if name != TIME and not shared[name].is_leg]
    if not 0 < len(channels) <= _MOST_CHANNELS:
        raise ValueError(
            f"--channels matches {len(channels)} channels that both runs have, legs aside;"
            f" choose 1 to {_MOST_CHANNELS}"
        )
    return channels


def _overlay_channels(chosen: Sequence[Selection], names: list[str]) -> Figure:
    figure, grid = plotting.panels(len(chosen[0].names), 1.3, sharex=True)
    for selection, colour, width in zip(chosen, plotting.COLOURS, (1.1, 0.6), strict=False):
        trace = traces.channel_trace(selection)
        for row, axes in enumerate(grid[:, 0]):
            plotting.draw(axes, trace, [colour], [row], linewidth=width)
    for name, channel, axes in zip(chosen[0].names, chosen[0].channels, grid[:, 0], strict=True):
        axes.set(title=plotting.label(name), ylabel=plotting.label(channel.axis_label))
    plotting.add_legend(figure, plotting.named_colours(names))
    return figure


def _overlay_trends(views: Sequence[_View], names: list[str]) -> Figure:
    ibrs = list(dict.fromkeys(name for signals, _ in views for name in signals.ibrs))
    few = len(ibrs) <= MOST_NAMES  # a colour for each IBR; otherwise one for each run
    shades = dict(zip(ibrs, plotting.colours(len(ibrs)), strict=True))
    trends = [traces.trend_traces(*view) for view in views]
    figure, grid = plotting.panels(4, 1.3, gap=0.18, titled=False, sharex=True)
    for key, axes in zip(plotting.TREND_LABELS, grid[:, 0], strict=True):
        drawn = [(signals, trend[key]) for (signals, _), trend in zip(views, trends, strict=True)]
        for n, (signals, trace) in enumerate(drawn):
            colours = [shades[name] if few else plotting.COLOURS[n] for name in signals.ibrs]
            plotting.draw(axes, trace, colours, **_LOOKS[n] if few else {})
        figures.frame_trend(axes, key, drawn)
    entries = plotting.named_colours(ibrs if few else names)
    if few:
        entries += [(n, {"color": "black"} | look) for n, look in zip(names, _LOOKS, strict=True)]
    plotting.add_legend(figure, entries)
    return figure
