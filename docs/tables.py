"""Write the docs' tables of keys from their declarations: `make docs`.

A table stands between `<!-- table: NAME -->` and `<!-- end -->`.
"""

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, get_args, get_origin

from droopline.scenario.control_keys import CONTROL_KEYS
from droopline.scenario.declaration import NO_DEFAULT, Derived, Key, keys_of
from droopline.scenario.keys import DECLARED
from droopline.scenario.loops import LOOPS
from droopline.scenario.loops.finite_set import Mpc, PlanningMpc
from droopline.scenario.model import Ibr, IbrHardware

PAGES = [Path(__file__).with_name(name) for name in ("scenario.md", "protocol.md")]


def literal(value: object) -> str:
    if isinstance(value, Derived):
        return value.words
    if isinstance(value, str | bool) or (isinstance(value, list) and value):
        return f"`{json.dumps(value)}`"
    if isinstance(value, int | float):
        return "`inf`" if value == math.inf else f"{value:g}"
    return "" if value is NO_DEFAULT else "none"


def allowed(key: Key) -> str:
    if get_origin(key.type) is Literal:
        return ", ".join(map(literal, get_args(key.type)))
    bounds = (">", key.gt), ("≥", key.ge), ("≤", key.le)
    limits = [f"{sign} {at:,}" for sign, at in bounds if at is not None]
    return ", ".join(limits + ["`inf`"] * key.infinite)


def in_words(names: Sequence[str]) -> str:
    *others, last = (f"`{name}`" for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def meaning(key: Key) -> str:
    sentences = [key.meaning]
    if key.loops:
        sentences.append("For " + in_words(key.loops))
    if key.idle:
        sentences.append("No effect " + key.idle.words.format(law="a law such as `droop_mpc`"))
    return ". ".join(sentences)


def unit(key: Key) -> str:
    return key.unit.replace("^2", "²")


def table(head: str, rows: list[list[str]]) -> str:
    lines = [" ".join(f"| {cell}".strip() for cell in row) + " |" for row in rows]
    return "\n".join([f"| {head} |", "|---" * len(rows[0]) + "|", *lines])


def key_table(keys: dict[str, Key]) -> str:
    rows = [
        [f"`{n}`", unit(k), literal(k.default), allowed(k), meaning(k)] for n, k in keys.items()
    ]
    return table("Key | Unit | Default | Allowed | Meaning", rows)


def loops() -> str:
    parts = []
    for side, declared in LOOPS.items():
        for name, loop in declared.items():
            parts += [f'#### `{side} = "{name}"`', " ".join(str(loop.__doc__).split())]
            keys = {f"options.{option}": key for option, key in keys_of(loop).items()}
            parts += [key_table(keys)] if keys else []
            alike: dict[str, list[str]] = {}
            for key, it in loop.defaults.items():
                alike.setdefault(it.words, []).append(key)
            own = [[in_words(names), words] for words, names in alike.items()]
            parts += [table("Key | Default with this loop", own)] if own else []
            if loop is Mpc:
                rows = [[f"`{key}`", it.words] for key, it in PlanningMpc.defaults.items()]
                parts += [" ".join(str(PlanningMpc.__doc__).split())]
                parts += [table("Key | Default with a `control_period` of several samples", rows)]
    return "\n\n".join(parts)


def tables() -> dict[str, str]:
    hardware = keys_of(IbrHardware)
    control = {name: key for name, key in CONTROL_KEYS.items() if name not in hardware}
    link = {name: key for name, key in keys_of(Ibr).items() if name not in hardware | control}
    groups = DECLARED | {"ibr": hardware, "control": control, "link": link}
    del groups["ibr_defaults"]
    events = groups.pop("event")
    told = [
        [f"`{name}`", unit(key), literal(key.default) if key.later else "", key.meaning]
        for name, key in CONTROL_KEYS.items()
    ]
    return {name: key_table(keys) for name, keys in groups.items()} | {
        "event": table(
            "Key | Unit | Meaning", [[f"`{n}`", unit(k), k.meaning] for n, k in events.items()]
        ),
        "loops": loops(),
        "parameters": table("Key | Unit | If not sent | Meaning", told),
    }


def current_pages() -> dict[Path, str]:
    """What each page should hold. A table without its markers is an error."""
    left = tables()
    marked = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
    pages = {
        page: marked.sub(lambda m: f"{m[1]}\n{left.pop(m[2])}\n\n{m[3]}", page.read_text("utf-8"))
        for page in PAGES
    }
    if left:
        raise ValueError(
            f"add `<!-- table: {min(left)} -->` and `<!-- end -->` to docs/scenario.md"
        )
    return pages


if __name__ == "__main__":
    for path, text in current_pages().items():
        path.write_text(text, "utf-8")
