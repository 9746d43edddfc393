"""`droopline sweep`: many in-process runs, over a grid or a random sample of scenario keys."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

from droopline.commands import _options as options


@click.command("sweep")
@options.scenario
@click.option(
    "--vary",
    "varied",
    metavar="KEY=VALUES",
    multiple=True,
    required=True,
    help="A list, 10us,25us; or a range, 10us..50us:5, with :log after it for equal ratios.",
)
@click.option(
    "--samples", type=click.IntRange(1), metavar="N", help="N random points in place of the grid."
)
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Of those points.  [default: 0]")
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    default="sweep",
    show_default=True,
    help="The sweep's folder; the same sweep resumes in it.",
)
@click.option("--force", is_flag=True, help="Discard an earlier sweep in that folder.")
@click.option(
    "--workers", type=click.IntRange(1), metavar="N", help="Local processes.  [default: one a core]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster in their place.")
@click.option(
    "--metric", metavar="COLUMN", default="thd_percent", show_default=True, help="What to plot."
)
def command(
    source: str | None,
    duration: str | None,
    overrides: dict[str, str],
    varied: tuple[str, ...],
    out: Path,
    **given: Any,
) -> None:
    """Run a scenario at many values of its keys, into one table and a plot.

    A point that diverges, trips or is invalid is a row like any other. Give the same command
    again to resume an interrupted sweep, or to plot another metric.
    """
    from droopline.settings import with_duration
    from droopline.studies.sweep.folder import OUTCOMES, PLOT, TABLE
    from droopline.sweep_api import require_results, run_sweep

    _, folder = run_sweep(source, with_duration(overrides, duration), varied, out=out, **given)
    counts = Counter(row["outcome"] for row in folder.rows.values())
    click.echo(", ".join(f"{counts[outcome]} {outcome}" for outcome in OUTCOMES if counts[outcome]))
    click.echo(f"Table: {out / TABLE}\nPlot: {out / PLOT}")
    require_results(folder)
