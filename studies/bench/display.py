"""The benchmark's tables, verdict and plot."""

import json
from pathlib import Path
from typing import Any

from rich.console import Console

from droopline.results.report import plotting
from droopline.results.report.tabulation import LATENCY, Column, Table, counted
from droopline.results.report.terminal import print_table
from droopline.studies.bench.advice import MARGIN, SAMPLE_US

_RATE = Column("steps_per_second", "Steps", "1/s", 0)
_COLOURS = {"floor": "#777777", "direct": plotting.COLOURS[0], "pyzmq": plotting.COLOURS[1]}


def print_bench(result: dict[str, Any]) -> None:
    console, groups = Console(), dict[str, dict[str, Any]]()
    for row in result["rows"]:
        groups.setdefault(f"{row['transport']} × {row['nodes']}", {})[row["link"]] = row
    for mode, title, column in [
        ("back_to_back", "Back to back", Column("ratio", "Of the", "floor", 2)),
        (
            "paced",
            "Paced, timed from when each step was due",
            Column("period_us", "Period", "µs", 0),
        ),
    ]:
        table = Table(("Nodes", "Link"), [_RATE, column, *LATENCY[:4]])
        for label, rows in groups.items():
            floor = rows["floor"][mode]["steps_per_second"]
            figures = {
                link: row[mode] | {"ratio": row[mode]["steps_per_second"] / floor}
                for link, row in rows.items()
            }
            table.add(label, figures, len(figures))
        print_table(console, title, table, most_groups=len(groups))


def verdict(result: dict[str, Any]) -> str:
    held = result["shortest_sample_time"]
    set_up = f"{counted(held['nodes'], 'node')}, {held['link']}, {held['transport']}"
    if held["period_us"] is None:
        return f"No sample time was held ({set_up})."
    return (
        f"Shortest sample time held ({set_up}): {held['period_us']} µs."
        f" 99 % of replies came within {held['p99_us']:.0f} µs, the slowest in"
        f" {held['max_us']:.0f} µs."
    )


def keys_to_paste(result: dict[str, Any]) -> str:
    """The advice as TOML, with its grounds in comments."""
    held = result["control_period"]
    answers = "plans" if held["plans"] else "single states (--plans measures with plans)"
    if not held["keys"]:
        return f"# No control period that a scenario allows was held, with {answers}."
    lines = [
        f"# Measured with {answers}:",
        f"# 99 % of round trips took up to {held['p99_us']:.0f} µs. The period and the delay cover"
        f" {MARGIN:g} times that,",
        f"# in samples of {SAMPLE_US} µs. The gains must suit them: see the case three_ibr_lan.",
        "[ibr_defaults]",
        *(f"{key} = {json.dumps(value)}" for key, value in held["keys"].items()),
    ]
    return "\n".join(lines)


def plot_bench(result: dict[str, Any], path: Path) -> None:
    series: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in result["rows"]:
        series.setdefault((row["link"], row["transport"]), []).append(row)
    counts = sorted({row["nodes"] for row in result["rows"]})
    panels = [
        ("Steps a second, back to back", "back_to_back", "steps_per_second"),
        ("Paced round trip, p50 (µs)", "paced", "p50_us"),
        ("Paced round trip, p99 (µs)", "paced", "p99_us"),
    ]
    with plotting.house_style():
        figure, grid = plotting.panels(1, 2.0, (1, 1, 1))
        figure.subplots_adjust(wspace=0.34)
        looks = {
            (link, transport): {
                "color": _COLOURS.get(link, plotting.COLOURS[2]),
                "linestyle": "-" if transport == "ipc" else "--",
                "marker": "o" if transport == "ipc" else "s",
                "markersize": 3,
            }
            for link, transport in series
        }
        for axes, (title, mode, key) in zip(grid[0], panels, strict=True):
            for name, rows in series.items():
                axes.loglog([r["nodes"] for r in rows], [r[mode][key] for r in rows], **looks[name])
            plotting.plain_log(axes, "y")
            axes.set(title=title, xlabel="Nodes")
            axes.set_xticks(counts, map(str, counts))
            axes.set_xticks([], minor=True)
        plotting.add_legend(figure, [(" ".join(name), look) for name, look in looks.items()])
        plotting.save(figure, path)
