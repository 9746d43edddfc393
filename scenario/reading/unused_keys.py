"""Warnings of keys that are set, but that nothing reads.

A key counts as set when it differs from its default, since a run folder spells out every key.
"""

from collections.abc import Iterator

from droopline.scenario import control
from droopline.scenario.control_keys import CONTROL_KEYS
from droopline.scenario.declaration import Known, keys_of
from droopline.scenario.known import known_of
from droopline.scenario.model import Ibr, Scenario
from droopline.scenario.problems import Problems, listed


def warn_of_unused_keys(scenario: Scenario, problems: Problems) -> None:
    by_event = {(f"ibr.{e.target}", key) for e in scenario.events for key in e.setpoints}
    elements = {f"{e.table}.{e.name}": e for e in scenario.elements}
    places: dict[tuple[str, str], list[str]] = {}
    for label, e in {"grid": scenario.grid, **elements, "run": scenario.run}.items():
        known = known_of(scenario, e)
        for name, why in _unread(e, known):
            if getattr(known, name) != known.default_of(name) or (label, name) in by_event:
                key = name if name in keys_of(type(e)) else f"options.{name}"
                places.setdefault((key, why), []).append(f"{label}.{key}")
    for (_, why), labels in places.items():
        problems.warn(listed(labels, most=1), f"has no effect {why.replace('`', '')}")


def _unread(element: object, known: Known) -> Iterator[tuple[str, str]]:
    """Each key that nothing reads, and why."""
    law, loops, theirs = "", set(), set()
    if isinstance(element, Ibr):
        law = control.law_name(element)
        loops = set(control.loops_of(element))
        if control.users_code(element):
            theirs = {*CONTROL_KEYS, *element.options}
    for name, key in known.declared.items():
        if name in theirs and not (key.idle and key.idle.despite_users_code):
            continue
        if key.loops and loops.isdisjoint(key.loops):
            yield name, f"on {law}"
        elif key.idle and key.idle.holds(known):
            yield name, key.idle.words.format(law=law)
