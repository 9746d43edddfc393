"""The cells of a profile's CSV file, in whichever dialect a spreadsheet wrote it."""

import csv
import io
import os
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from droopline.scenario.problems import shown
from droopline.scenario.reading.text import read_text
from droopline.scenario.units import decimal_mark, unit_scale

MAX_ROWS = 100_000
COLUMNS = {"time": "s", "p": "W", "q": "var"}

_HEADER_WITHIN = 20  # rows, to pass over a title
# "p", "P (kW)", "p [kW]", "p_kW", "p / kW", "p in kW"
_HEADING = re.compile(r"(time|t|p|q)(?:(?: in |[ _/(\[]+)([^()\[\]]*)[)\]]?)?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?![A-Z#])")  # but not a spreadsheet's #N/A or ####


class Row(NamedTuple):
    place: str
    cells: Sequence[object]  # time, p and perhaps q
    units: Sequence[str] = ("", "", "")  # of cells that have none
    decimal: str = ""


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
    picked = {}
    for line, cells in body:
        if any(cells[len(header) :]):
            raise ValueError(
                f"line {line} has more cells than the header; a number with a comma needs quotes"
            )
        picked[line] = [cells[c.position] if c.position < len(cells) else "" for c in columns]
    units = [column.unit for column in columns]
    decimal = _decimal(list(picked.values()), delimiter)
    return [Row(f"line {line}", cells, units, decimal) for line, cells in picked.items()]


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and trimmed cells, without blank rows and comments."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for record in reader:
        cells = [cell.strip() for cell in record]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not _COMMENT.match(cells[0]):
            yield reader.line_num, cells


def _heading(cell: str) -> tuple[str, str]:
    """The column that a header cell names, if any, and its unit."""
    match = _HEADING.fullmatch(" ".join(cell[:100].split()))
    if not match:
        return "", ""
    name = match[1].lower()
    return "time" if name == "t" else name, (match[2] or "").strip()


def _find_header(text: str) -> tuple[str, int, list[str]]:
    for delimiter in ",;\t|":
        for line, cells in islice(_records(text[:65536], delimiter), _HEADER_WITHIN):
            if {"time", "p"} <= {_heading(cell)[0] for cell in cells}:
                return delimiter, line, cells
    raise ValueError("needs a header that names time and p, as 'time (s), p (kW), q (kvar)'")


def _columns(header: list[str], unit_row: list[str]) -> list[_Column]:
    found: dict[str, _Column] = {}
    for position, cell in enumerate(header):
        name, unit = _heading(cell)
        if not name:
            # Passing over a misnamed q column would silently leave its load without any.
            if re.search(r"react|var\b|^q", cell, re.IGNORECASE):
                raise ValueError(f"column {shown(cell)}: reactive power must be headed q")
            continue
        if name in found:
            raise ValueError(f"has two columns for {name}")
        below = unit_row[position].strip("()[]- ") if position < len(unit_row) else ""
        try:
            if len({unit_scale(u, COLUMNS[name]) for u in (unit, below) if u}) > 1:
                raise ValueError(f"the row below gives another unit, {shown(below)}")
        except ValueError as error:
            raise ValueError(f"column {shown(cell)}: {error}") from None
        found[name] = _Column(position, unit or below)
    return [found[name] for name in COLUMNS if name in found]


def _decimal(rows: list[list[str]], delimiter: str) -> str:
    """The file's decimal mark, as `parse_quantity` takes it."""
    marks = {decimal_mark(cell) for cells in rows for cell in cells} - {""}
    if len(marks) == 1:
        return marks.pop()
    # Semicolons come from locales in which 1.500 is fifteen hundred.
    return "?" if marks or delimiter == ";" else ""
