"""`droopline tune`: inner gains and a virtual impedance for a scenario."""

import json
from typing import Any

import click

from droopline.commands import _options as options


@click.command("tune")
@options.scenario
@click.option("--out", metavar="FILE", help="Write the tuned scenario here.  [default: only print]")
@click.option("--force", is_flag=True, help="Replace that file if it exists.")
@click.option(
    "--free", metavar="KEY", multiple=True, help="Let p_droop, q_droop or power_filter change."
)
@click.option("--keep", metavar="KEY", multiple=True, help="Leave this gain as it is.")
@click.option(
    "--effort", type=float, metavar="X", default=1.0, show_default=True, help="Scales the search."
)
@click.option("--workers", type=int, metavar="N", help="Run on this many local Dask processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the tables.")
def command(source: str | None, as_json: bool, **given: Any) -> int:
    """Find inner gains and a virtual impedance that suit a scenario.

    Physical values and droop gains are kept, and the gains must also hold with the filter's L and C
    20 % off. If none do, it names the value to blame, writes nothing and exits 1.
    """
    from rich.console import Console

    from droopline.console import show_log
    from droopline.studies.tuning.text import print_tuning
    from droopline.tune_api import tune

    show_log()
    result = tune(source or None, **given)
    if as_json:
        click.echo(json.dumps(result, indent=1, allow_nan=False))
    else:
        print_tuning(result, Console())
    if given["out"] and result.outcome != "failed":
        click.echo(f"Wrote {given['out']}", err=as_json)
    return int(result.outcome == "failed")
