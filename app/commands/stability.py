"""`droopline stability`: Theorem 1, the droop steady state and the small-signal modes."""

import json
from pathlib import Path

import click

from droopline.commands import _options as options

_FILES = ("stability.json", "poles.png", "tracking.png", "locus.png")


@click.command("stability")
@options.scenario
@click.option(
    "--run", "folder", metavar="DIR", help="Study this run, and measure its tracking error."
)
@click.option("--limit", metavar="KEY", help="Find where stability ends as this key is scaled.")
@click.option("--no-check", is_flag=True, help="Judge by the modes alone, with no switching run.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON; write files only with --out.")
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for the plots and stability.json.  [default: stability, or the next free name]",
)
@click.option("--force", is_flag=True, help="Replace an earlier study in that folder.")
def command(
    source: str | None,
    duration: str | None,
    overrides: dict[str, str],
    folder: str | None,
    limit: str | None,
    no_check: bool,
    as_json: bool,
    out: Path | None,
    force: bool,
) -> None:
    """Say whether a scenario is stable, and if not, what would help.

    The verdict comes from the small-signal modes of each interval and a short switching check.
    Also gives the droop steady state, and the bounds of the paper's Theorem 1 for each IBR. Exits
    0 whatever the verdict, and runs no code that the scenario names.
    """
    from rich.console import Console

    from droopline.console import show_log
    from droopline.results.files import drafted, free_name, refuse_to_overwrite
    from droopline.stability_api import find_subject
    from droopline.studies.stability.text import print_stability
    from droopline.studies.stability.variation import advised_study

    show_log()
    scenario, vary, run, warnings = find_subject(
        source or None, folder or None, overrides, duration
    )
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)
    if not (out or as_json):
        out = Path("stability") if force else free_name(Path("stability"))
    for name in _FILES if out and not force else ():
        refuse_to_overwrite(Path(str(out), name))

    result = advised_study(scenario, vary, run, not no_check, limit)
    text = json.dumps(result.document, indent=1, allow_nan=False)
    if as_json:
        click.echo(text)
    else:
        print_stability(result.document, Console())
    if out:
        from droopline.studies.stability.plots import write_plots

        out.mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            (out / name).unlink(missing_ok=True)
        with drafted(out / _FILES[0]) as draft:
            draft.write_text(text + "\n")
        for path in out / _FILES[0], *write_plots(result, out):
            click.echo(f"Wrote {path}", err=as_json)
