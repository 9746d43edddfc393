"""What `run` and `plant` print when the run is over."""

from collections.abc import Collection

import click

from droopline.compose.role import as_user_finds_it
from droopline.results.report.terminal import print_results
from droopline.results.run import Run
from droopline.scenario.problems import printable


def finish(run: Run, report: bool, said: Collection[str] = ()) -> None:
    """Raises unless the run ended well, so that the exit status says how it went."""
    status = run.summary["status"]
    print_results(run)
    if placed := run.summary.get("placement"):
        share = f"{100 * placed['one_core_share']:.0f} % of the steps ran on one core"
        click.echo(f"Placement: {placed['chosen']} ({share})")
    for warning in run.summary.get("warnings", ()):
        if warning not in said:
            click.echo(f"droopline: warning: {printable(warning)}", err=True)
    click.echo(f"Run folder: {as_user_finds_it(run.folder)}")
    if status == "interrupted":
        raise KeyboardInterrupt
    if report and status != "incomplete":
        from droopline.reporting import make_report

        click.echo(f"Report: {as_user_finds_it(make_report(run, last_job=True))}")
    if status not in ("completed", "stopped"):
        raise RuntimeError(run.summary["reason"])
