from collections.abc import Callable, Sequence
from typing import Any

from droopline.protocol.messages import Reply

def check_plan(samples: int, states: Sequence[int]) -> None: ...

class Law:
    plans: bool
    tape: Any  # what it records; None if it cannot
    @property
    def busy(self) -> bool: ...
    def decide(
        self,
        step: int,
        values: Sequence[float],
        shadow: bool = False,
        applied: int = -1,
        instead: Sequence[int] = (),
    ) -> Reply: ...
    def close(self) -> None: ...

class PythonLaw(Law):
    def __init__(
        self,
        function: Callable[..., Reply],
        finish: Callable[[], None] | None = None,
        plans: bool = False,
    ) -> None: ...
