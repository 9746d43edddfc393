"""Which law an IBR runs: a user's whole controller, or an outer loop with an inner one.

An `ibr` here is anything with the three law keys as attributes, such as a node's parameters.
"""

import copy
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from droopline.scenario.class_reference import ClassReference
from droopline.scenario.declaration import Key, Known, cached, keys_of
from droopline.scenario.loops import LOOPS, Loop
from droopline.scenario.loops.finite_set import PlanningMpc
from droopline.scenario.loops.registry import is_planned

SHORTHANDS = {"droop_mpc": ("droop", "mpc"), "droop_pi_pwm": ("droop", "pi_pwm")}
# The `controller` of any other pair. A node that knows of no loops refuses it.
PARTS = "parts"
BUILT_IN: dict[str, Mapping[str, Any]] = {"controller": SHORTHANDS, **LOOPS}
LAW_KEYS = tuple(BUILT_IN)
_DEFAULT_LOOPS = dict(zip(LOOPS, SHORTHANDS["droop_mpc"], strict=True))


def is_compiled(name: str) -> bool:
    """Whether a controller is a C file, a library or an FMU. Another system's is refused later."""
    return name.lower().endswith((".c", ".so", ".fmu", ".dll", ".dylib")) and ".py:" not in name


def is_users(name: str) -> bool:
    """Whether a controller or a loop is a user's code, and not built in."""
    return ":" in name or is_compiled(name)


def controller_file(name: str) -> str | None:
    """The file of a "file.py:Class" controller or loop, or of a compiled controller."""
    if is_compiled(name):
        return name
    source = name.rpartition(":")[0]
    return source if source.endswith(".py") and not isinstance(name, ClassReference) else None


def loops_of(ibr: Any) -> tuple[str, str]:
    """Outer and inner; empty for a user's whole controller."""
    if is_users(ibr.controller):
        return "", ""
    return SHORTHANDS.get(ibr.controller) or (ibr.outer_loop, ibr.inner_loop)


def law_in_effect(ibr: Any) -> dict[str, str]:
    """The keys that name the law: `controller`, or else both loops."""
    return {key: getattr(ibr, key) for key in (LOOPS if ibr.controller == PARTS else LAW_KEYS[:1])}


def law_name(ibr: Any) -> str:
    """As "droop_mpc", or "vsm.py:Vsm with mpc"."""
    return " with ".join(map(os.path.basename, law_in_effect(ibr).values()))


def users_code(ibr: Any) -> list[str]:
    """The references to a user's classes that it runs."""
    return [name for name in law_in_effect(ibr).values() if is_users(name)]


def users_files(ibr: Any) -> list[str]:
    """The files that those name, each once."""
    return list(dict.fromkeys(filter(None, map(controller_file, users_code(ibr)))))


def implied_loops(controller: str) -> dict[str, str]:
    """The loop keys that go without saying beside this `controller`."""
    if controller == PARTS:
        return {}
    return dict(zip(LOOPS, SHORTHANDS.get(controller, _DEFAULT_LOOPS.values()), strict=True))


def choose_law(*layers: Mapping[str, Any]) -> dict[str, str]:
    """The three law keys, from [ibr_defaults] and then an IBR's own keys.

    Within a layer, a loop replaces its half of a shorthand.
    """
    whole, loops, named = "", _DEFAULT_LOOPS, _DEFAULT_LOOPS
    for keys in layers:
        controller, own = keys.get("controller", ""), {k: keys[k] for k in LOOPS if k in keys}
        if controller or own:
            whole = controller if is_users(controller) else ""
        loops = (implied_loops(controller) if controller in SHORTHANDS else loops) | own
        named = named | own
    if whole:  # loops that were named are kept, to be warned of
        return {"controller": whole, **named}
    short = (name for name in SHORTHANDS if implied_loops(name) == loops)
    return {"controller": next(short, PARTS), **loops}


def built_in_loops(ibr: Any) -> list[type[Loop]]:
    """The declarations of those of its loops that are built in."""
    sides = zip(LOOPS.values(), loops_of(ibr), strict=True)
    return [side[name] for side, name in sides if name in side]


def default_gains_loop(ibr: Any) -> str:
    """The built-in inner loop whose default gains it has.

    Loading runs no user's code, so all of that is taken for what a subclass of `FcsMpc` is.
    """
    inner = loops_of(ibr)[1]
    return inner if inner in LOOPS["inner_loop"] else "mpc"


def options_of(ibr: Any) -> dict[str, Key]:
    """The options that its built-in loops declare."""
    return {name: key for loop in built_in_loops(ibr) for name, key in keys_of(loop).items()}


@cached
def _keys_with(record: Any, *loops: Any) -> dict[str, Key]:
    """The keys of `record` with the defaults that these loops give them, and their options."""
    keys = keys_of(record)
    for loop in loops:
        own = {name: replace(keys[name], default=value) for name, value in loop.defaults.items()}
        keys = keys | own | keys_of(loop)
    return keys


def known_keys(record: type, given: Mapping[str, Any]) -> Known:
    """An IBR's keys, with the options of its built-in loops among them."""
    ibr, options = SimpleNamespace(**given), given.get("options", {})
    declared = {name: options[name] for name in options_of(ibr) if name in options}
    loops = built_in_loops(ibr)
    if default_gains_loop(ibr) == "mpc" and is_planned(
        given.get("control_period", 0), given.get("sample_time", math.inf)
    ):
        loops.append(PlanningMpc)
    return Known(_keys_with(record, *loops), {**given, **declared})


def with_defaults(record: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every key of `record`, which is an IBR or its parameters, and every option."""
    known = known_keys(record, given)
    options = copy.deepcopy(known.options) | {n: getattr(known, n) for n in options_of(known)}
    return {name: getattr(known, name) for name in keys_of(record)} | {"options": options}
