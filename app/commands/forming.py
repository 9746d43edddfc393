import json
from typing import Any

import click

from droopline.commands import _options as options


@click.command("forming")
@click.argument("source", metavar="[SCENARIO]", required=False)
@options.overrides
@click.option("--name", metavar="NAME", help="The IBR to test.  [default: the first]")
@click.option(
    "--rating", metavar="VA", help="1 per unit.  [default: its current_limit is 1.5 per unit]"
)
@click.option(
    "--test",
    "tests",
    type=click.Choice(["source_loss", "rocof", "phase_jump", "scr"]),
    multiple=True,
    help="Run only this; may be repeated.",
)
@click.option(
    "--hold", metavar="S", default="2 s", show_default=True, help="Time after each disturbance."
)
@click.option("--out", metavar="DIR", help="Report folder.  [default: runs/forming-DATE-TIME]")
@click.option("--force", is_flag=True, help="Replace an earlier report in that folder.")
@click.option("--report/--no-report", default=True, help="Write the HTML report and its plots.")
@click.option(
    "--external", is_flag=True, help="Leave the IBR to a node started elsewhere, once for each rig."
)
@click.option("--bind", metavar="ADDRESS", help="Where that node is to find its broker.")
@options.key
@options.trusted_network
@click.option("--json", "as_json", is_flag=True, help="Print the verdicts as JSON.")
def command(source: str | None, as_json: bool, **given: Any) -> None:
    """Put a controller through the grid-forming tests, and exit with 3 if it fails one.

    They are loss of the last source, rate of change of frequency, phase jumps and a falling
    short-circuit ratio. The IBR is taken from SCENARIO; with none, it is a 10 kVA unit.
    """
    from droopline.console import show_log
    from droopline.forming_api import forming_tests
    from droopline.studies.forming.report import REPORT

    show_log()
    result = forming_tests(source, **given)
    click.echo(json.dumps(result.document, indent=2) if as_json else result)
    if result.folder:
        click.echo(f"Report: {result.folder / REPORT}", err=as_json)
    if failed := [test["name"] for test in result.document["tests"] if not test["passed"]]:
        raise RuntimeError(f"the unit fails {', '.join(failed)}")
