from collections.abc import Callable, Sequence
from typing import Any

class Law:
    tape: Any  # what it records; None if it cannot
    @property
    def busy(self) -> bool: ...
    def decide(self, step: int, values: Sequence[float], shadow: bool = False) -> int: ...
    def close(self) -> None: ...

class PythonLaw(Law):
    def __init__(
        self,
        function: Callable[[int, list[float], bool], int],
        finish: Callable[[], None] | None = None,
    ) -> None: ...
