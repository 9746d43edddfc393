from collections.abc import Iterable
from typing import Any

MOST_SIGNALS: int
LONGEST_NAME: int

class Tape:
    def declare(self, names: Iterable[str]) -> int: ...
    def record(self, step: int, values: dict[str, Any]) -> None: ...
    def drain(self) -> tuple[list[str], bytes]: ...
