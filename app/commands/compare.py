"""`droopline compare`: runs side by side."""

from pathlib import Path

import click

from droopline.commands import _options as options


@click.command("compare")
@click.argument("folders", metavar="DIR_A DIR_B [DIR]...", nargs=-1, required=True)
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
@options.size
@click.option("--force", is_flag=True, help="Replace the figure if it exists.")
def command(
    folders: tuple[str, ...],
    out: Path | None,
    channels: tuple[str, ...],
    start: str | None,
    end: str | None,
    size: str,
    force: bool,
) -> None:
    """Overlay two to eight runs in a figure, and tabulate their results together."""
    from rich.console import Console

    from droopline.results.files import free_name, refuse_to_overwrite
    from droopline.results.report.compare import LETTERS, comparison_tables, write_overlay
    from droopline.results.report.tabulation import describe_status
    from droopline.results.report.terminal import print_table
    from droopline.results.run import channels_by_name, load
    from droopline.results.selection import split_patterns

    runs = [load(folder) for folder in folders]
    path = out or Path("compare.png")
    if not force:
        path = out or free_name(path)
        refuse_to_overwrite(path)
    write_overlay(runs, path, split_patterns(channels, channels_by_name(runs[0])), start, end, size)

    for letter, run in zip(LETTERS, runs, strict=False):
        status = describe_status(run.summary)
        click.echo(f"{letter}: {run.folder}" + (f" ({status})" if status else ""))
    click.echo()
    steady, events = comparison_tables(runs)
    print_table(Console(), "Measured over the last 40 % of each interval", steady)
    print_table(Console(), "Voltage after each event", events)
    alike: dict[str, list[str]] = {}
    for letter, run in zip(LETTERS, runs, strict=False):
        if digest := run.summary.get("digest"):
            alike.setdefault(digest, []).append(letter)
    for letters in (letters for letters in alike.values() if len(letters) > 1):
        which = "The runs" if len(letters) == len(runs) else f"Runs {', '.join(letters)}"
        click.echo(f"{which} have one digest: they are identical, bit for bit.")
    click.echo(f"Figure: {path}")
