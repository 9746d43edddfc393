"""A sweep from start to end, for `droopline.sweep` and for the command (docs/sweeps.md)."""

import contextlib
import math
import os
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from droopline.scenario.problems import printable
from droopline.settings import PathLike, ScenarioSource, with_duration
from droopline.studies.sweep.cluster import require_dask
from droopline.studies.sweep.folder import METRICS, PLOT, SweepFolder, open_sweep
from droopline.studies.sweep.plan import Plan, Varied, make_plan
from droopline.studies.sweep.runner import Sweep

if TYPE_CHECKING:
    import pandas


def sweep(
    scenario: ScenarioSource = None,
    *,
    vary: Mapping[str, str | Iterable[Any]],
    duration: float | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    samples: int | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    metric: str = "thd_percent",
) -> "pandas.DataFrame":
    """Run a scenario at many values of its keys, and return the table: a row for each point.

    A point that diverges, trips or is invalid is a row like any other. Raises ValueError or
    OSError on bad input, and RuntimeError if no point could be run.

    Args:
        scenario: A file, a bundled case's name or a mapping. Default: the three-IBR case.
        vary: Each dotted key with its values: a list of SI numbers, texts or classes, or the
            text that `--vary` takes, such as "10us..50us:5".
        duration: Simulated time of each run, in s. Default: the scenario's.
        overrides: Dotted keys and the values that they have at every point. Default: none.
        samples: Run this many random points. Default: every combination.
        seed: Of those random points. Default: 0.
        out: A folder for the table and the plot, in which the same sweep resumes. Default:
            nothing is kept.
        force: Discard an earlier sweep in that folder. Default: False.
        workers: The number of local processes. Default: one for each core.
        scheduler: The address of a Dask cluster to use in their place. Default: none.
        metric: The column that the plot in `out` shows. Default: "thd_percent".
    """
    try:
        import pandas
    except ImportError:
        raise ValueError("the table needs pandas: pip install 'droopline[sweep]'") from None
    if not (isinstance(vary, Mapping) and vary):
        raise ValueError("vary takes keys with their values, such as {'run.seed': [1, 2, 3]}")
    with tempfile.TemporaryDirectory(prefix="droopline-sweep-") as temporary:
        plan, folder = run_sweep(
            scenario,
            with_duration(overrides, duration),
            list(vary.items()),
            samples=samples,
            seed=seed,
            out=Path(temporary if out is None else out),
            force=force,
            workers=workers,
            scheduler=scheduler,
            metric=metric,
            kept=out is not None,
        )
    require_results(folder)
    columns, *rows = folder.table(plan)
    numbers = [[math.inf if cell == "inf" else cell for cell in row] for row in rows]
    return pandas.DataFrame(numbers, columns=columns).astype(dict.fromkeys(METRICS, float))


def run_sweep(
    source: ScenarioSource,
    overrides: Mapping[str, Any],
    varied: Iterable[Varied],
    *,
    samples: int | None,
    seed: int | None,
    out: Path,
    force: bool,
    workers: int | None,
    scheduler: str | None,
    metric: str,
    kept: bool = True,
) -> tuple[Plan, SweepFolder]:
    """Run what `out` lacks, telling of progress. Unless that folder is `kept`, it gets no plot."""
    if metric not in METRICS:
        raise ValueError(f"--metric must be one of {', '.join(METRICS)}; not {metric!r}")
    for name, count in ("samples", samples), ("workers", workers):
        if count is not None and not (isinstance(count, int) and count >= 1):
            raise ValueError(f"{name} must be a whole number from 1 up, not {count!r}")
    if workers and scheduler:
        raise ValueError("--workers starts a local cluster, so it cannot go with --scheduler")
    if seed is not None and not samples:
        raise ValueError("--seed needs --samples; for noise and jitter use --set run.seed=N")
    plan = make_plan(varied, samples, seed or 0)
    runner = Sweep(source, overrides, plan)
    require_dask()

    total = len(plan.points)
    with open_sweep(out, runner.identity, force) as folder:
        due = runner.remaining(folder)
        if len(due) < total:
            _say(f"Resuming: {total - len(due)} of {total} points are done.")
        try:
            if due:
                workers = workers or len(os.sched_getaffinity(0))
                with _progress(total - len(due), total) as advance:
                    runner.run(folder, due, scheduler, workers, advance)
        finally:
            folder.write_table(plan)
            if kept and 0 < len(folder.rows) < total:
                done = f"{len(folder.rows)} of {total} points are kept in {out}"
                _say(f"{done}: give the same command to resume.")
        if kept:
            from droopline.studies.sweep.plot import write_plot

            write_plot(plan, folder.rows, metric, out / PLOT)
    return plan, folder


def require_results(folder: SweepFolder) -> None:
    """Tell of the first point that was invalid and the first that failed; raise if none ran."""
    for outcome in "invalid", "failed":
        if numbers := [n for n, row in folder.rows.items() if row["outcome"] == outcome]:
            reason = map(printable, folder.rows[min(numbers)]["reason"].splitlines())
            _say(f"Point {min(numbers)}, {outcome}: " + "\n".join(reason))
    counts = Counter(row["outcome"] for row in folder.rows.values())
    if counts["failed"] and counts["failed"] + counts["invalid"] == len(folder.rows):
        raise RuntimeError("no point could be run")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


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
            _say(f"{done} of {total} points")

    with bar if live else contextlib.nullcontext():
        yield advance
