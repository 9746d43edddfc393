"""The files on the host that a scenario reads.

The set-up container mounts each at its own absolute path, so that paths in the scenario mean the
same there, and an edit counts at the next `up`.
"""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from droopline.controllers.hosts.compiled.loading import build_of, is_source
from droopline.scenario.control import LAW_KEYS, users_files
from droopline.scenario.model import Ibr
from droopline.scenario.problems import Problems
from droopline.scenario.reading.loading import parse_file
from droopline.scenario.reading.overrides import overridden


def anchored(overrides: Mapping[str, str]) -> dict[str, str]:
    """The same overrides, with paths that hold from any working folder."""
    result = dict(overrides)
    for dotted, value in overrides.items():
        key = "" if ".options." in dotted else dotted.strip().rpartition(".")[2]
        if key in ("profile", *LAW_KEYS):
            taken = overridden({}, {f"run.{key}": value}, Problems(dotted))["run"][key]
            result[dotted] = taken if isinstance(taken, str) else value
    return result


def input_paths(file: Path | None, overrides: Mapping[str, str], ibrs: Iterable[Ibr]) -> list[Path]:
    """For a scenario that loads. `file` is absolute, or None for a bundled case."""
    paths = {Path(value) for key, value in overrides.items() if key.strip().endswith(".profile")}
    paths = {path for path in paths if path.is_absolute()}  # the others are rows
    if file:
        problems = Problems(str(file))
        loads = overridden(parse_file(file, problems), overrides, problems).get("load", [])
        for load in loads if isinstance(loads, list) else [loads]:
            if isinstance(profile := load.get("profile"), str):
                paths.add(Path(os.path.abspath(file.parent / os.path.expanduser(profile))))
        paths.add(file)
    for ibr in ibrs:
        for code in users_files(ibr):
            paths |= {Path(code), Path(code).parent}  # the folder, for the modules beside it
        if is_source(source := Path(ibr.controller)):
            build = build_of(source, ibr.options)
            folders = [*(file.parent for file in build.files()), *build.include_dirs]
            paths |= {Path(os.path.abspath(folder)) for folder in folders}
    return sorted(paths)
