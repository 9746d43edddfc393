import json
import shlex
from dataclasses import asdict, replace

import click

from droopline.commands import _options as options

FORMAT = 1
_DEFAULT_DURATION = "1 s"


@click.command("conform")
@options.scenario
@click.option("--name", metavar="NAME", help="The IBR that the node drives.  [default: the first]")
@click.option(
    "--command",
    "line",
    metavar="TEXT",
    help="Start the node with this, setting DROOPLINE_BROKER, _NAME and _TOKEN. No shell is used.",
)
@click.option(
    "--max-latency",
    metavar="S",
    default="20 ms",
    show_default=True,
    help="Limit on the 99th percentile of round trips.",
)
@click.option(
    "--bind",
    metavar="ADDRESS",
    help="Where the node is to find its broker.  [default: as a node's; with --command a free one]",
)
@options.key
@options.trusted_network
@click.option("--json", "as_json", is_flag=True, help="Print the verdicts as JSON.")
def command(
    source: str | None,
    duration: str | None,
    overrides: dict[str, str],
    name: str | None,
    line: str | None,
    max_latency: str,
    bind: str | None,
    key: str | None,
    trusted_network: bool,
    as_json: bool,
) -> None:
    """Check that a node is fit: handshake, framing, step numbers, regulation and latency.

    With no SCENARIO it drives an IBR of the three-IBR case for 1 s, with the load step halfway.
    """
    import unicodedata

    from droopline.console import show_log
    from droopline.protocol.credentials import load_authority
    from droopline.protocol.endpoints import DEFAULT_BROKER, Endpoint, require_protection
    from droopline.settings import load_overridden
    from droopline.studies.conform.trial import Trial, conform

    show_log()
    if source is None and "run.duration" not in overrides:
        duration = duration or _DEFAULT_DURATION
    scenario = load_overridden(source, overrides, duration)
    if source is None:
        halfway = replace(scenario.events[0], at=scenario.run.duration / 2)
        scenario = replace(scenario, events=(halfway,), warnings=())
    endpoint = (
        Endpoint.unused("tcp") if line and not bind else Endpoint.parse(bind or DEFAULT_BROKER)
    )
    authority = load_authority(key)
    require_protection(endpoint, authority.encrypted, trusted_network)
    trial = Trial(
        scenario=scenario,
        name=unicodedata.normalize("NFC", name) if name else scenario.ibrs[0].name,
        bind=endpoint,
        authority=authority,
        command=_words(line),
        max_latency=_seconds(max_latency),
    )

    verdicts = conform(trial)
    fit = all(verdict.result == "pass" for verdict in verdicts)
    if as_json:
        checks = [asdict(verdict) for verdict in verdicts]
        click.echo(json.dumps({"format": FORMAT, "fit": fit, "checks": checks}, indent=2))
    else:
        for verdict in verdicts:
            click.echo(f"{verdict.check:<14}{verdict.result:<9}{verdict.detail}")
    if not fit:
        failed = [verdict.check for verdict in verdicts if verdict.result == "fail"]
        raise RuntimeError(f"the node is not fit: {', '.join(failed)}")


def _words(line: str | None) -> list[str]:
    try:
        words = shlex.split(line or "")
    except ValueError as error:
        raise ValueError(f"--command: {error}") from None
    if line is not None and not words:
        raise ValueError("--command is empty")
    return words


def _seconds(text: str) -> float:
    from droopline.scenario.units import parse_quantity

    try:
        seconds = parse_quantity(text, "s")
    except ValueError as error:
        raise ValueError(f"--max-latency: {error}") from None
    if seconds <= 0:
        raise ValueError("--max-latency must be above 0")
    return seconds
