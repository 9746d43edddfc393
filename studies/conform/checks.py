"""The checks of `droopline conform`, and how one fails."""

from dataclasses import dataclass
from typing import Literal

HANDSHAKE = "handshake"
FRAMING = "framing"
STEP_NUMBERS = "step numbers"
REGULATION = "regulation"
LATENCY = "latency"
CHECKS = HANDSHAKE, FRAMING, STEP_NUMBERS, REGULATION, LATENCY


@dataclass(frozen=True)
class Verdict:
    check: str
    result: Literal["pass", "fail", "skipped"]
    detail: str


class Unfit(RuntimeError):
    """The node failed a check in such a way that nothing more can be asked of it."""

    def __init__(self, check: str, reason: str) -> None:
        super().__init__(reason)
        self.check = check
