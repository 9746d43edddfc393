"""`droopline report`: make a run's report again, or for the first time after a kill."""

import click

from droopline.commands import _options as options


@click.command("report")
@click.argument("folder", metavar="DIR")
@click.option(
    "--format",
    "formats",
    type=click.Choice(["png", "svg", "pdf"], case_sensitive=False),
    multiple=True,
    help="Write the figures in this format too.",
)
@options.size
def command(folder: str, formats: tuple[str, ...], size: str) -> None:
    """Print a run's results, and write its report.html and figures.

    A run that was killed is measured from what it recorded. No code named in the folder is run.
    """
    from droopline.reporting import make_figures, make_report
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
    click.echo(f"Report: {make_report(run, last_job=True)}")
    kinds = [k for k in dict.fromkeys(formats or ["png"]) if (k, size) != ("png", "paper")]
    if kinds:
        click.echo(f"Figures: {', '.join(make_figures(run, kinds, size)) or 'none'}")
