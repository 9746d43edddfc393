"""`droopline compare`: two runs side by side."""

from pathlib import Path

import click


@click.command("compare")
@click.argument("folders", metavar="DIR_A DIR_B", nargs=2)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The figure: .png, .pdf or .svg. Default: compare.png, or the next free name.",
)
@click.option(
    "--channels",
    multiple=True,
    metavar="PATTERNS",
    help="Overlay these channels, such as 'ibr3.io_*,ibr3.p'. Default: P, Q, frequency, voltage.",
)
@click.option("--start", metavar="TIME", help="Where the figure begins, such as 0.95 or 950ms.")
@click.option("--end", metavar="TIME", help="Where the figure ends.")
@click.option("--force", is_flag=True, help="Replace the figure if it exists.")
def command(
    folders: tuple[str, str],
    out: Path | None,
    channels: tuple[str, ...],
    start: str | None,
    end: str | None,
    force: bool,
) -> None:
    """Overlay two runs in a figure, and tabulate their results together."""
    from rich.console import Console

    from droopline.results.files import free_name, refuse_to_overwrite
    from droopline.results.report.compare import comparison_tables, write_overlay
    from droopline.results.report.tabulation import describe_status
    from droopline.results.report.terminal import print_table
    from droopline.results.run import channels_by_name, load
    from droopline.results.selection import split_patterns

    runs = [load(folder) for folder in folders]
    path = out or Path("compare.png")
    if not force:
        path = out or free_name(path)
        refuse_to_overwrite(path)
    write_overlay(runs, path, split_patterns(channels, channels_by_name(runs[0])), start, end)

    for letter, run in zip("AB", runs, strict=True):
        status = describe_status(run.summary)
        click.echo(f"{letter}: {run.folder}" + (f" ({status})" if status else ""))
    click.echo()
    steady, events = comparison_tables(runs)
    print_table(Console(), "Measured over the last 40 % of each interval", steady)
    print_table(Console(), "Voltage after each event", events)
    first, second = (run.summary.get("digest") for run in runs)
    if first and first == second:
        click.echo("The runs have one digest: they are identical, bit for bit.")
    click.echo(f"Figure: {path}")
