from pathlib import Path

import click

from droopline.commands import _options as options


@click.command("compose")
@options.scenario
@click.option("--out", metavar="FILE", default="compose.yaml", show_default=True)
@click.option("--force", is_flag=True, help="Replace that file if it exists.")
@click.option(
    "--external", metavar="NAME", multiple=True, help="Leave this IBR to a node outside Docker."
)
@options.pace
@click.option(
    "--subnet",
    metavar="RANGE",
    help="Addresses for the nodes' networks.  [default: Docker's; above 12 nodes, 10.213.0.0/16]",
)
def command(
    source: str | None,
    duration: str | None,
    overrides: dict[str, str],
    out: str,
    force: bool,
    external: tuple[str, ...],
    pace: str | None,
    speed: float | None,
    subnet: str | None,
) -> None:
    """Write a Docker Compose file that runs a scenario, one container for each role."""
    import os
    import shlex
    import shutil
    import unicodedata

    from droopline.compose.file import (
        COMPILER_IMAGE,
        IMAGE,
        LIVE_SETTINGS,
        compose_text,
        find_checkout,
        needs_compiler,
    )
    from droopline.results.files import drafted, refuse_to_overwrite
    from droopline.scenario.control import controller_file, users_code
    from droopline.settings import Settings

    path = Path(os.path.abspath(out))
    external = tuple(unicodedata.normalize("NFC", name) for name in external)
    settings = Settings(
        duration=duration, overrides=overrides, external=external, pace=pace, speed=speed
    )
    scenario = settings.scenario(source)
    text = compose_text(source, scenario, settings, path.parent, subnet)
    if not force:
        refuse_to_overwrite(Path(out))
    with drafted(path) as draft:
        draft.write_text(text, encoding="utf-8")
    if not os.path.lexists(live := path.with_name(LIVE_SETTINGS.name)):
        shutil.copyfile(LIVE_SETTINGS, live)

    warnings = list(scenario.warnings)
    own = [ibr for ibr in scenario.ibrs if ibr.name not in external]
    for controller in sorted({name for ibr in own for name in users_code(ibr)}):
        if not controller_file(controller) and not controller.startswith("droopline."):
            warnings.append(f"{controller} is not in the image; name its file, as file.py:Class")
    if not find_checkout(path.parent):
        image = (
            f"{COMPILER_IMAGE} --build-arg DROOPLINE_COMPILER=1" if needs_compiler(own) else IMAGE
        )
        warnings.append(f"no Droopline source here; in a clone, run `docker build -t {image} .`")
    for warning in warnings:
        click.echo(f"droopline: warning: {warning}", err=True)
    chosen = [] if out == "compose.yaml" else ["-f", out]
    click.echo(f"Wrote {out}. Start it with: {shlex.join(['docker', 'compose', *chosen, 'up'])}")
