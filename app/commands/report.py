"""`droopline report`: make a run's report again, or for the first time after a kill."""

import click


@click.command("report")
@click.argument("folder", metavar="DIR")
def command(folder: str) -> None:
    """Print a run's results, and write its report.html and figures.

    A run that was killed is measured from what it recorded. No code named in the folder is run.
    """
    from droopline.reporting import make_report
    from droopline.results.metrics.summary import measured_summary
    from droopline.results.report.tabulation import describe_status
    from droopline.results.report.terminal import print_results
    from droopline.results.run import load
    from droopline.scenario.problems import printable

    run = load(folder)
    run.summary = summary = measured_summary(run)
    print_results(run)
    for warning in summary.get("warnings", ()):
        click.echo(printable(f"droopline: warning: {warning}"), err=True)
    if status := describe_status(summary):
        click.echo(f"Status: {status}")
    click.echo(f"Report: {make_report(run)}")
