import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from droopline.commands import _options as options
from droopline.protocol.endpoints import DEFAULT_BROKER, Endpoint, listen, require_protection

_MOST_NODES = 300


def _counts(_: click.Context, __: click.Parameter, text: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    if not all(word.isdecimal() and 1 <= int(word) <= _MOST_NODES for word in words):
        raise click.BadParameter(f"write counts from 1 to {_MOST_NODES} with commas, not {text!r}")
    return sorted(set(map(int, words)))


@click.command("bench")
@click.option("--nodes", metavar="N,N...", default="1,3,10,30", show_default=True, callback=_counts)
@click.option("--transport", type=click.Choice(["ipc", "tcp"]), help="[default: both]")
@click.option(
    "--seconds",
    type=float,
    metavar="S",
    default=0.4,
    show_default=True,
    help="Length of each measurement.",
)
@click.option("--external", metavar="NAME", help="Measure only this node, started elsewhere.")
@click.option(
    "--bind", metavar="ADDRESS", default=DEFAULT_BROKER, show_default=True, help="For that node."
)
@click.option("--plans", is_flag=True, help="Ask that node for plans, not single states.")
@options.key
@options.trusted_network
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the tables.")
@click.option("--out", metavar="FILE", help="The plot.  [default: bench.png, or none with --json]")
@click.option("--force", is_flag=True, help="Replace that file.")
def command(
    nodes: list[int],
    transport: str | None,
    seconds: float,
    external: str | None,
    bind: str,
    plans: bool,
    key: str | None,
    trusted_network: bool,
    as_json: bool,
    out: str | None,
    force: bool,
) -> None:
    """Measure round trips and steps a second, beside bare sockets."""
    from droopline.console import show_log
    from droopline.results.files import free_name, refuse_to_overwrite
    from droopline.studies.bench.display import keys_to_paste, plot_bench, print_bench, verdict
    from droopline.studies.bench.measure import measure_host

    if not 0.01 <= seconds <= 600:
        raise ValueError(f"--seconds must be from 0.01 to 600, not {seconds:g}")
    if plans and not external:
        raise ValueError("--plans goes with --external; local nodes are measured both ways")
    plot = Path(out) if out else None if as_json else free_name(Path("bench.png"))
    if plot and (plot.suffix.lower() not in (".png", ".pdf", ".svg") or not plot.parent.is_dir()):
        raise ValueError(f"--out must be a .png, .pdf or .svg file in a folder that exists: {out}")
    if plot and not force:
        refuse_to_overwrite(plot)
    show_log(logging.INFO if external else logging.WARNING)
    if external:
        result = _external(external, Endpoint.parse(bind), key, trusted_network, seconds, plans)
    else:
        transports = [transport] if transport else ["ipc", "tcp"]
        result = measure_host(transports, nodes, seconds, lambda at: click.echo(at, err=True))
    if as_json:
        click.echo(json.dumps(result, indent=2))
    else:
        print_bench(result)
    if plot:
        plot_bench(result, plot)
        click.echo(f"Plot: {plot}", err=as_json)
    click.echo(verdict(result), err=as_json)
    click.echo(keys_to_paste(result), err=as_json)


def _external(
    name: str, bind: Endpoint, key: str | None, trusted_network: bool, seconds: float, plans: bool
) -> dict[str, Any]:
    import shlex

    from droopline.plant.service import PlantOptions
    from droopline.protocol.credentials import load_authority
    from droopline.scenario import load_scenario
    from droopline.studies.bench.measure import measure_external
    from droopline.studies.bench.rig import awaited_nodes, chain, planning

    scenario, authority = load_scenario(chain(1), {"ibr.ibr1.name": name}), load_authority(key)
    scenario = planning(scenario) if plans else scenario
    require_protection(bind, authority.encrypted, trusted_network)
    listener, endpoint = listen(bind)
    try:
        plant = PlantOptions(
            broker=endpoint.seen_from(),
            authority=authority,
            bind=replace(endpoint, port=0) if endpoint.host else Endpoint.unused("ipc"),
            trusted_network=trusted_network,
        )
        words = ["droopline", "node", name, "--broker", str(plant.broker)]
        click.echo(f"droopline: start the node, as with: {shlex.join(words)}", err=True)
        with awaited_nodes(scenario, listener, endpoint, plant) as step:
            return measure_external(step, endpoint.transport, seconds, plans)
    finally:
        endpoint.unlink()
