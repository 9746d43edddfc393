"""The cells of a profile's CSV file, in whichever dialect a spreadsheet wrote it."""

import csv
import io
import os
import re
from collections.abc import Iterator, Sequence
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

from droopline.scenario.problems import shown
from droopline.scenario.reading.profile_clock import CLOCK_FORMAT, elapsed, is_clock, is_unix_time
from droopline.scenario.reading.text import read_text
from droopline.scenario.units import decimal_mark, unit_scale

MAX_ROWS = 100_000
COLUMNS = {"time": "s", "p": "W", "q": "var"}

_HEADER_WITHIN = 20  # rows, to pass over a title
_TIMES = ("time", "stamp", "date")  # the first of these that a file has gives its times
_SHORT_NAMES = {"time": "time|t", "p": "p", "q": "q"}
_LONG_NAMES = {
    "stamp": "time ?stamp|date ?(?:[/&-]|and)? ?time|zeitstempel",
    "date": "date|datum",
    "time": "time of day|(?:elapsed|local|clock) time|(?:uhr)?zeit",
    "p": "(?:total )?(?:(?:active|real) ?)?power(?! ?factor)(?: total)?|(?:wirk)?leistung",
    "q": "(?:total )?reactive ?power(?: total)?|blindleistung",
}
# After a name: " (kW)", " [kW]", "_kW", " / kW", " in kW"
_UNIT = r"(?:(?: in |[ /(\[]+)([^()\[\]]*)[)\]]?)?"
_MEGA = {"_mw": "MW", "_mvar": "Mvar"}  # as pandapower and its like name their columns
_COMMENT = re.compile(r"#(?![A-Z#])")  # but not a spreadsheet's #N/A or ####


class Row(NamedTuple):
    place: str
    cells: Sequence[object]  # time, p and perhaps q
    units: Sequence[str] = ("", "", "")  # of cells that have none
    decimal: str = ""
    clock: str = ""  # the time as it was written, if the row's is counted from the first row's


class _Column(NamedTuple):
    position: int
    unit: str


def read_csv(path: Path) -> list[Row]:
    if not os.path.isfile(path):  # nor a pipe or a device, which might never end
        raise ValueError(f"there is no such file as {os.path.abspath(path)[:300]}")
    text = read_text(path)
    try:
        delimiter, header_line, header = _find_header(text)
        after = (record for record in _records(text, delimiter) if record[0] > header_line)
        body = list(islice(after, MAX_ROWS + 2))
    except csv.Error as error:
        raise ValueError(f"is not CSV: {error}") from None
    body = [(line, cells) for line, cells in body if cells != header]
    has_unit_row = bool(body) and not any(c.isdigit() for cell in body[0][1] for c in cell)
    columns = _columns(header, body.pop(0)[1] if has_unit_row else [])
    if not body:
        raise ValueError("has no rows under its header")
    for line, cells in body:
        if any(cells[len(header) :]):
            raise ValueError(
                f"line {line} has more cells than the header; a number with a comma needs quotes"
            )
    texts = {
        name: {line: "".join(cells[c.position : c.position + 1]) for line, cells in body}
        for name, c in columns.items()
    }
    timing = next(name for name in _TIMES if name in columns)
    clock = _clock_cells(timing, columns[timing].unit, texts)
    names = [timing, *(name for name in ("p", "q") if name in columns)]
    units = [columns[name].unit for name in names]
    decimal = _decimal([list(texts[name].values()) for name in names[bool(clock) :]], delimiter)
    written_as = " ".join(c.unit for name, c in columns.items() if name not in ("p", "q"))
    times = elapsed(clock, written_as) if clock else list(texts[timing].values())
    return [
        Row(
            f"line {line}",
            [time, *(texts[name][line] for name in names[1:])],
            units,
            decimal,
            clock.get(line, ""),
        )
        for (line, _), time in zip(body, times, strict=True)
    ]


