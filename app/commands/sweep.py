"""`droopline sweep`: many in-process runs, over a grid or a random sample of scenario keys."""

import contextlib
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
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
    samples: int | None,
    seed: int | None,
    out: Path,
    force: bool,
    workers: int | None,
    scheduler: str | None,
    metric: str,
) -> None:
    """Run a scenario at many values of its keys, into one table and a plot.

    A point that diverges, trips or is invalid is a row like any other. Give the same command
    again to resume an interrupted sweep, or to plot another metric.
    """
    from droopline.scenario.problems import printable
    from droopline.studies.sweep.cluster import require_dask
    from droopline.studies.sweep.folder import METRICS, OUTCOMES, PLOT, TABLE, open_sweep
    from droopline.studies.sweep.plan import make_plan
    from droopline.studies.sweep.runner import Sweep

    if metric not in METRICS:
        raise ValueError(f"--metric must be one of {', '.join(METRICS)}; not {metric!r}")
    if workers and scheduler:
        raise ValueError("--workers starts a local cluster, so it cannot go with --scheduler")
    if seed is not None and not samples:
        raise ValueError("--seed needs --samples; for noise and jitter use --set run.seed=N")
    plan = make_plan(varied, samples, seed or 0)
    sweep = Sweep(source, overrides | ({"run.duration": duration} if duration else {}), plan)
    require_dask()

    total = len(plan.points)
    with open_sweep(out, sweep.identity, force) as folder:
        due = sweep.remaining(folder)
        if len(due) < total:
            click.echo(f"Resuming: {total - len(due)} of {total} points are done.", err=True)
        try:
            if due:
                workers = workers or len(os.sched_getaffinity(0))
                with _progress(total - len(due), total) as advance:
                    sweep.run(folder, due, scheduler, workers, advance)
        finally:
            folder.write_table(plan)
            if 0 < len(folder.rows) < total:
                kept = f"{len(folder.rows)} of {total} points are kept in {out}"
                click.echo(f"{kept}: give the same command to resume.", err=True)

        from droopline.studies.sweep.plot import write_plot

        write_plot(plan, folder.rows, metric, out / PLOT)
    counts = Counter(row["outcome"] for row in folder.rows.values())
    click.echo(", ".join(f"{counts[outcome]} {outcome}" for outcome in OUTCOMES if counts[outcome]))
    for outcome in "invalid", "failed":
        if numbers := [n for n, row in folder.rows.items() if row["outcome"] == outcome]:
            reason = map(printable, folder.rows[min(numbers)]["reason"].splitlines())
            click.echo(f"Point {min(numbers)}, {outcome}: " + "\n".join(reason), err=True)
    click.echo(f"Table: {out / TABLE}\nPlot: {out / PLOT}")
    if counts["failed"] and counts["failed"] + counts["invalid"] == total:
        raise RuntimeError("no point could be run")


@contextlib.contextmanager
def _progress(done: int, total: int) -> Iterator[Callable[[Any], None]]:
    """A bar on a terminal; elsewhere a line for each twentieth."""
    from rich import progress
    from rich.console import Console

    live = sys.stderr.isatty()
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
    task = bar.add_task("", total=total, completed=done)

    def advance(_: Any) -> None:
        nonlocal done
        done += 1
        bar.advance(task)
        if not live and 20 * done // total > 20 * (done - 1) // total:
            click.echo(f"{done} of {total} points", err=True)

    with bar if live else contextlib.nullcontext():
        yield advance
