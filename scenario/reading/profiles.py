"""Load profiles: rows of time, p and optionally q, inline or in a CSV file."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from droopline.scenario.problems import Problems, shown
from droopline.scenario.reading.profile_csv import COLUMNS, MAX_ROWS, Row, read_csv
from droopline.scenario.reading.tables import Entry
from droopline.scenario.units import parse_quantity
from droopline.scenario.values import in_range

Profile = tuple[tuple[float, float, float], ...]


def read_profiles(loads: list[Entry], folder: Path, problems: Problems) -> None:
    """Replace each load's `profile` with its rows, and its p and q with those at time 0."""
    total, first_clock = 0, ""
    for load in loads:
        if "profile" not in load.values:
            continue
        key, source = f"{load.label}.profile", load.values.pop("profile")
        is_file = isinstance(source, str | os.PathLike)
        where = f"{os.fspath(source)[:200]}: " if is_file else ""
        try:
            rows = read_csv(folder / os.path.expanduser(source)) if is_file else _inline(source)
        except ValueError as error:
            problems.error(key, f"{where}{error}")
            continue
        if (total := total + len(rows)) > MAX_ROWS:
            problems.error(key, f"the profiles have more than the limit of {MAX_ROWS} rows in all")
            return
        if rows and (clock := rows[0].clock):
            first_clock = first_clock or clock
            if clock != first_clock:
                problems.warn(
                    key,
                    f"starts at {shown(clock)}, and another profile at {shown(first_clock)};"
                    " the first row of each is time 0",
                )
        signed = ("p", "q") if load.values.get("model") == "power" else ("q",)
        profile, causes = _numbers(rows, load.values.get("q", 0.0), signed)
        for cause in causes:
            problems.error(key, where + cause)
        if profile and not causes:
            _adopt(load, profile, problems)
        elif not rows and "p" not in load.given:
            problems.error(f"{load.label}.p", "missing, and the profile has no rows")


def _inline(source: Any) -> list[Row]:
    source = source.tolist() if hasattr(source, "tolist") else source
    if not isinstance(source, list | tuple):
        raise ValueError(f"must be a CSV file's name or rows of [time, p, q], not {shown(source)}")
    for number, row in enumerate(source, 1):
        if not isinstance(row, list | tuple) or len(row) not in (2, 3):
            raise ValueError(f"row {number} must be [time, p] or [time, p, q], not {shown(row)}")
    return [Row(f"row {number}", row) for number, row in enumerate(source[: MAX_ROWS + 1], 1)]


def _numbers(
    rows: Iterable[Row], constant_q: float, signed: tuple[str, ...]
) -> tuple[Profile, list[str]]:
    profile: list[tuple[float, float, float]] = []
    causes = []
    for row in rows:
        values = {"q": constant_q}
        for (column, unit), cell, bare in zip(COLUMNS.items(), row.cells, row.units, strict=False):
            try:
                number = in_range(parse_quantity(cell, unit, decimal=row.decimal, bare_unit=bare))
                if number < 0 and column not in signed:
                    unless = '; generation needs model = "power"' * (column == "p")
                    raise ValueError(f"must be at least 0, not {shown(cell)}{unless}")
                values[column] = number
            except ValueError as error:
                causes.append(f"{row.place}, {column}: {error}")
        if len(values) == len(COLUMNS):
            if profile and values["time"] < profile[-1][0]:
                causes.append(f"{row.place}, time: is earlier than the row before")
            profile.append((values["time"], values["p"], values["q"]))
        if len(causes) >= 10:
            return (), [*causes, f"not read beyond {row.place}"]
    return tuple(profile), causes


def _adopt(load: Entry, profile: Profile, problems: Problems) -> None:
    # Held before the first row; of several rows at time 0, the last one holds.
    _, p, q = next((row for row in reversed(profile) if row[0] == 0), profile[0])
    for key, value in (("p", p), ("q", q)):
        if load.values.get(key, value) != value:
            problems.warn(f"{load.label}.{key}", "has no effect, as the profile gives it")
    load.values |= {"profile": profile, "p": p, "q": q}
