"""What kinds of element have in common."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from droopline.scenario.declaration import Errors, Getter, Named, key, keys_of


def _sync_limit(meaning: str, unit: str) -> Any:
    return key(meaning, unit, math.inf, gt=0, infinite=True, later=True)


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Element(Named):
    """A kind of element derives from this, and has a field in `Scenario`: its table's plural."""

    table: ClassVar[str]
    noun: ClassVar[str] = ""  # in messages, if not its table
    actions: ClassVar[tuple[str, ...]] = ("connect", "disconnect")  # that events may take on it
    feeds: ClassVar[bool] = False  # it can energize its bus

    connected: bool = key("At the start", default=True)

    @property
    def buses(self) -> tuple[str, ...]:
        return tuple(getattr(self, k.attribute) for k in keys_of(type(self)).values() if k.bus)

    @property
    def rating(self) -> str:
        """What the live page writes under its name."""
        return ""

    @staticmethod
    def check(get: Getter) -> Errors:
        """Errors that involve several of its keys. One that is missing or invalid is None."""
        yield from ()


@dataclass(frozen=True, kw_only=True)
class Shunt(Element):
    bus: str = key("Where it is connected", bus=True)


@dataclass(frozen=True, kw_only=True)
class Interrupted(Element):
    """An element whose breaker may wait for its current to pass zero."""

    opening: Literal["instant", "current_zero"] = key("When its [breaker](#breakers) opens",
        default="instant", later=True)

    @property
    def self_timed(self) -> bool:
        """Whether its breaker may act later than it is told to."""
        return self.opening != "instant"


@dataclass(frozen=True, kw_only=True)
class Tie(Interrupted):
    """An element whose breaker may have a live voltage on both sides."""

    sync_angle: float = _sync_limit("It closes only within this angle", "deg")
    sync_slip: float = _sync_limit("And this difference of frequency", "Hz")
    sync_voltage: float = _sync_limit("And this difference of amplitude", "pu")

    @property
    def synchronizes(self) -> bool:
        return min(self.sync_angle, self.sync_slip, self.sync_voltage) < math.inf

    @property
    def self_timed(self) -> bool:
        return self.synchronizes or super().self_timed
# fmt: on
