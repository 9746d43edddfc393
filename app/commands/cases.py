"""`droopline cases`: list, print or copy the bundled cases."""

from pathlib import Path

import click


@click.command("cases")
@click.argument("name", required=False)
@click.argument("file", required=False, type=click.Path(path_type=Path))
def command(name: str | None, file: Path | None) -> None:
    """List the bundled cases, print one, or copy it to FILE."""
    import tomllib

    from droopline.scenario.bundled import bundled_case, bundled_cases
    from droopline.scenario.reading.text import write_new

    if name is None:
        cases = bundled_cases()
        width = max(map(len, cases))
        for case, path in cases.items():
            click.echo(f"{case:{width}}  {tomllib.loads(path.read_text('utf-8')).get('title', '')}")
        return
    text = bundled_case(name).read_text("utf-8")
    if file is None:
        click.echo(text, nl=False)
        return
    file = file / f"{name}.toml" if file.is_dir() else file
    write_new(file, text)
    click.echo(f"Wrote {file}")
