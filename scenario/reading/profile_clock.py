"""Clock times and timestamps in a profile, as seconds since its first row."""

import re
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from droopline.scenario.problems import shown

# In a heading, in place of a unit: "hh:mm", "dd/mm/yyyy hh:mm:ss", "UTC+1".
CLOCK_FORMAT = re.compile(r".*(h:mm|m:ss|yy|utc|gmt|local|iso|\b[a-z]{1,2}[sd]t\b|\bcet\b).*", re.I)

_DAY = 86_400
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MOMENT = re.compile(
    r"(?:(?P<date>\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)\d{1,4}|\d\d?[- ][a-z]{3}[- ]\d{2,4})"
    r"(?:,? |t|$))?"
    r"(?:(?P<fields>\d{1,3}(?::[0-5]\d){1,2})(?:[.,](?P<fraction>\d+))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>[a-z]{1,5})?"
    r"(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?)?",
    re.ASCII,
)
_UNIX_TIME = re.compile(
    r"(?P<seconds>[1-3]\d{9})(?:[.,]?(?P<fraction>\d{3}|\d{6}|\d{9})|[.,](\d+))?"
)


class _Moment(NamedTuple):
    date: str
    seconds: Decimal  # since midnight; in UTC, if the zone's offset is known
    zone: str


def is_clock(cell: str) -> bool:
    """Whether it is meant as a clock time or a date, well formed or not."""
    return bool(re.match(r"\d+:\d|\d+([-/.])\d+\1\d|\d+[- ][A-Za-z]{3}[- ]\d", cell))


def is_unix_time(cell: str) -> bool:
    """Of these decades, in seconds or in a thousandth, millionth or billionth of one."""
    return bool(_UNIX_TIME.fullmatch(cell))


def elapsed(cells: Mapping[int, str], written_as: str) -> list[float]:
    """`cells` are by line, and `written_as` is the format that their heading gives, if any."""
    written_as = written_as.lower()
    times: list[Decimal] = []
    moments: dict[int, _Moment] = {}
    try:
        for line, cell in cells.items():
            moments[line] = _moment(cell, written_as)
        first = next(iter(moments.values()))
        order, days = "", Decimal(0)
        for line, moment in moments.items():
            if bool(moment.date) != bool(first.date):
                raise ValueError("some rows have a date and some have none")
            if moment.zone != first.zone:
                raise ValueError("the time zone changes; give every row an offset, such as +02:00")
            if moment.date:
                order = order or _order({m.date for m in moments.values()}, written_as)
                days = Decimal(_day(moment.date, order))
            time = days * _DAY + moment.seconds
            if times and not moment.date and _DAY // 2 <= times[-1] - time <= _DAY:  # midnight
                days, time = days + 1, time + _DAY
            if times and time < times[-1]:
                raise ValueError(
                    f"{shown(cells[line])} is earlier than the row before; sort the rows or, if"
                    " the clocks went back, give every row an offset, such as +02:00"
                )
            times.append(time)
    except ValueError as error:
        raise ValueError(f"line {line}, time: {error}") from None
    return [float(time - times[0]) for time in times]


def _moment(cell: str, written_as: str) -> _Moment:
    text = " ".join(cell[:100].lower().split())
    if unix := _UNIX_TIME.fullmatch(text):
        seconds = Decimal(f"{unix['seconds']}.{unix['fraction'] or unix[3] or 0}")
        return _Moment("", seconds, "unix")
    if not (text and (match := _MOMENT.fullmatch(text))):
        raise ValueError(f"{shown(cell)} is not a time such as 13:05:00 or 2025-03-30 13:05:00")
    fields = [int(field) for field in (match["fields"] or "0:00").split(":")]
    if len(fields) == 2:  # a spreadsheet shows fractions of a second as mm:ss.0
        minutes_first = match["fraction"] or ("m:ss" in written_as and "h:" not in written_as)
        fields = [0, *fields] if minutes_first else [*fields, 0]
    hours, minutes, whole = fields
    if hours > (12 if match["half"] else 24 if match["date"] else 999):
        raise ValueError(f"{shown(cell)} has no such hour")
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"] == "p")
    zone = match["zone"] or ""
    if zone in ("z", "utc", "gmt") or match["sign"]:
        offset = 60 * int(match["hours"] or 0) + int(match["minutes"] or 0)
        zone, minutes = "utc", minutes + (offset if match["sign"] == "-" else -offset)
    seconds = 3600 * hours + 60 * minutes + Decimal(f"{whole}.{match['fraction'] or 0}")
    return _Moment(match["date"] or "", seconds, zone)


def _order(dates: set[str], written_as: str) -> str:
    """Of day, month and year, as "dmy". It is never guessed where it changes the result."""
    if stated := re.search(r"([dmy])\1+[-/.]([dmy])\2+[-/.]([dmy])\3+", written_as):
        order = "".join(stated.groups())
        if sorted(order) == ["d", "m", "y"]:
            return order
    dates = dates - {""}
    sample = min(dates)
    if re.match(r"\d{4}", sample):
        return "ymd"
    if re.search(r"[a-z.]", sample):
        return "dmy"
    readings = {}
    short_year = not re.search(r"\d{4}", sample)
    for order in ("dmy", "mdy", "ymd")[: 2 + short_year]:
        try:
            readings[order] = tuple(_day(d, order) - _day(sample, order) for d in sorted(dates))
        except ValueError:
            continue
    if len(set(readings.values())) > 1:
        raise ValueError(
            f"{shown(sample)} is ambiguous, as the day or the month may come first; say which in"
            " the heading, as 'time (dd/mm/yyyy)' or 'time (mm/dd/yyyy)'"
        )
    return next(iter(readings), "dmy")


def _day(text: str, order: str) -> int:
    parts = dict(zip(order, re.split(r"[-/. ]", text), strict=True))
    try:
        month = _MONTHS.index(parts["m"]) + 1 if parts["m"].isalpha() else int(parts["m"])
        year = int(parts["y"]) + 2000 * (len(parts["y"]) <= 2)
        return date(year, month, int(parts["d"])).toordinal()
    except ValueError:
        raise ValueError(f"there is no such date as {shown(text)}") from None
