"""The one-shot `setup` container of a compose file (docs/compose.md).

It alone runs as root, with no network. It gives each role a volume holding just what that role may
read, and makes a run folder that the plant can write and the host's user can delete.
Users' compose files name this module, so it cannot move.
"""

import contextlib
import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import click

from droopline.commands import _options as options
from droopline.controllers.hosts.compiled.loading import build_of, is_source
from droopline.protocol.credentials import Authority, load_authority
from droopline.results.folder.claiming import new_run_folder
from droopline.scenario import to_toml
from droopline.scenario.control import controller_file, is_compiled, law_in_effect, users_files
from droopline.scenario.model import Ibr, Scenario
from droopline.settings import load_overridden

IMAGE_USER = 10001  # uid and gid, as in the Dockerfile
PROJECT = Path("/project")  # the compose file's folder, mounted to learn who owns it
RUNS = Path("/runs")
VOLUMES = Path("/volumes")
ROLE = Path("/role")  # where each role mounts its own volume
SERVER = "server"  # the volume that the broker and the plant share
_CODE = "code", "code2"  # folders in a node's volume


def code_in_container(ibr: Ibr) -> dict[str, str]:
    """Where a node finds each file of its law, by key. It is given a C file as a library."""
    folders = _code_folders(ibr)
    return {
        key: f"{ROLE}/{folders[Path(file).parent]}/{os.path.basename(name)}"
        + ".so" * is_source(Path(file))
        for key, name in law_in_effect(ibr).items()
        if (file := controller_file(name))
    }


def _code_folders(ibr: Ibr) -> dict[Path, str]:
    """Two loops from two folders are kept apart, as their modules may share names."""
    folders = dict.fromkeys(Path(file).parent for file in users_files(ibr))
    return dict(zip(folders, _CODE, strict=False))


@click.command()
@options.scenario
@click.option("--node", "nodes", nargs=3, multiple=True, metavar="SERVICE NAME CONTROLLER")
@click.option("--loop", "loops", nargs=3, multiple=True, metavar="NAME KEY CLASS")
@click.option("--external", multiple=True, metavar="NAME")
def command(
    source: str | None,
    duration: str | None,
    overrides: dict[str, str],
    nodes: tuple[tuple[str, str, str], ...],
    loops: tuple[tuple[str, str, str], ...],
    external: tuple[str, ...],
) -> None:
    try:
        scenario = load_overridden(source, overrides, duration or None)
        written = {name: {"controller": code} if code else {} for _, name, code in nodes}
        for name, key, code in loops:
            written.setdefault(name, {})[key] = code
        _check_unchanged(scenario, written, external)
        for warning in scenario.warnings:
            click.echo(f"droopline: warning: {warning}", err=True)
        authority = _provide_servers(VOLUMES / SERVER, scenario)
        ibrs = {ibr.name: ibr for ibr in scenario.ibrs}
        for service, name, _ in nodes:
            _provide_node(VOLUMES / service, authority, ibrs[name])
        folder = _provide_run_folder(VOLUMES / SERVER / "run")
    except (ValueError, OSError) as error:
        click.echo(f"droopline: {error}", err=True)
        sys.exit(2)
    click.echo(f"droopline: results go to runs/{folder.name}")
    if scenario.steps and os.path.exists(PROJECT / "live.env"):
        click.echo("droopline: for a run to watch and steer, put `--env-file live.env` before `up`")


def _check_unchanged(
    scenario: Scenario, nodes: dict[str, dict[str, str]], external: tuple[str, ...]
) -> None:
    own = tuple(ibr for ibr in scenario.ibrs if ibr.name not in external)
    if nodes != {ibr.name: code_in_container(ibr) for ibr in own}:
        raise ValueError(
            "the scenario's IBRs or controller files are not those of the compose file:"
            " write it again with `droopline compose`"
        )


def _provide_servers(volume: Path, scenario: Scenario) -> Authority:
    """The key outlives a run, so that tokens and the page's address stay good."""
    if not (volume / "server.key").exists():
        Authority().save(volume / "server.key")
    (volume / "scenario.toml").write_text(to_toml(scenario), encoding="utf-8")
    _hand_over(volume)
    return load_authority(volume / "server.key")


def _provide_node(volume: Path, authority: Authority, ibr: Ibr) -> None:
    (volume / "node.key").unlink(missing_ok=True)
    authority.credential("node", ibr.name).save(volume / "node.key")
    for name in _CODE:
        shutil.rmtree(volume / name, ignore_errors=True)
    for folder, name in (folders := _code_folders(ibr)).items():
        if is_compiled(ibr.controller):
            _provide_compiled(ibr, volume / name)
        else:
            _copy_modules(folder, volume / name)
    for file in map(Path, users_files(ibr)):
        shutil.copyfile(file, volume / folders[file.parent] / file.name)
    _hand_over(volume)


def _provide_compiled(ibr: Ibr, target: Path) -> None:
    """What the file needs beside it: its library, or the libraries that it may link to."""
    target.mkdir()
    if is_source(file := Path(ibr.controller)):
        try:
            build_of(file, ibr.options).write(target / f"{file.name}.so")
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None
    elif file.suffix == ".so":
        for library in filter(Path.is_file, file.parent.glob("*.so*")):
            shutil.copyfile(library, target / library.name)


def _copy_modules(folder: Path, target: Path) -> None:
    """Python files alone: the rest of a user's folder may well hold keys and results."""
    target.mkdir()
    for path in folder.iterdir():
        if path.suffix == ".py" and path.is_file():
            shutil.copyfile(path, target / path.name)
        elif not path.is_symlink() and (path / "__init__.py").is_file():
            _copy_modules(path, target / path.name)


def _hand_over(volume: Path) -> None:
    for path in volume, *volume.rglob("*"):
        os.lchown(path, IMAGE_USER, IMAGE_USER)


def _granted(change: Callable[..., None], path: Path, *values: int) -> bool:
    """A folder shared from macOS, Windows or a file server may keep no owners or modes."""
    try:
        change(path, *values)
    except OSError:
        return False
    return True


def _provide_run_folder(link: Path) -> Path:
    """A new folder that `link` points to. Whoever owns a folder may delete what is in it."""
    owner = RUNS.stat()
    if owner.st_uid == 0:  # as the engine leaves a folder that it had to make
        owner = PROJECT.stat()
        _granted(os.chown, RUNS, owner.st_uid, owner.st_gid)
    if not (mode := RUNS.stat().st_mode) & 0o001:  # private, but the plant must pass through it
        opened = _granted(os.chown, RUNS, -1, IMAGE_USER)
        if not (opened and _granted(os.chmod, RUNS, mode & ~0o070 | 0o010)):
            advice = "if the plant cannot write there, run `chmod o+x runs`"
            click.echo(f"droopline: warning: runs/ is closed to other users; {advice}", err=True)
    if link.is_dir() and not any(link.iterdir()):  # no plant has used it yet
        return link.resolve()
    with contextlib.chdir(RUNS.parent), new_run_folder(None) as folder:
        _granted(os.chown, folder, owner.st_uid, IMAGE_USER)
        _granted(os.chmod, folder, 0o775 if folder.stat().st_gid == IMAGE_USER else 0o777)
    link.unlink(missing_ok=True)
    link.symlink_to(folder)
    return folder


if __name__ == "__main__":
    command()
