"""A hash of what a class does: its code, and the values and helpers that the code uses.

A pickle will not serve, as it holds a random identifier, the cell's name and the order of sets.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from droopline.scenario.class_parcel import CACHED_FUNCTION, own_source

_CODE = "code consts names varnames freevars argcount kwonlyargcount exceptiontable".split()  # noqa: SIM905
# Python's own records in a class, some of which appear only once it has been used.
_INCIDENTAL = {
    "__dict__", "__doc__", "__firstlineno__", "__module__", "__slotnames__", "__weakref__",
    "_abc_impl",
}  # fmt: skip


def class_digest(class_: type) -> str:
    """The same for the same definitions, in any cell of any kernel of one version of Python."""
    known: dict[int, tuple[Any, str]] = {}  # holds each thing, so that its id stays its own

    def digest(thing: Any) -> str:
        if thing is None or type(thing) in (bool, int, float, complex, str):
            return repr(thing)
        if type(thing) in (bytes, bytearray):
            return hashlib.sha256(thing).hexdigest()
        if id(thing) not in known:
            known[id(thing)] = thing, f"cycle to {getattr(thing, '__name__', '')}"
            parts = [digest(part) for part in _parts(thing)]
            content = type(thing).__name__, sorted(parts) if _is_set(thing) else parts
            known[id(thing)] = thing, hashlib.sha256(repr(content).encode()).hexdigest()
        return known[id(thing)][1]

    return digest(class_)


def _is_set(thing: Any) -> bool:
    return type(thing) in (set, frozenset)


def _parts(thing: Any) -> Any:
    if type(thing) in (list, tuple) or _is_set(thing):
        return thing
    if type(thing) is dict:
        return thing.items()
    if isinstance(thing, CodeType):
        return [getattr(thing, f"co_{name}") for name in _CODE]
    if isinstance(thing, ModuleType):
        return _module_parts(thing)
    if isinstance(thing, CACHED_FUNCTION):
        return [thing.__wrapped__]
    if isinstance(thing, type | FunctionType):
        return _definition_parts(thing)
    if isinstance(thing, CellType):
        return [] if thing == CellType() else [thing.cell_contents]
    reduce = cloudpickle.Pickler.dispatch_table.get(type(thing))
    try:
        recipe = reduce(thing) if reduce else thing.__reduce_ex__(4)
    except Exception:  # it does not travel: the worker's own import makes it
        return []
    if isinstance(recipe, str):
        return [recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _module_parts(module: ModuleType) -> list[Any]:
    """The user's own module counts with its file, and those of theirs that it has imported."""
    if not (file := own_source(module)):
        return [module.__name__]
    homes = (
        sys.modules.get(value.__module__) if isinstance(value, type | FunctionType) else value
        for value in vars(module).values()
    )
    imported = {h.__name__: h for h in homes if isinstance(h, ModuleType) and own_source(h)}
    return [Path(file).read_bytes(), sorted(imported.items())]


def _definition_parts(thing: Any) -> list[Any]:
    home = sys.modules.get(thing.__module__)
    if home and thing.__module__ != "__main__" and not own_source(home):  # a library's
        made_by_a_call = "<" in thing.__qualname__ or not hasattr(home, thing.__name__)
        if not made_by_a_call or thing.__module__ == "builtins":
            return [thing.__module__, thing.__qualname__]
    file = home if own_source(home) else None
    if isinstance(thing, type):
        members = sorted(item for item in vars(thing).items() if item[0] not in _INCIDENTAL)
        return [file, thing.__name__, thing.__bases__, members]
    used = sorted(set(_global_names(thing.__code__)) & thing.__globals__.keys())
    values = thing.__defaults__, thing.__kwdefaults__, thing.__closure__, vars(thing)
    return [file, thing.__code__, *values, {name: thing.__globals__[name] for name in used}]


def _global_names(code: CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
