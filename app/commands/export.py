"""`droopline export`: a run's waveforms in another program's format."""

from pathlib import Path

import click


@click.command("export")
@click.argument("folder", metavar="DIR")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--channels",
    multiple=True,
    metavar="PATTERNS",
    help="Names or patterns, such as 'ibr1.v_*,*.p'; may be repeated. Default: all.",
)
@click.option("--start", metavar="TIME", help="First time to include, such as 0.95 or 950ms.")
@click.option("--end", metavar="TIME", help="First time to leave out.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def command(
    folder: str,
    file: Path,
    channels: tuple[str, ...],
    start: str | None,
    end: str | None,
    force: bool,
) -> None:
    """Write waveforms as CSV, MATLAB, Parquet or COMTRADE.

    FILE's extension sets the format: .csv, .mat, .parquet, or .cfg for COMTRADE, which also
    writes a .dat beside it.
    """
    from droopline.results.export.formats import export
    from droopline.results.report.tabulation import counted, describe_status
    from droopline.results.run import channels_by_name, load, select
    from droopline.results.selection import split_patterns

    run = load(folder)
    chosen = select(run, split_patterns(channels, channels_by_name(run)) or None, start, end)
    files = " and ".join(map(str, export(chosen, run.scenario, file, force)))
    if status := describe_status(run.summary):
        click.echo(f"droopline: warning: the run's status is {status}", err=True)
    samples, names = counted(len(chosen.steps), "sample"), counted(len(chosen.names) - 1, "channel")
    click.echo(f"Wrote {samples} of {names} to {files}")
