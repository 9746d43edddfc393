"""The tables of a scenario file, and a validator for each key that is declared for them."""

import functools
from dataclasses import replace
from typing import Any, Literal, get_args, get_origin

from droopline.scenario import values
from droopline.scenario.control import BUILT_IN
from droopline.scenario.control_keys import SETPOINTS
from droopline.scenario.declaration import NO_DEFAULT, Key, keys_of
from droopline.scenario.model import (
    ACTIONS,
    DC_PROFILES,
    ELEMENTS,
    SOURCE_SETPOINTS,
    Grid,
    Ibr,
    RunSettings,
)
from droopline.scenario.values import Kind, checked

NAME = checked(values.clean_name)
TITLE = checked(lambda value: values.clean_text(value, longest=200))
SINGLE_TABLES = ("grid", "run", "ibr_defaults")
SETTABLE = [*SETPOINTS, *DC_PROFILES]  # on an IBR, by an event

DECLARED: dict[str, dict[str, Key]] = {
    "grid": keys_of(Grid),
    "run": keys_of(RunSettings),
    "ibr_defaults": {n: key for n, key in keys_of(Ibr).items() if n not in ("name", "bus")},
    **{table: keys_of(kind) for table, kind in ELEMENTS.items()},
    "event": {
        "at": Key("Time, taken to the nearest sample", "s", ge=0, type=float),
        **{
            action: Key(f"The name of one of: {', '.join(tables)}", default=None, type=str)
            for action, tables in ACTIONS.items()
        },
        **{name: keys_of(Ibr)[name] for name in SETTABLE},
        **{
            name: replace(key, meaning="A source's new value", default=None, idle=None)
            for name, key in SOURCE_SETPOINTS.items()
        },
        "inductance": Key("A source's new value", "H", None, gt=0, type=float),
        "short_circuit_ratio": Key("A source's new value", "", None, gt=0, type=float),
        "ramp": Key("Time that a source takes to reach its new values", "s", 0.0, ge=0, type=float),
    },
}
_CONVERTED = {  # into other keys, by reading/conversions.py
    ("grid", "line_voltage_rms"): Key("Instead of the phase voltage", "V", None, gt=0),
    ("load", "resistance"): Key(
        "Instead of `p` and `q`: per phase in star, or between the two phases", "ohm", None, ge=0
    ),
}
for (_table, _name), _key in _CONVERTED.items():
    DECLARED[_table] = {**DECLARED[_table], _name: replace(_key, type=float)}
REQUIRED = {
    table: [name for name, key in keys.items() if key.default is NO_DEFAULT]
    for table, keys in DECLARED.items()
}


def kind_of(key: Key) -> Kind:
    bounds = {name: at for name in ("gt", "ge", "le") if (at := getattr(key, name)) is not None}
    if key.attribute in BUILT_IN:
        return checked(functools.partial(values.law, built_in=BUILT_IN[key.attribute]))
    if key.type is float:
        return values.quantity(key.unit, infinite=key.infinite, **bounds)
    if key.type == list[list[float]]:
        first = "s" if key.unit else ""  # a time, or a harmonic's order
        return values.pairs(values.quantity(first, ge=0), values.quantity(key.unit, ge=0))
    if key.type == list[str]:
        return checked(values.patterns)
    if key.type is int:
        return values.integer(**bounds)
    if get_origin(key.type) is Literal:
        return values.choice(*get_args(key.type), **key.synonyms or {})
    # Rows are read by profiles.py, which needs the file's folder.
    others = {str: NAME, bool: Kind(bool), dict: checked(values.options), tuple: Kind(Any)}
    return others[get_origin(key.type) or key.type]


KEYS = {table: {n: kind_of(key) for n, key in keys.items()} for table, keys in DECLARED.items()}
