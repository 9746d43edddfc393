from pathlib import Path

import click

from droopline.commands import _options as options


@click.command("plant")
@options.broker
@click.option(
    "--bind",
    metavar="ADDRESS",
    help="Where to listen for step links.  [default: a free local address, of the broker's kind]",
)
@options.out
@options.link
@options.pace
@options.key
@options.trusted_network
@options.join_timeout
@options.cpu
@options.real_time
def command(
    broker: str,
    bind: str | None,
    out: str | None,
    force: bool,
    report: bool,
    link: str,
    pace: str | None,
    speed: float | None,
    key: str | None,
    trusted_network: bool,
    join_timeout: float,
    cpu: int | None,
    priority: int | None,
    lock_memory: bool,
) -> None:
    """Start a run's plant, which integrates the network and writes the run folder."""
    from droopline.commands._finish import finish
    from droopline.compose.role import is_live
    from droopline.console import Progress, show_log
    from droopline.interrupts import on_interrupt
    from droopline.plant.service import PlantOptions, PlantService
    from droopline.plant.stepping.pacing import Pacing
    from droopline.protocol.credentials import load_authority
    from droopline.protocol.endpoints import Endpoint
    from droopline.protocol.host_tuning import HostTuning
    from droopline.settings import resolve_pace
    from droopline.studies.start import settle

    show_log()
    endpoint = Endpoint.parse(broker)
    service = PlantService(
        PlantOptions(
            broker=endpoint,
            authority=load_authority(key),
            bind=Endpoint.parse(bind) if bind else Endpoint.unused(endpoint.transport),
            bind_flag="--bind",
            out=Path(out) if out else None,
            force=force,
            link=link,
            trusted_network=trusted_network,
            join_timeout=join_timeout,
            pacing=Pacing(*resolve_pace(pace, speed), HostTuning(cpu, priority, lock_memory)),
        ),
        settle,
    )
    progress = Progress(shown=not is_live())  # its lines would scroll the page's address away
    with on_interrupt(service.interrupt):
        outcome = service.run(progress)
        progress.clear()
        run = outcome.conclude()
    finish(run, report)
