"""Stand-ins for what an image build downloads: a base image, and a folder of wheels."""

import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

_PROGRAMS = ["/bin/sh", *(f"/usr/bin/{name}" for name in ("cat", "find", "ls", "readlink", "rm"))]
_COMPILER = re.compile(
    r"gcc(-\d+)?(-\w+-linux-gnu)?|cpp-\d+(-\w+-linux-gnu)?|libgcc-\d+-dev|libgcc-s1"
    r"|binutils(-\w+-linux-gnu)?|libc6(-dev)?|libcrypt-dev|linux-libc-dev|libstdc\+\+6"
)
_UNNEEDED = re.compile(r"/usr/share/|/gconv/|lto1$|lto-dump|san\.(a|so)|-(gold|dwp|gp-.*)$")


def _output(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=120).stdout


def _python_files():
    stdlib = Path(sysconfig.get_path("stdlib"))
    yield from Path(sysconfig.get_config_var("INCLUDEPY")).rglob("*")
    for path in stdlib.iterdir():
        if not re.match("site-packages|test$|config-|idlelib|ensurepip", path.name):
            yield from (part for part in [path, *path.rglob("*")] if ".opt-" not in part.name)


def _with_links(path):
    """The file under its real folder, and whatever it links to."""
    path = Path(os.path.realpath(path.parent), path.name)
    yield path
    if path.is_symlink() and path.exists():
        yield from _with_links(path.parent / path.readlink())


def write_base(archive):
    """A root file system of this Debian-like host's own Python, pip, shell and C compiler."""
    installed = _output("dpkg-query", "-W", "-f", "${Package}\n").split()
    listed = _output("dpkg-query", "-L", *filter(_COMPILER.fullmatch, installed)).splitlines()
    python = Path(sys.executable).resolve()
    files = {Path(name) for name in listed + _PROGRAMS if not _UNNEEDED.search(name)}
    files = {path for path in files | {python, *_python_files()} if path.is_file()}
    programs = [path for path in files if os.access(path, os.X_OK) or path.suffix == ".so"]
    files |= set(map(Path, re.findall(r"\t(?:\S+ => )?(/\S+) \(", _output("ldd", *programs))))
    files = {part for path in files for part in _with_links(path)}
    files |= {path for path in map(Path, ["/bin", "/lib", "/lib64"]) if path.is_symlink()}

    extra = archive.with_suffix("")
    for folder in "tmp", "usr/local/bin":
        (extra / folder).mkdir(parents=True)
    (extra / "usr/local/bin/python3").symlink_to(python)
    (extra / "tmp").chmod(0o1777)
    # Optimizing takes most of a build's time, and changes no bit of a result.
    (extra / "usr/local/bin/gcc").write_text('#!/bin/sh\nexec /usr/bin/gcc "$@" -O0\n')
    (extra / "usr/local/bin/gcc").chmod(0o755)
    (extra / "usr/local/bin/cc").symlink_to("/usr/bin/gcc")
    tar = ["tar", "--file", archive, "--mode=go+rX", "--owner=0", "--group=0"]
    names = "\n".join(str(path)[1:] for path in sorted(files))
    subprocess.run([*tar, "-c", "-C", "/", "-T", "-"], input=names.encode(), check=True)
    subprocess.run([*tar, "-r", "-C", extra, "tmp", "usr/local/bin"], check=True)
    site = _output(python, "-c", "import site; print(site.getsitepackages()[0][1:])").strip()
    pip = Path(importlib.util.find_spec("pip").origin).parent
    subprocess.run([*tar, "-r", "-C", pip.parent, f"--xform=s,^,{site}/,", "pip"], check=True)


def download_wheels(clone):
    """By the manual's recipe."""
    python = f"--python={sysconfig.get_python_version()}"
    command = [sys.executable, clone / "app" / "compose" / "offline.py", python]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
