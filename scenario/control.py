"""Which law an IBR runs: a user's whole controller, or an outer loop with an inner one."""

from collections.abc import Mapping
from typing import Any

OUTER_LOOPS = ("droop",)  # each is a module of controllers/outer, and the next of inner
INNER_LOOPS = ("mpc", "pi_pwm")
SHORTHANDS = {"droop_mpc": ("droop", "mpc"), "droop_pi_pwm": ("droop", "pi_pwm")}
# The `controller` of any other pair. A node that knows of no loops refuses it.
PARTS = "parts"
LAW_KEYS = ("controller", "outer_loop", "inner_loop")


def is_users(name: str) -> bool:
    """Whether a controller or a loop is a user's class, and not built in."""
    return ":" in name


def loops_of(keys: Any) -> tuple[str, str]:
    """Of an IBR or its parameters; empty for a user's whole controller."""
    if is_users(keys.controller):
        return "", ""
    return SHORTHANDS.get(keys.controller) or (keys.outer_loop, keys.inner_loop)


def choose_law(*layers: Mapping[str, Any]) -> dict[str, str]:
    """The three law keys, from [ibr_defaults] and then an IBR's own keys.

    Within a layer, a loop replaces its half of a shorthand.
    """
    whole, (outer, inner) = "", SHORTHANDS["droop_mpc"]
    for keys in layers:
        if "controller" in keys or "outer_loop" in keys or "inner_loop" in keys:
            whole = keys["controller"] if is_users(keys.get("controller", "")) else ""
        outer, inner = SHORTHANDS.get(keys.get("controller", ""), (outer, inner))
        outer, inner = keys.get("outer_loop", outer), keys.get("inner_loop", inner)
    named = (name for name, pair in SHORTHANDS.items() if pair == (outer, inner))
    return {"controller": whole or next(named, PARTS), "outer_loop": outer, "inner_loop": inner}
