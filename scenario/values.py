"""The kinds of value that a key can hold, each validated by pydantic."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from droopline.scenario.class_reference import ClassReference
from droopline.scenario.control import SHORTHANDS, controller_file, is_compiled
from droopline.scenario.problems import shown, suggestion
from droopline.scenario.reading.toml import parse_toml
from droopline.scenario.units import parse_quantity

MAX_NAME_LENGTH = 100
MAX_PAIRS = 1000
# Far outside any circuit, and far enough inside a float's range that products stay finite.
SMALLEST, LARGEST = 1e-30, 1e15

_JOINERS = "\u200c\u200d"  # invisible, but part of Persian and Indic spelling
_BOUNDS = {"gt": "above", "ge": "at least", "le": "at most"}


@dataclass
class Kind:
    annotation: Any
    unit: str = ""

    @cached_property
    def _adapter(self) -> TypeAdapter[Any]:
        return TypeAdapter(self.annotation)

    def read(self, value: object) -> Any:
        """The clean value, or a ValueError with the cause."""
        try:
            return self._adapter.validate_python(value)
        except ValidationError as error:
            detail = error.errors()[0]
        context = detail.get("ctx", {})
        if "error" in context:
            raise ValueError(str(context["error"]))
        cause = detail["msg"].replace("Input should", "must").split(", unable")[0]
        for bound, words in _BOUNDS.items():
            if bound in context:
                limit = context[bound]
                cause = f"must be {words} {limit if isinstance(limit, int) else f'{limit:g}'}"
        raise ValueError(f"{cause.replace('a valid boolean', 'true or false')}, not {shown(value)}")


def checked(function: Callable[[Any], Any]) -> Kind:
    return Kind(Annotated[Any, BeforeValidator(function)])


def quantity(unit: str, *, infinite: bool = False, **bounds: Any) -> Kind:
    def parse(value: object) -> float:
        number = parse_quantity(value, unit)
        return number if infinite and number == math.inf else in_range(number)

    return Kind(Annotated[float, Field(**bounds), BeforeValidator(parse)], unit)


def pairs(first: Kind, second: Kind) -> Kind:
    def read(rows: object) -> list[list[float]]:
        if isinstance(rows, str):  # as in an override
            rows = parse_toml(f"rows = {rows}")["rows"]
        if not (isinstance(rows, list | tuple) and len(rows) <= MAX_PAIRS) or not all(
            isinstance(row, list | tuple) and len(row) == 2 for row in rows
        ):
            raise ValueError(f"must be up to {MAX_PAIRS} pairs, as [[1, 2]], not {shown(rows)}")
        return [[first.read(row[0]), second.read(row[1])] for row in rows]

    return checked(read)


def patterns(value: object) -> list[str]:
    if isinstance(value, str):  # as in an override
        value = parse_toml(f"all = {value}")["all"] if re.match(r"\[\s*[\"'\]]", value) else [value]
    if not isinstance(value, list | tuple):
        raise ValueError(f'must be names or patterns, as ["bus1.v_*"], not {shown(value)}')
    return [clean_text(pattern, 2 * MAX_NAME_LENGTH) for pattern in value]


def in_range(number: float) -> float:
    if math.isinf(number):
        raise ValueError("must be finite")
    if number and not SMALLEST <= abs(number) <= LARGEST:
        raise ValueError(f"{number:g} is outside the range of {SMALLEST:g} to {LARGEST:g}")
    return number


def integer(**bounds: Any) -> Kind:
    def refuse_flags(value: object) -> object:
        if isinstance(value, bool):
            raise ValueError("must be a whole number, not true or false")
        return int(value) if isinstance(value, numbers.Integral) else value

    return Kind(Annotated[int, Field(**bounds), BeforeValidator(refuse_flags)])


def choice(*words: str, **synonyms: str) -> Kind:
    def fold(value: object) -> object:
        word = value.strip().casefold() if isinstance(value, str) else None
        return value if word is None else synonyms.get(word, word)

    literal: Any = Literal
    return Kind(Annotated[literal[words], BeforeValidator(fold)])


def clean_text(value: object, longest: int = MAX_NAME_LENGTH) -> str:
    """Text in NFC with plain spaces and none at the ends, so that what looks alike is alike."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        value = shown(int(value))  # bus = 1
    if not isinstance(value, str):
        raise ValueError(f"must be text in quotes, not {shown(value)}")
    text = unicodedata.normalize("NFC", value[: 4 * longest + 4])
    if len(text) > longest:
        raise ValueError(f"is longer than the limit of {longest} characters")
    text = "".join(" " if unicodedata.category(c) == "Zs" else c for c in text).strip(" ")
    for character in text:
        if not character.isprintable() and character not in _JOINERS:
            raise ValueError(f"holds the control or invisible character U+{ord(character):04X}")
    return text


def clean_name(value: object) -> str:
    name = clean_text(value)
    if not name.strip(_JOINERS):
        raise ValueError("must not be empty")
    return name


def law(value: object, built_in: Collection[str]) -> str:
    """A controller or a loop."""
    if isinstance(value, type | ClassReference):
        return ClassReference.to(value) if isinstance(value, type) else value
    text = value.strip() if isinstance(value, str) else ""
    if text.casefold() in built_in:
        return text.casefold()
    source, _, name = text.rpartition(":")
    is_file = controller_file(text) and len(text) < 4096 and not re.search(r"[\0-\x1f]", text)
    if is_file and is_compiled(text):
        if SHORTHANDS.keys().isdisjoint(built_in):
            raise ValueError("compiled code is a whole controller: name it as `controller`")
        return text
    if name.isidentifier() and (is_file or all(map(str.isidentifier, source.split(".")))):
        return text
    files = "" if SHORTHANDS.keys().isdisjoint(built_in) else " a .c, .so or .fmu file,"
    raise ValueError(
        f"must be {', '.join(map(repr, built_in))},{files} 'file.py:Class' or"
        f" 'package.module:Class', not {shown(value)}{suggestion(text, built_in)}"
    )


def options(value: object) -> Any:
    if not isinstance(value, Mapping):
        raise ValueError(f"must be a table, as {{ gain = 2 }}, not {shown(value)}")
    return _plain(value, depth=0)


def _plain(value: object, depth: int) -> Any:
    """A copy that TOML, JSON and msgpack all carry unchanged."""
    if depth > 8:
        raise ValueError("is nested more than 8 deep")
    if isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Integral):
        if abs(int(value)) < 2**63:
            return int(value)
    elif isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    elif isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    elif isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _plain(item, depth + 1) for key, item in value.items()}
    raise ValueError(
        f"may hold text, finite numbers, true, false, arrays and tables, not {shown(value)}"
    )
