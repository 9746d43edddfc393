"""How a scenario key is declared: as a typed dataclass field, made by `key` (CONTRIBUTING.md)."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, NamedTuple, TypeVar, cast

NO_DEFAULT = object()
Getter = Callable[..., Any]  # `dict.get` on a table's valid values
Errors = Iterator[tuple[str, str]]  # the key to blame, or "" for the whole table, and the cause


_Function = TypeVar("_Function", bound=Callable[..., Any])


def cached(function: _Function) -> _Function:
    """As `functools.cache`, whose annotations refuse a dataclass itself as an argument."""
    return cast(_Function, functools.cache(function))


class Derived(NamedTuple):
    """A default that follows from other keys."""

    words: str
    value: Callable[["Known"], Any]


class Idle(NamedTuple):
    """When a key "has no effect `words`". They may name the IBR's `{law}`."""

    words: str
    holds: Callable[["Known"], Any]
    despite_users_code: bool = False  # which may otherwise read any control key


@dataclass(frozen=True)
class Key:
    meaning: str
    unit: str = ""
    default: Any = NO_DEFAULT  # a value or a Derived; with neither, the key is required
    gt: float | None = None
    ge: float | None = None
    le: float | None = None
    infinite: bool = False  # whether inf is allowed
    synonyms: Mapping[str, str] | None = None  # of a Literal's words
    loops: tuple[str, ...] = ()  # the built-in loops that own it; none for a key of them all
    idle: Idle | None = None
    later: bool = False  # added after the first release
    setpoint: bool = False  # an event may set it
    bus: bool = False  # it names one
    unless: str = ""  # keys that stand in for this required one, with spaces between
    spelled: str = ""  # in a file, if not as its field is
    attribute: str = ""  # the field's name and type, filled in by `keys_of`
    type: Any = None


def key(meaning: str, unit: str = "", default: Any = NO_DEFAULT, **details: Any) -> Any:
    """The field for a `Key` of these arguments."""
    metadata = {"key": Key(meaning, unit, default, **details)}
    if isinstance(default, dict | list):
        return field(default_factory=default.copy, metadata=metadata)
    if isinstance(default, Derived):  # released programs build Parameters without later keys
        default = None if details.get("later") else MISSING
    return field(default=MISSING if default is NO_DEFAULT else default, metadata=metadata)


@cached
def keys_of(record: Any) -> dict[str, Key]:
    """The keys that a dataclass declares, as a file spells them."""
    return {
        each.spelled or f.name: replace(each, attribute=f.name, type=f.type)
        for f in fields(record)
        if (each := f.metadata.get("key"))
    }


@cached
def constant_defaults(record: Any) -> dict[str, Any]:
    """The defaults that need no other key."""
    defaults = {name: each.default for name, each in keys_of(record).items()}
    return {n: v for n, v in defaults.items() if v is not NO_DEFAULT and not isinstance(v, Derived)}


class Known:
    """A table's keys as attributes: those given, and the defaults of the others."""

    def __init__(self, keys: Mapping[str, Key], given: Mapping[str, Any]) -> None:
        self.declared, self._given = keys, given

    def __getattr__(self, name: str) -> Any:
        if name in self._given:
            return self._given[name]
        if name not in self.declared or self.declared[name].default is NO_DEFAULT:
            raise ValueError(f"{name} is needed, and has not been given")
        return self.default_of(name)

    def default_of(self, name: str) -> Any:
        default = self.declared[name].default
        return default.value(self) if isinstance(default, Derived) else default


@dataclass(frozen=True, kw_only=True)
class Named:
    name: str = key("No two elements share one")
