"""A document's tables, read key by key, so that one bad value hides no other problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from droopline.scenario.control import choose_law
from droopline.scenario.keys import DECLARED, KEYS, NAME, REQUIRED, SINGLE_TABLES, TITLE
from droopline.scenario.model import ELEMENTS, FORMAT
from droopline.scenario.problems import Problems, listed, nearest, shown

MAX_IBRS = 2000
MAX_ENTRIES = 20_000  # of any other kind


@dataclass
class Entry:
    """One table of the file."""

    table: str
    label: str  # as in an override: "run", "load.load4", "event.2"
    values: dict[str, Any] = field(default_factory=dict)  # the valid ones
    given: set[str] = field(default_factory=set)  # keys present, valid or not


@dataclass
class Tables:
    title: str
    grid: Entry
    run: Entry
    arrays: dict[str, list[Entry]]  # IBRs hold their defaults too

    @property
    def elements(self) -> list[Entry]:
        return [entry for table in ELEMENTS for entry in self.arrays[table]]


def check_outline(document: Mapping[str, Any], problems: Problems) -> None:
    """Raise at once for a document whose keys it would be pointless or slow to go through."""
    version = document.get("format", FORMAT)
    if isinstance(version, int | float) and version > FORMAT:
        problems.error(
            "format",
            f"the file has format {shown(version)}, newer than the format {FORMAT} that this"
            " Droopline reads; upgrade Droopline",
        )
    for table in (*ELEMENTS, "event"):
        entries, limit = document.get(table), MAX_IBRS if table == "ibr" else MAX_ENTRIES
        if isinstance(entries, list | tuple) and len(entries) > limit:
            problems.error(table, f"{len(entries)} entries are more than the limit of {limit}")
    problems.raise_errors()


def read_tables(document: Mapping[str, Any], problems: Problems) -> Tables:
    top_level = ["format", "title", *KEYS]
    for key in document:
        if key not in top_level:
            problems.error(str(key)[:100], "unknown key" + _advice(key, top_level, problems))
    version = document.get("format", FORMAT)
    if isinstance(version, bool) or version not in (FORMAT, str(FORMAT)):
        problems.error("format", f"must be {FORMAT}, not {shown(version)}")
    try:
        title = TITLE.read(document.get("title", ""))
    except ValueError as error:
        title = ""
        problems.error("title", str(error))

    grid, run, defaults = (
        _read_entry(table, table, document.get(table, {}), problems) for table in SINGLE_TABLES
    )
    arrays = {table: _read_array(table, document, problems) for table in (*ELEMENTS, "event")}
    for ibr in arrays["ibr"]:
        _inherit(ibr, defaults)
    if document.get("ibr", []) in ([], ()):
        problems.error("ibr", "missing; a scenario needs at least one [[ibr]]")
    for entries in ([grid], [run], *arrays.values()):
        _check_required(entries, problems)
    return Tables(title, grid, run, arrays)


def name_of(raw: object) -> str | None:
    """The name of an entry not yet read, if it has a valid one."""
    try:
        return NAME.read(raw.get("name")) if isinstance(raw, Mapping) else None
    except ValueError:
        return None


def _read_array(table: str, document: Mapping[str, Any], problems: Problems) -> list[Entry]:
    entries = document.get(table, [])
    if not isinstance(entries, list | tuple):
        problems.error(table, f"must be an array of tables; head each one [[{table}]]")
        entries = [entries] if isinstance(entries, Mapping) else []
    return [
        _read_entry(table, f"{table}.{name_of(raw) or number}", raw, problems)
        for number, raw in enumerate(entries, 1)
    ]


def _read_entry(table: str, label: str, raw: object, problems: Problems) -> Entry:
    entry, kinds = Entry(table, label), KEYS[table]
    if not isinstance(raw, Mapping):
        problems.error(label, f"must be a table of keys, not {shown(raw)}")
        entry.given.update(REQUIRED[table])
        return entry
    for key, value in raw.items():
        if key not in kinds:
            unused = [known for known in kinds if known not in raw]
            problems.error(
                f"{label}.{str(key)[:100]}", "unknown key" + _advice(key, unused, problems)
            )
            if not problems.full and (meant := nearest(key, unused)):
                entry.given.add(meant)  # one slip, one message
            continue
        entry.given.add(key)
        try:
            entry.values[key] = kinds[key].read(value)
        except ValueError as error:
            problems.error(f"{label}.{key}", str(error))
    if entry.values.get("model") == "rectifier":  # it needs no power
        entry.values.setdefault("p", 0.0)
        entry.given.add("p")
    return entry


def _advice(key: object, known: list[str], problems: Problems) -> str:
    homes = [
        f"[{table}]" if table in SINGLE_TABLES else f"[[{table}]]"
        for table, kinds in KEYS.items()
        if key in kinds
    ]
    if key in ("format", "title"):
        return "; it belongs at the top of the file, before any table"
    elsewhere = f"; it belongs in {' or '.join(homes)}" if homes else "; see docs/scenario.md"
    return problems.hint(key, known) or elsewhere


def _inherit(ibr: Entry, defaults: Entry) -> None:
    options = defaults.values.get("options", {}) | ibr.values.get("options", {})
    inherited = {key: value for key, value in defaults.values.items() if key not in ibr.given}
    ibr.values |= inherited | {"options": options} | choose_law(defaults.values, ibr.values)
    ibr.given |= defaults.given


def _check_required(entries: list[Entry], problems: Problems) -> None:
    lacking: dict[str, list[str]] = {}
    for entry in entries:
        for key in REQUIRED[entry.table]:
            if entry.given.isdisjoint([key, *DECLARED[entry.table][key].unless.split()]):
                lacking.setdefault(key, []).append(f"{entry.label}.{key}")
    for key, places in lacking.items():
        shared = entries[0].table == "ibr" and key in KEYS["ibr_defaults"]
        problems.error(listed(places), "missing" + ("; give it here or in [ibr_defaults]" * shared))
