"""Compiled libraries and unpacked FMUs, kept by what they were made from."""

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

_KEPT_S = 30 * 86400  # since its last use


def cached(key: str, fill: Callable[[Path], None]) -> Path:
    """The folder that `fill` has filled. It appears whole, so that many processes may race."""
    root = _root()
    entry = root / key
    if not entry.is_dir():
        with tempfile.TemporaryDirectory(dir=root) as scratch:
            (made := Path(scratch, key)).mkdir()
            fill(made)
            try:
                made.rename(entry)
            except OSError:
                if not entry.is_dir():
                    raise
        _prune(root)
    os.utime(entry)
    return entry


def _root() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(home, "droopline", "compiled").absolute()
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"{error}; set XDG_CACHE_HOME to a folder that can be written") from None
    return root


def _prune(root: Path) -> None:
    for entry in root.iterdir():
        with contextlib.suppress(OSError):
            if entry.stat().st_mtime < time.time() - _KEPT_S:
                shutil.rmtree(entry)
