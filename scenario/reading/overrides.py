"""Dotted keys, such as "load.load4.p", set in a document before it is validated."""

import contextlib
import os
import tomllib
import unicodedata
from collections.abc import Mapping
from typing import Any

from droopline.scenario.control import LAW_KEYS, SHORTHANDS, controller_file
from droopline.scenario.keys import KEYS, SINGLE_TABLES
from droopline.scenario.loops import LOOPS
from droopline.scenario.problems import Problems, suggestion
from droopline.scenario.reading.tables import name_of
from droopline.scenario.reading.toml import MAX_KEY_PARTS, parse_toml

_LONGEST_KEY = 1000  # characters searched; a value may be very long


def split_assignment(text: str) -> tuple[str, str]:
    """KEY=VALUE as its two parts. Both an element's name and the value may hold "=".

    The key ends at the first "=" that follows one of its table's keys. If none does, the likeliest
    end is taken, so that the error is about the right word.
    """
    table = text.partition(".")[0].strip()
    heads = [text[:at] for at, character in enumerate(text[:_LONGEST_KEY]) if character == "="]
    named = table in KEYS and table not in SINGLE_TABLES
    whole = [head for head in heads if named and head.count(".") > 1]
    known = (h for h in whole if ".options." in h or h.rpartition(".")[2].strip() in KEYS[table])
    key = next(known, whole[0] if whole else text.partition("=")[0])
    return key, text[len(key) + 1 :]


def overridden(
    original: Mapping[str, Any], overrides: Mapping[str, Any], problems: Problems
) -> dict[str, Any]:
    document = {key: _own(value) for key, value in original.items()}
    inherited, done = {}, set()
    for dotted, value in overrides.items():
        try:
            table, _, rest = str(dotted).strip().partition(".")
            if table == "title" and not rest:
                document[table] = value
                continue
            entries, key = _find(document, table, unicodedata.normalize("NFC", rest))
            for entry in entries:
                _set(entry, key, value)
                done.add((id(entry), key))
                if key == "controller" and str(value).strip().casefold() in SHORTHANDS:
                    for side in LOOPS:  # the file's loops would win over the shorthand
                        if (id(entry), side) not in done:
                            entry.pop(side, None)
            if table == "ibr_defaults":
                inherited[dotted] = key
        except ValueError as error:
            problems.error(f"override {str(dotted)[:200]}", str(error)[:500])
    for dotted, key in inherited.items():
        ibrs = _entries(document, "ibr")
        if ibrs and all(_has(ibr, key) for ibr in ibrs):
            problems.error(
                f"override {dotted}",
                f"has no effect, as every IBR has its own {key}; use 'ibr.*.{key}'",
            )
    return document


def _own(content: Any) -> Any:
    """A copy of a table or an array of tables, deep enough to set keys in."""
    if isinstance(content, list | tuple):
        return [dict(entry) if isinstance(entry, Mapping) else entry for entry in content]
    return dict(content) if isinstance(content, Mapping) else content


def _entries(document: dict[str, Any], table: str) -> list[dict[str, Any]]:
    content = document.get(table)
    return [e for e in (content if isinstance(content, list) else [content]) if isinstance(e, dict)]


def _find(document: dict[str, Any], table: str, rest: str) -> tuple[list[dict[str, Any]], str]:
    """The tables that an override addresses, and its key within them."""
    if table not in KEYS:
        homes = [f"{home}.{table}" for home in SINGLE_TABLES if table in KEYS[home]]
        hint = f"; did you mean {homes[0]!r}?" if homes else suggestion(table, KEYS)
        raise ValueError(f"there is no table {table!r}{hint}")
    if table in SINGLE_TABLES:
        if not rest:
            raise ValueError(f"write {table}.KEY")
        document.setdefault(table, {})
        return _entries(document, table), rest
    entries = _entries(document, table)
    groups = {"*": entries} | {
        name_of(entry) or str(number): [entry] for number, entry in enumerate(entries, 1)
    }
    # A name may hold dots itself, so take the longest that fits.
    name = max((name for name in groups if rest.startswith(f"{name}.")), key=len, default=None)
    if name is not None and entries:
        return groups[name], rest[len(name) + 1 :]
    name = rest.partition(".options.")[0] if ".options." in rest else rest.rpartition(".")[0]
    if not name:
        which = "NUMBER" if table == "event" else "NAME"
        raise ValueError(f"write {table}.{which}.KEY, or {table}.*.KEY for all of them")
    if table == "event":
        raise ValueError(f"events are numbered from 1, and there are {len(entries)}")
    if not entries:
        raise ValueError(f"the scenario has no [[{table}]]")
    raise ValueError(f"no [[{table}]] is named {name!r}{suggestion(name, groups)}")


def _set(entry: dict[str, Any], key: str, value: Any) -> None:
    if key.startswith("options."):
        *parents, key = key.split(".")
        if len(parents) >= MAX_KEY_PARTS:
            raise ValueError(f"has more than {MAX_KEY_PARTS} parts")
        for parent in parents:
            if not isinstance(inner := entry.get(parent, {}), Mapping):
                raise ValueError(f"{parent} is not a table")
            entry[parent] = dict(inner)
            entry = entry[parent]
        value = _typed(value)
    elif key == "options":
        value = _typed(value)
    # A path given on a command line is relative to where the command is typed.
    elif key == "profile" and isinstance(value := _typed(value), str | os.PathLike):
        value = os.path.abspath(os.path.expanduser(value))
    elif key in LAW_KEYS and isinstance(value, str) and controller_file(value):
        value = os.path.abspath(os.path.expanduser(value.strip()))
    entry[key] = value


def _has(entry: Any, key: str) -> bool:
    if key == "options":  # merged, not replaced
        return False
    if key in LAW_KEYS and ("controller" in entry or all(side in entry for side in LOOPS)):
        return True
    for part in key.split(".")[:2]:
        if not isinstance(entry, Mapping) or part not in entry:
            return False
        entry = entry[part]
    return True


def _typed(value: Any) -> Any:
    """Text as the TOML value that it spells, for keys that have no type to go by."""
    if isinstance(value, str):
        with contextlib.suppress(tomllib.TOMLDecodeError, RecursionError):
            return parse_toml(f"value = {value}")["value"]
    return value
