"""The points of a sweep, from `--vary KEY=VALUES` (docs/sweeps.md)."""

import contextlib
import itertools
import math
import numbers
import os
import random
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from droopline.scenario.class_reference import ClassReference
from droopline.scenario.control import LAW_KEYS
from droopline.scenario.keys import KEYS
from droopline.scenario.problems import suggestion
from droopline.scenario.reading.overrides import split_assignment
from droopline.scenario.reading.toml import parse_toml
from droopline.scenario.units import parse_quantity

MOST_POINTS = 100_000

Point = dict[str, Any]  # dotted key to value, in SI numbers
Varied = str | tuple[str, str | Iterable[Any]]  # "KEY=VALUES", or a key and its values

_RANGE = re.compile(
    r"(?P<low>[^:/]*?\d[^:]*?)\.\.(?P<high>[^:]+)(?::(?P<count>\d+))?(?P<log>:log)?"
)
_BARE = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Axis:
    key: str
    unit: str
    values: tuple[Any, ...]  # all of them; or, if `continuous`, the two ends
    continuous: bool = False
    log: bool = False

    def at(self, share: float) -> float:
        low, high = self.values
        value = low * (high / low) ** share if self.log else low + (high - low) * share
        return round(value) if isinstance(low, int) else float(f"{value:.12g}")

    def draw(self, uniform: float) -> Any:
        if not self.continuous:
            return self.values[int(uniform * len(self.values))]
        low, high = sorted(self.values)
        if isinstance(low, int) and not self.log:  # rounding would slight the ends
            return low + int(uniform * (high - low + 1))
        return self.at(uniform)


@dataclass(frozen=True)
class Plan:
    axes: tuple[Axis, ...]
    points: list[Point]
    sampled: bool


def make_plan(varied: Iterable[Varied], samples: int | None = None, seed: int = 0) -> Plan:
    """Every combination, or `samples` random ones."""
    axes = tuple(map(_axis, varied))
    keys = [axis.key for axis in axes]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise ValueError(f"--vary {repeated[0]} is given twice")
    if not samples and (open_ended := [axis.key for axis in axes if axis.continuous]):
        raise ValueError(
            f"--vary {open_ended[0]}: a grid needs a count, as LOW..HIGH:5; or give --samples"
        )
    count = samples or math.prod(len(axis.values) for axis in axes)
    if count > MOST_POINTS:
        raise ValueError(f"the sweep has {count:,} points; the limit is {MOST_POINTS:,}")
    rows: Any = itertools.product(*(axis.values for axis in axes))
    if samples:
        generator = random.Random(seed)  # only random() is the same in every version of Python
        rows = ([axis.draw(generator.random()) for axis in axes] for _ in range(samples))
    return Plan(axes, [dict(zip(keys, row, strict=True)) for row in rows], bool(samples))


def _axis(varied: Varied) -> Axis:
    if isinstance(varied, str):
        key, text = split_assignment(varied)
        if not text.strip():
            raise ValueError(f"--vary takes KEY=VALUES, such as run.seed=1,2,3, not {varied!r}")
        varied = key, text
    key, values = str(varied[0]).strip(), varied[1]
    try:
        kind = _kind(key)
        if not isinstance(values, str):
            return Axis(key, kind.unit if kind else "", _listed(key, kind, values))
        values = values.strip()
        if kind and (unit := kind.unit):
            _refuse_half_units(re.split(r",|\.\.", values.partition(":")[0]), unit)
        found = _RANGE.fullmatch(values)
        if found and not (key.endswith(".profile") or _is_law(key)):  # a path may hold ".."
            return _range(key, kind, found)
        listed = [_value(kind, word.strip()) for word in values.split(",")]
        return Axis(key, kind.unit if kind else "", tuple(dict.fromkeys(listed)))
    except ValueError as error:
        raise ValueError(f"--vary {key}: {error}") from None


def _is_law(key: str) -> bool:
    return ".options." not in key and key.rpartition(".")[2] in LAW_KEYS


