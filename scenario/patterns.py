"""Patterns that choose channels by name."""

import re
from collections.abc import Collection


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """The name itself, or all that it matches. Only * and ? are wild: a name may hold brackets."""
    if pattern in names:
        return [pattern]
    wild = re.escape(re.sub(r"\*+", "*", pattern)).replace(r"\*", ".*").replace(r"\?", ".")
    return list(filter(re.compile(wild).fullmatch, names))
