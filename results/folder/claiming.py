"""Finds a place for a new run, without ever losing an earlier one."""

import contextlib
import fcntl
import itertools
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

# What a run and its report put in the folder; `force` removes these and nothing else.
_OURS = re.compile(
    r"(waveforms|switching|edges|state|signal-\d+)(\.\d+)?\.npy(\.tmp)?"
    r"|(summary|channels|signals)\.json(\.tmp)?"
    r"|scenario\.toml|journal\.jsonl|reserve\.tmp|report\.html"
    r"|(voltages|(output_)?currents|power_frequency|reactive_voltage|event_[1-4]|spectrum|latency"
    r"|misses)(-slide)?\.(png|svg|pdf)"
)


@contextlib.contextmanager
def new_run_folder(out: str | os.PathLike[str] | None, force: bool = False) -> Iterator[Path]:
    """`out`, or a fresh runs/DATE-TIME, which no other run can take while the block lasts.

    An earlier run stays until the recorder clears it. If the block fails, a folder made here goes.
    """
    made = out is None or not Path(out).exists()
    folder = _dated_folder() if out is None else Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"cannot make the folder {folder}: {error.strerror}") from None
    with held(folder, first=True):
        if any(folder.iterdir()):
            _require_replaceable(folder, force)
        try:
            yield folder.absolute()
        except BaseException:
            if made and not any(folder.iterdir()):
                folder.rmdir()
            raise


@contextlib.contextmanager
def held(folder: Path, first: bool = False) -> Iterator[None]:
    """Mark a run as under way there. Its processes share the mark, and it goes with the last."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        for kind in (fcntl.LOCK_EX, fcntl.LOCK_SH)[not first :]:
            try:
                fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
            except BlockingIOError:
                raise FileExistsError(
                    f"a run is under way in {folder}: stop it, or choose another --out"
                ) from None
            except OSError:  # a file system without such locks
                break
        yield
    finally:
        os.close(descriptor)


def earlier_run(folder: Path) -> list[Path]:
    """Its files."""
    return [path for path in folder.iterdir() if _OURS.fullmatch(path.name)]


def _dated_folder() -> Path:
    Path("runs").mkdir(exist_ok=True)
    stamp = time.strftime("%Y%m%d-%H%M%S")
    for suffix in itertools.chain([""], (f"-{n}" for n in itertools.count(2))):
        folder = Path("runs", stamp + suffix)
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def _require_replaceable(folder: Path, force: bool) -> None:
    if not ((folder / "summary.json").exists() and (folder / "channels.json").exists()):
        raise FileExistsError(f"{folder} is not empty: choose a new folder with --out")
    if not force:
        raise FileExistsError(
            f"{folder} holds an earlier run: choose another --out, or replace it with --force"
        )