def _listed(key: str, kind: Any, given: Iterable[Any]) -> tuple[Any, ...]:
    """Python's values, read as the command reads their text, so that either resumes the other."""
    if isinstance(given, Mapping | set | frozenset) or not isinstance(given, Iterable):
        raise ValueError(f"give a list of values, not {given!r:.80}")
    listed: dict[Any, None] = {}
    classes: set[type] = set()
    for value in itertools.islice(given, MOST_POINTS + 1):
        if not (isinstance(value, type) and _is_law(key)):
            listed[_value(kind, _word(value))] = None
        elif value not in classes:
            classes.add(value)
            names = (ClassReference.to(value, f"_{n}" * (n > 1)) for n in itertools.count(1))
            listed[next(name for name in names if name not in listed)] = None
    if not 1 <= len(listed) <= MOST_POINTS:
        raise ValueError(f"give from 1 to {MOST_POINTS:,} values")
    return tuple(listed)


def _word(value: Any) -> str:
    if getattr(value, "shape", None) == ():  # numpy's scalars
        value = value.item()
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value)).strip()
    if isinstance(value, numbers.Real):
        return str(value if isinstance(value, int) else float(value)).lower()
    raise ValueError(f"a value is a number, a text or a controller's class, not {value!r:.80}")


def _kind(key: str) -> Any:
    """None for a key that the scenario gives no type."""
    table, name = key.partition(".")[0], key.rpartition(".")[2]
    if table not in KEYS:
        homes = [f"{home}.{table}" for home in ("run", "grid") if table in KEYS[home]]
        hint = f"; did you mean {homes[0]!r}?" if homes else suggestion(table, KEYS)
        raise ValueError(f"there is no table {table!r}{hint}")
    if ".options." in key:
        return None
    if name not in KEYS[table]:
        raise ValueError(f"there is no key {name!r}{suggestion(name, KEYS[table])}")
    return KEYS[table][name]


def _refuse_half_units(words: list[str], unit: str) -> None:
    """In "10,20,30us" the 10 would be seconds."""
    words = [word.strip() for word in words]
    bare = [word for word in words if _BARE.fullmatch(word) and word.strip("0.+-")]
    if bare and any(re.search(r"\d", word) and not _BARE.fullmatch(word) for word in words):
        raise ValueError(f"{bare[0]} would be in {unit}: give every value its unit, or none")


def _value(kind: Any, word: str) -> Any:
    if not word:
        raise ValueError("a value is missing between the commas")
    if kind is None:
        with contextlib.suppress(ValueError):
            value = parse_toml(f"value = {word}")["value"]
            return value if isinstance(value, int | float) and math.isfinite(value) else word
        return word
    try:
        value = kind.read(word)
    except ValueError as error:
        try:  # a number that is out of bounds makes an invalid point, not an invalid sweep
            value = int(word) if _is_whole(kind) else parse_quantity(word, kind.unit)
        except ValueError:
            raise error from None
    return "inf" if value == math.inf else value


def _is_whole(kind: Any) -> bool:
    return getattr(kind.annotation, "__origin__", None) is int


def _range(key: str, kind: Any, found: re.Match[str]) -> Axis:
    ends = [_value(kind, found[end].strip()) for end in ("low", "high")]
    if not all(type(end) in (int, float) for end in ends):
        raise ValueError("a range needs a finite number at each end")
    if not (kind and _is_whole(kind)):
        ends = [float(end) for end in ends]
    if found["log"] and min(ends) <= 0:
        raise ValueError("a logarithmic range must lie above 0")
    axis = Axis(key, kind.unit if kind else "", tuple(ends), True, bool(found["log"]))
    if found["count"] is None:
        return axis
    if not 2 <= (count := int(found["count"])) <= MOST_POINTS:
        raise ValueError(f"a range has from 2 to {MOST_POINTS:,} values, not {count}")
    values = dict.fromkeys(axis.at(n / (count - 1)) for n in range(count))
    return Axis(key, axis.unit, tuple(values), False, axis.log)
