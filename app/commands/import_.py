"""`droopline import`: a scenario from a pandapower network."""

from pathlib import Path

import click


@click.command("import")
@click.argument("network", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--ibr",
    "ibrs",
    metavar="BUS[=RATING]",
    multiple=True,
    required=True,
    help="Place an IBR on a bus, given by name or index, as 'Bus R1=200 kVA'. Repeat for each."
    " IBRs without a rating are sized to carry the load.",
)
@click.option(
    "--include",
    type=click.Choice(["trafo", "ext_grid", "sgen", "storage", "all"]),
    multiple=True,
    help="Bring this table of pandapower's too. Repeat for each.",
)
@click.option(
    "--out", type=click.Path(dir_okay=False, path_type=Path), help="Write here, not to stdout."
)
def command(
    network: Path, ibrs: tuple[str, ...], include: tuple[str, ...], out: Path | None
) -> None:
    """Turn a pandapower network into a scenario.

    NETWORK is a file written by pandapower.to_json. The scenario holds what lines join to the IBRs'
    buses, as an island, unless --include brings more. Whatever is left out or changed is named.
    """
    from droopline.scenario.from_pandapower.convert import OPTIONAL_TABLES, import_pandapower
    from droopline.scenario.reading.text import write_new

    tables = OPTIONAL_TABLES if "all" in include else include
    text, notes = import_pandapower(network, [_placement(ibr) for ibr in ibrs], tables)
    if out is None:
        click.echo(text.encode(), nl=False)  # TOML is UTF-8, whatever the terminal is
    else:
        write_new(out, text)
    for note in notes:
        click.echo(f"note: {note}", err=True)
    for warning in _warnings(text):
        click.echo(f"warning: {warning}", err=True)
    if out is not None:
        click.echo(f"Wrote {out}")


def _warnings(text: str) -> list[str]:
    """What `check` would say. A network too large to run is still written, to be cut down."""
    import tomllib

    from droopline.plant.model.size import TooLarge
    from droopline.scenario import load_scenario
    from droopline.studies.steady.forecast import size_warnings, voltage_warnings

    scenario = load_scenario(tomllib.loads(text))
    try:
        return [*scenario.warnings, *size_warnings(scenario), *voltage_warnings(scenario)]
    except TooLarge as error:
        return [*scenario.warnings, str(error)]


def _placement(text: str) -> tuple[str, float | None]:
    from droopline.scenario.values import quantity

    bus, _, rating = text.rpartition("=") if "=" in text else (text, "", "")
    try:
        return bus, quantity("VA", ge=1).read(rating) if rating.strip() else None
    except ValueError as error:
        raise ValueError(f"--ibr {text!r}: rating: {error}") from None
