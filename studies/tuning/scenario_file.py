"""The user's scenario as it was written, with other gains, for another folder."""

import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from droopline.scenario.control import LAW_KEYS, controller_file
from droopline.scenario.document import document_to_toml
from droopline.scenario.problems import Problems
from droopline.scenario.reading.overrides import overridden
from droopline.studies.tuning.gains import Gains

Document = dict[str, Any]


def changed(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> Document:
    problems = Problems("scenario")
    result = overridden(document, overrides, problems)
    problems.raise_errors()
    return result


def anchored(document: Mapping[str, Any], folder: Path) -> Document:
    """With the paths that were relative to that folder made absolute."""
    return _moved(document, lambda path: os.path.abspath(folder / os.path.expanduser(path.strip())))


def without(document: Document, keys: Collection[str]) -> Document:
    """With those keys of every IBR back at their defaults."""
    document = changed(document, {})
    for entry in _entries(document, "ibr_defaults", "ibr"):
        for key in keys:
            entry.pop(key, None)
        options = entry.pop("options", {})
        if options := {k: v for k, v in options.items() if f"options.{k}" not in keys}:
            entry["options"] = options
    return document


def as_overrides(gains: Gains) -> dict[str, Any]:
    return {f"ibr.{name}.{key}": v for name, own in gains.items() for key, v in own.items()}


def with_written_gains(document: Document, gains: Gains) -> Document:
    """A value that all IBRs share goes into [ibr_defaults]."""
    first, *others = gains.values()
    shared = {k: v for k, v in first.items() if all(own.get(k) == v for own in others)}
    if len(gains) < len(_entries(document, "ibr")):
        shared = {}
    rest = {name: {k: own[k] for k in own if k not in shared} for name, own in gains.items()}
    defaults = {f"ibr_defaults.{key}": value for key, value in shared.items()}
    return changed(without(document, shared), defaults | as_overrides(rest))


def text_for(document: Document, out: Path) -> str:
    """Its paths are relative to `out`, so that both can be moved together."""
    home = os.path.realpath(out.parent)
    tables = _moved(document, lambda path: os.path.relpath(path, home))
    order = sorted(tables, key=lambda table: isinstance(tables[table], list))
    try:
        return document_to_toml({table: tables[table] for table in order})
    except TypeError as error:
        raise ValueError(f"this scenario cannot be written to a file: {error}") from None


def _moved(document: Mapping[str, Any], move: Callable[[str], str]) -> Document:
    moved = changed(document, {})
    for entry in _entries(moved, "ibr_defaults", "ibr"):
        for key in LAW_KEYS:
            if isinstance(name := entry.get(key), str) and controller_file(name.strip()):
                entry[key] = move(name)
    for entry in _entries(moved, "load"):
        if isinstance(entry.get("profile"), str | os.PathLike):
            entry["profile"] = move(os.fspath(entry["profile"]))
    return moved


def _entries(document: Document, *tables: str) -> list[Document]:
    found = (document.get(table, []) for table in tables)
    return [entry for each in found for entry in (each if isinstance(each, list) else [each])]
