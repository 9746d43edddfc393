"""Which buses are joined to which."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeVar

Bus = TypeVar("Bus")


def reachable(sources: Iterable[Bus], links: Iterable[tuple[Bus, Bus]]) -> set[Bus]:
    """The buses joined to any of `sources`."""
    return set(roots(sources, links))


def roots(sources: Iterable[Bus], links: Iterable[tuple[Bus, Bus]]) -> dict[Bus, Bus]:
    """For each bus that is joined to any of `sources`, the first of those."""
    neighbours = defaultdict(list)
    for one, other in links:
        neighbours[one].append(other)
        neighbours[other].append(one)
    found: dict[Bus, Bus] = {}
    for root in sources:
        frontier = [root]
        while frontier:
            if (bus := frontier.pop()) not in found:
                found[bus] = root
                frontier += neighbours[bus]
    return found