def _clock_cells(name: str, unit: str, texts: dict[str, dict[int, str]]) -> dict[int, str]:
    """By line, each with its date if that has a column. Empty if the times are plain numbers."""
    cells = texts[name]
    line, first = next(iter(cells.items()))
    if is_clock(first):
        if first.count(":") == 1 and unit in ("s", "min"):
            raise ValueError(f"line {line}, time: head {shown(first)} with (hh:mm) or (mm:ss)")
        if name != "date" and "date" in texts and re.match(r"\d+:", first):
            return {line: f"{texts['date'][line]} {cell}".strip() for line, cell in cells.items()}
        return cells
    if name != "time" and is_unix_time(first):
        return cells
    if CLOCK_FORMAT.fullmatch(unit) or (name != "time" and not unit):
        # A spreadsheet's day numbers would pass for seconds.
        raise ValueError(
            f"line {line}, time: {shown(first)} is not a clock time or a timestamp;"
            " for plain numbers, head the column 'time (s)'"
        )
    return {}


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and trimmed cells, without blank rows and comments."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for record in reader:
        cells = [cell.strip() for cell in record]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not _COMMENT.match(cells[0]):
            yield reader.line_num, cells


def _heading(cell: str, names: dict[str, str]) -> tuple[str, str]:
    """The column that a header cell names, if any, and its unit."""
    text = " ".join(cell[:100].replace("_", " ").split())
    for name, pattern in names.items():
        if match := re.fullmatch(f"(?:{pattern}){_UNIT}", text, re.IGNORECASE):
            unit = (match[1] or "").strip()
            return name, _MEGA.get(f"_{unit}", unit) if cell.endswith(f"_{unit}") else unit
    return "", ""


def _headings(cells: list[str]) -> list[tuple[str, str]]:
    """Beside plain `time` and `p`, a column such as "Power (kVA)" is only a remark."""
    short = [_heading(cell, _SHORT_NAMES) for cell in cells]
    long = [_heading(cell, _LONG_NAMES) for cell in cells]
    plain = {name for (name, _), other in zip(short, long, strict=True) if not other[0]}
    if {"time", "p"} <= plain:
        return [
            a if a[0] in ("q", "date") else ("", "") if a[0] else b
            for a, b in zip(long, short, strict=True)
        ]
    return [a if a[0] else b for a, b in zip(long, short, strict=True)]


def _find_header(text: str) -> tuple[str, int, list[str]]:
    # A title may read "Date, Power", so a header of plain names anywhere comes first.
    for plain, delimiter in product((True, False), ",;\t|"):
        for line, cells in islice(_records(text[:65536], delimiter), _HEADER_WITHIN):
            found = [_heading(cell, _SHORT_NAMES) for cell in cells] if plain else _headings(cells)
            names = {name for name, _ in found}
            if "p" in names and names.intersection(_TIMES):
                return delimiter, line, cells
    raise ValueError(
        "needs a header that names time and p, as 'time (s), p (kW), q (kvar)'"
        " or 'Timestamp, Active power [kW]'"
    )


def _columns(header: list[str], unit_row: list[str]) -> dict[str, _Column]:
    found: dict[str, _Column] = {}
    for position, (cell, (name, unit)) in enumerate(zip(header, _headings(header), strict=True)):
        if not name:
            # Passing over a misnamed q column would silently leave its load without any.
            if re.search(r"react|var\b|^q", cell, re.IGNORECASE):
                raise ValueError(
                    f"column {shown(cell)}: reactive power must be headed q or Reactive power"
                )
            continue
        if name == "date" and name in found:
            continue
        if name in found or {name, *found} >= {"time", "stamp"}:
            raise ValueError(f"has two columns for {name.replace('stamp', 'time')}")
        below = unit_row[position].strip("()[]- ") if position < len(unit_row) else ""
        units = [u for u in (unit, below) if u]
        if name not in ("p", "q"):
            units = [u for u in units if name != "date" and not CLOCK_FORMAT.fullmatch(u)]
        try:
            if len({unit_scale(u, COLUMNS.get(name, "s")) for u in units}) > 1:
                raise ValueError(f"the row below gives another unit, {shown(below)}")
        except ValueError as error:
            raise ValueError(f"column {shown(cell)}: {error}") from None
        found[name] = _Column(position, unit or below)
    return found


def _decimal(columns: list[list[str]], delimiter: str) -> str:
    """The file's decimal mark, as `parse_quantity` takes it."""
    marks = {decimal_mark(cell) for cells in columns for cell in cells} - {""}
    if len(marks) == 1:
        return marks.pop()
    # Semicolons come from locales in which 1.500 is fifteen hundred.
    return "?" if marks or delimiter == ";" else ""
