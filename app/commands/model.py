from pathlib import Path

import click


@click.command("model")
@click.argument("file", required=False, type=click.Path(exists=True, dir_okay=False))
@click.option("--out", metavar="FILE", help="Also write a starting scenario here.")
@click.option("--force", is_flag=True, help="Replace that file if it exists.")
@click.option("--source", multiple=True, metavar="FILE.c", help="Compile this along with FILE.c.")
@click.option("--include-dir", is_flag=True, help="Only print the folder that holds droopline.h.")
def command(
    file: str | None, out: str | None, force: bool, source: tuple[str, ...], include_dir: bool
) -> None:
    """List the ports of an FMU or an IEEE/CIGRE model, and write a scenario for it.

    An FMU is only read. A C file is compiled, and a library is loaded, which runs its code.
    """
    import os

    from droopline.controllers.hosts.compiled.compiler import INCLUDE
    from droopline.controllers.hosts.compiled.loading import describe
    from droopline.controllers.hosts.compiled.starter import listing, starting_scenario
    from droopline.results.files import drafted, refuse_to_overwrite

    if include_dir:
        click.echo(INCLUDE)
        return
    if not file:
        raise click.UsageError("name a .fmu, .so or .c file")
    if out and not force:
        refuse_to_overwrite(Path(out))
    path = Path(file).absolute()
    sources = [os.path.relpath(each, path.parent) for each in source]
    model = describe(path, {"build": {"sources": sources}})
    click.echo(listing(model))
    if out:
        name = os.path.relpath(path, Path(out).absolute().parent)
        with drafted(Path(out)) as draft:
            draft.write_text(starting_scenario(model, name, sources), encoding="utf-8")
        click.echo(f"Wrote {out}. Check its wiring, and then: droopline run {out}")
