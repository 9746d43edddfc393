"""The tables of a network saved by pandapower's `to_json`, read as plain data.

`pandapower.from_json` imports the modules and builds the classes that a file names, and its
guards vary by release. A network's tables need none of that, so it is never called.
"""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from droopline.scenario.problems import printable, shown
from droopline.scenario.reading.text import read_text

MAX_NETWORK_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Record:
    """One row of a table."""

    table: str
    index: Any
    cells: dict[str, Any]

    @property
    def name(self) -> str:
        name = self.cells.get("name")
        if isinstance(name, float) and name.is_integer():
            name = int(name)
        return "" if name is None else printable(" ".join(str(name).split()))[:80]

    @property
    def label(self) -> str:
        return f"{self.table} {shown(self.name or self.index)}"

    @property
    def in_service(self) -> bool:
        return bool(self.cells.get("in_service", True))

    def number(self, column: str, default: float | None = None) -> float:
        value = self.cells.get(column)
        if isinstance(value, int | float) and abs(value) < 1e30:
            return float(value)
        blank = value is None or (isinstance(value, float) and math.isnan(value))
        if blank and default is not None:
            return default
        raise ValueError(f"{self.label}: {column} must be a number, not {shown(value)}")


@dataclass(frozen=True)
class Network:
    name: str
    frequency: float
    base_power: float  # VA
    tables: dict[str, list[Record]]
    options: Record  # of the power flow, as `set_user_pf_options` saved them

    def rows(self, table: str) -> list[Record]:
        return self.tables.get(table, [])


def read_network(path: Path, warn: Callable[[str], None]) -> Network:
    """A ValueError gives the cause, without the path."""
    text = read_text(path, MAX_NETWORK_BYTES, warn)
    try:
        content = json.loads(text)
        content = _unwrapped(content) if "_object" in content else content
        tables = {
            table: _records(table, frame)
            for table, frame in content.items()
            if isinstance(frame, dict)
            and frame.get("_class") == "DataFrame"
            and not table.startswith(("res_", "_"))
        }
        if "bus" not in tables:
            raise ValueError("it has no bus table")
        options = Record("net", "user_pf_options", dict(content.get("user_pf_options") or {}))
    except (ValueError, TypeError, AttributeError, KeyError, RecursionError) as error:
        raise ValueError(f"is not a network written by pandapower.to_json: {error}") from None
    if any("p_kw" in row.cells for row in tables.get("load", [])):
        raise ValueError("is from pandapower 1; open it in a newer pandapower and save it again")
    scalars = {key: _unwrapped(content.get(key), False) for key in ("name", "f_hz", "sn_mva")}
    net = Record("net", "net", scalars)
    frequency, base_power = net.number("f_hz", 50.0), 1e6 * net.number("sn_mva", 1.0)
    return Network(net.name, frequency, base_power, tables, options)


def _unwrapped(value: Any, holds_json: bool = True) -> Any:
    """What pandapower's {"_module", "_class", "_object"} wrapper holds."""
    inner = value.get("_object") if isinstance(value, dict) else value
    return json.loads(inner) if holds_json and isinstance(inner, str) else inner


def _records(table: str, frame: dict[str, Any]) -> list[Record]:
    content, table = _unwrapped(frame), printable(table)
    if frame.get("orient", "split") == "split":
        rows = [dict(zip(content["columns"], row, strict=False)) for row in content["data"]]
        indices = content["index"]
    else:  # by columns, as for a table with several index levels
        indices = list(next(iter(content.values()), ()))
        rows = [{column: cells[index] for column, cells in content.items()} for index in indices]
    return [Record(table, index, row) for index, row in zip(indices, rows, strict=False)]
