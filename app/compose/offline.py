"""Fetches the Linux wheels that the image is built from, on any host, into the clone's wheels/.

It is run as a script where Droopline is not installed, so it needs only Python and pip.
"""

import argparse
import platform
import subprocess
import sys
import tomllib
from pathlib import Path

_GLIBC_MINORS = range(17, 37)  # up to Debian 12's; pip takes only the tags that it is given


def fetch_wheels(clone: Path, machine: str, python: str) -> int:
    """Returns pip's exit status."""
    project = tomllib.loads((clone / "pyproject.toml").read_text("utf-8"))
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in _GLIBC_MINORS)]
    command = [
        *(sys.executable, "-m", "pip", "download", "--only-binary=:all:"),
        *(f"--platform={tag}_{machine}" for tag in reversed(tags)),
        f"--python-version={python}",
        *("--constraint=constraints.txt", "--dest=wheels"),
        *project["project"]["dependencies"],
        *project["build-system"]["requires"],
    ]
    return subprocess.run(command, cwd=clone).returncode


if __name__ == "__main__":
    own = "aarch64" if platform.machine().lower() in ("arm64", "aarch64") else "x86_64"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machine", choices=["x86_64", "aarch64"], default=own)
    parser.add_argument("--python", default="3.11", help="the base image's version of Python")
    chosen = parser.parse_args()
    sys.exit(fetch_wheels(Path(__file__).resolve().parents[2], chosen.machine, chosen.python))
