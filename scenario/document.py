"""A Scenario written out, with the keys of a file. Either form loads back to an equal one."""

import math
from collections.abc import Mapping
from typing import Any

from droopline.scenario.control import PARTS
from droopline.scenario.known import needed_keys
from droopline.scenario.model import ELEMENTS, FORMAT, Scenario

# Left out when empty, since a stored sweep's fingerprints were taken without them.
_LATER_TABLES = "source", "transformer"


def to_document(scenario: Scenario) -> dict[str, Any]:
    """Every key resolved, in SI numbers, fit for JSON: infinity is the string "inf"."""
    return {
        "format": FORMAT,
        "title": scenario.title,
        "grid": _table(scenario, scenario.grid),
        "run": _table(scenario, scenario.run),
        **{
            table: [_table(scenario, e) for e in getattr(scenario, f"{table}s")]
            for table in ELEMENTS
            if table not in _LATER_TABLES or getattr(scenario, f"{table}s")
        },
        "event": [
            {"at": e.at, e.action: e.target, **_finite(e.setpoints)}
            | ({"ramp": e.ramp} if e.ramp else {})
            for e in scenario.events
        ],
    }


def to_toml(scenario: Scenario) -> str:
    """A scenario file that stands alone, but for the code of a user's controller."""
    return document_to_toml(to_document(scenario))


def document_to_toml(document: Mapping[str, Any]) -> str:
    """TOML with every element under a header of its own, where tomli-w would inline short ones."""
    import tomli_w

    scalars = {key: v for key, v in document.items() if not isinstance(v, dict | list)}
    sections = [tomli_w.dumps(scalars)]
    for table, content in document.items():
        if isinstance(content, dict):
            sections.append(tomli_w.dumps({table: content}))
        elif isinstance(content, list):
            for entry in content:
                keys = {key: v for key, v in entry.items() if v != {}}
                rows = None if isinstance(keys.get("profile"), str) else keys.pop("profile", None)
                text = tomli_w.dumps({table: keys}).replace(f"[{table}]", f"[[{table}]]", 1)
                if rows:
                    text += "profile = [\n" + "".join(f"    {list(row)},\n" for row in rows) + "]\n"
                sections.append(text)
    return "\n".join(sections)


def _finite(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: "inf" if value == math.inf else value for key, value in keys.items()}


def _table(scenario: Scenario, record: Any) -> dict[str, Any]:
    table = _finite(needed_keys(scenario, record))
    if "profile" in table:
        table["profile"] = [[float(number) for number in row] for row in table["profile"]]
    if table.get("controller") == PARTS:  # its loops say so
        del table["controller"]
    return table
