"""The report's figures of latency and missed deadlines."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

from droopline.results.deadlines import deadline_us
from droopline.results.metrics.waveforms import Signals
from droopline.results.report import figures, plotting, tabulation, traces
from droopline.results.report.plotting import Plate

_MISS_BINS = 200


def latency_plates(
    signals: Signals, summary: Mapping[str, Any], size: str = "paper"
) -> Iterator[Plate]:
    nodes = {
        n: t["histogram"] for n, t in tabulation.timed_nodes(summary).items() if t["histogram"]
    }
    if not nodes:
        return
    figure, ((axes,),) = plotting.panels(1, 2.1, titled=False, size=size)
    for histogram, shade in zip(nodes.values(), plotting.colours(len(nodes)), strict=True):
        bounds, counts = np.array(histogram, float).T
        at_least = 100 * counts[::-1].cumsum()[::-1] / counts.sum()
        axes.step(np.maximum(bounds, 0.01), at_least, where="pre", color=shade)
    entries = plotting.named_colours(list(nodes))
    caption = "Each node's round trip, timed from when its step was due."
    settings = summary.get("settings", {})
    if settings.get("pace", "none") != "none":
        look: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.8}
        scenario, shades = (
            signals.scenario,
            dict(zip(nodes, plotting.colours(len(nodes)), strict=True)),
        )
        due: dict[float, list[str]] = {}
        for ibr in scenario.ibrs:
            if ibr.name in nodes:
                due.setdefault(deadline_us(scenario, ibr, settings["speed"]), []).append(ibr.name)
        for deadline, (name, *others) in due.items():
            axes.axvline(deadline, **look | ({} if others else {"color": shades[name]}))
        if len(due) > 1:
            caption += " A deadline that is one node's alone has that node's colour."
        entries.append(("deadline", look))
        caption += " A reply past the deadline is no miss if it was the plant that ran late."
    plotting.plain_log(axes, "xy")
    axes.margins(x=0.04)
    low, high = axes.get_xlim()
    if high < 1000 * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.set(xlabel="Round trip (µs)", ylabel="Replies this slow or slower (%)")
    plotting.add_legend(figure, entries)
    yield Plate("latency", figure, caption)


def miss_plates(signals: Signals, size: str = "paper") -> Iterator[Plate]:
    bins = min(_MISS_BINS, len(signals.steps))
    counts = traces.miss_counts(signals, bins)
    if not counts.any():
        return
    edges = np.linspace(signals.steps.start, signals.steps.stop, bins + 1) * signals.sample_time
    figure, ((axes,),) = plotting.panels(1, 1.6, titled=False, size=size, events=True)
    entries = plotting.named_colours(signals.ibrs)
    below = np.zeros(bins)
    for row, shade in zip(counts, plotting.colours(len(counts)), strict=True):
        if row.any():
            axes.stairs(below + row, edges, baseline=below, fill=True, color=shade, linewidth=0)
            below = below + row
    plotting.frame_time(axes, signals, signals.steps)
    stretch = tabulation.duration(edges[1] - edges[0])
    axes.set_ylabel(f"Misses per {stretch}")
    figures.finish(figure, [(signals, signals.steps)])
    axes.locator_params("y", integer=True)
    plotting.add_legend(figure, entries)
    total = tabulation.counted(int(counts.sum()), "sample")
    caption = f"The answer was late or lost for {total}. The IBRs are stacked."
    yield Plate("misses", figure, caption)
