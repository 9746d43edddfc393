"""From a file, a case's name or a mapping to a checked Scenario. No code named in it is run."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from droopline.scenario.bundled import DEFAULT_CASE, bundled_case
from droopline.scenario.control import LAW_KEYS, controller_file, law_in_effect
from droopline.scenario.document import to_document
from droopline.scenario.model import Scenario
from droopline.scenario.nonlinear import check_nonlinear
from droopline.scenario.problems import Problems, ScenarioError, listed, shown
from droopline.scenario.reading.conversions import convert_keys
from droopline.scenario.reading.cross_checks import check_rules
from droopline.scenario.reading.likely_mistakes import warn_of_slips
from droopline.scenario.reading.loop_options import read_loop_options
from droopline.scenario.reading.overrides import overridden
from droopline.scenario.reading.profiles import read_profiles
from droopline.scenario.reading.resolve import resolve
from droopline.scenario.reading.tables import check_outline, read_tables
from droopline.scenario.reading.text import read_text
from droopline.scenario.reading.toml import parse_toml
from droopline.scenario.reading.unused_keys import warn_of_unused_keys


def load_scenario(
    source: str | os.PathLike[str] | Mapping[str, Any] | Scenario | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """Read and check a scenario, or raise a ScenarioError that lists all of its problems.

    `source` is a file, the name of a bundled case (None is the three-IBR case), a mapping shaped
    like a file, or a Scenario. `overrides` maps dotted keys, such as "run.duration",
    "load.load4.p" or "ibr.*.p_droop", to values; defaults are derived after they are applied.
    """
    document, folder, problems = read_document(source)
    check_outline(document, problems)
    tables = read_tables(overridden(document, overrides or {}, problems), problems)
    convert_keys(tables, problems)
    read_profiles(tables.arrays["load"], folder, problems)
    for ibr in tables.arrays["ibr"]:
        read_loop_options(ibr, tables.run, problems)
    check_rules(tables, problems)
    problems.raise_errors()

    for ibr in tables.arrays["ibr"]:
        for key in LAW_KEYS:
            if controller_file(name := ibr.values[key]):
                ibr.values[key] = os.path.abspath(folder / os.path.expanduser(name))
    scenario = resolve(tables)
    check_nonlinear(scenario, problems)
    problems.raise_errors()
    warn_of_slips(scenario, problems)
    warn_of_unused_keys(scenario, problems)
    return replace(scenario, warnings=tuple(problems.warnings))


def read_document(
    source: str | os.PathLike[str] | Mapping[str, Any] | Scenario | None,
) -> tuple[Mapping[str, Any], Path, Problems]:
    """A source as it was written, the folder that its paths start from, and its problems so far."""
    document: Mapping[str, Any]
    if isinstance(source, Scenario | Mapping):
        document = to_document(source) if isinstance(source, Scenario) else source
        problems, folder = Problems("scenario"), Path()
    else:
        origin = DEFAULT_CASE if source is None else os.fspath(source)
        path = bundled_case(DEFAULT_CASE) if source is None else _locate(origin)
        problems, folder = Problems(origin), path.parent
        document = parse_file(path, problems)
    return document, folder, problems


def missing_controller_files(scenario: Scenario) -> list[str]:
    """A message for each file of a controller or a loop that does not exist.

    Loading does not look, so that a run folder opens on a machine without the controller's code.
    """
    users: dict[str, list[str]] = {}
    for ibr in scenario.ibrs:
        for key, name in law_in_effect(ibr).items():
            if (file := controller_file(name)) and not os.path.isfile(file):
                users.setdefault(file, []).append(f"ibr.{ibr.name}.{key}")
    return [f"{listed(keys)}: the file {file!r} does not exist" for file, keys in users.items()]


def _locate(name: str) -> Path:
    if os.path.exists(name) and not os.path.isdir(name):
        return Path(name)
    if os.path.isdir(name):  # a run folder may well be named after its case
        inner = os.path.join(name, "scenario.toml")
        advice = f"; did you mean {inner!r}?" if os.path.isfile(inner) else ""
        try:
            return bundled_case(name)
        except ScenarioError:
            raise ScenarioError(f"{name}: is a folder, not a scenario file{advice}") from None
    return bundled_case(name, "no such file or bundled case")


def parse_file(path: Path, problems: Problems) -> dict[str, Any]:
    origin = problems.origin
    try:
        text = read_text(path, warn=partial(problems.warn, "encoding"))
    except ValueError as error:
        raise ScenarioError(f"{origin}: {error}") from None
    if not text.strip():
        raise ScenarioError(f"{origin}: is empty; `droopline cases` has files to start from")
    try:
        if text.lstrip().startswith("{"):  # what `check --json` prints
            import json

            return dict(json.loads(text))
        return parse_toml(text)
    except MemoryError:
        raise ScenarioError(f"{origin}: has too many keys and tables to fit in memory") from None
    except RecursionError:
        raise ScenarioError(f"{origin}: is nested too deeply") from None
    except ValueError as error:
        causes = _syntax_error(str(error), text), *problems.warnings  # a guessed encoding
        raise ScenarioError(f"{origin}: {'; '.join(causes)}") from None


def _syntax_error(message: str, text: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    advice = ""
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        advice = '; use straight quotes (")'
    elif re.search("[\u00a0\u202f\u200b\ufeff]", line):
        advice = "; it holds a non-breaking or invisible space"
    elif "overwrite" in message or "twice" in message:
        advice = "; this key or table is given twice"
    elif value := re.fullmatch(r"(\w{1,40}) *= *([^\"'\[{#]{1,40}?) *(#.*)?", line[:200]):
        advice = f'; text and values with a unit need quotes, as {value[1]} = "{value[2]}"'
    return f"cannot be parsed: {message[:200]}{f': {shown(line)}' if line else ''}{advice}"
