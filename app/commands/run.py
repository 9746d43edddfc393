import contextlib
from typing import Any

import click

from droopline.commands import _options as options


@click.command("run")
@options.scenario
@options.out
@click.option("--in-process", is_flag=True, help="One loop in one process, with no sockets.")
@click.option(
    "--transport",
    type=click.Choice(["ipc", "tcp"]),
    help="Of the step links.  [default: ipc; tcp with --external]",
)
@options.link
@options.pace
@click.option(
    "--external", metavar="NAME", multiple=True, help="Leave this IBR to a node started elsewhere."
)
@click.option("--bind", metavar="ADDRESS", help="Where the broker listens.  [default: a free one]")
@click.option("--plant-bind", metavar="ADDRESS", help="Where the plant listens for step links.")
@options.ui
@options.key
@options.trusted_network
@click.option(
    "--cpus",
    metavar="N,N...",
    callback=options.cpu_list,
    help="Pin the plant to the first CPU and the nodes to the rest.",
)
@options.real_time
def command(source: str | None, report: bool, **given: Any) -> None:
    """Run a scenario: a broker, a plant and one process per IBR.

    SCENARIO is a file or a bundled case; with none, the paper's three-IBR case runs.
    With --ui the default pace is soft.
    """
    from droopline.launch.role_process import early_plant

    with contextlib.nullcontext() if given["in_process"] else early_plant() as plant:
        from droopline.api import execute, warn
        from droopline.console import show_log
        from droopline.settings import Settings

        show_log()
        settings = Settings(report=False, **given)
        scenario = settings.scenario(source)
        warn(scenario.warnings)
        run = execute(scenario, settings, verbose=True, plant=plant, report_follows=report)

    from droopline.commands._finish import finish

    finish(run, report, said=scenario.warnings)
