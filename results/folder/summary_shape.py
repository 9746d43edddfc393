"""What readers rely on in a summary.json, so that an edited one is refused by name."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

_Figures = dict[str, dict[str, float | None]]  # by name, then by metric


class _Part(BaseModel):
    model_config = ConfigDict(strict=True, defer_build=True)


class _Interval(_Part):
    start_s: float
    end_s: float
    ibrs: _Figures
    buses: _Figures


class _Event(_Part):
    time_s: float
    action: str
    target: str
    ibrs: _Figures


class _Node(_Part):
    p50_us: float | None = None
    p99_us: float | None = None
    p99_9_us: float | None = None
    max_us: float | None = None
    deadline_us: float | None = None
    replies: int | None = None
    misses: int | None = None
    rejected_messages: int | None = None
    histogram: list[Annotated[list[float], Field(min_length=2, max_length=2)]]


class _Timing(_Part):
    worst_lag_s: float
    plant_stalls: int
    plant_stalled_s: float
    nodes: dict[str, _Node]


class _Settings(_Part):
    pace: str
    speed: float = Field(gt=0)


class _Shadow(_Part):
    ibr: str
    compared: int
    agreed: int


class _Summary(_Part):
    """A run that was killed has none of these, and one that was not yet measured only some."""

    status: str = ""
    steps: int = 0
    steps_per_second: float | None = None
    warnings: list[str] = []
    intervals: list[_Interval] = []
    events: list[_Event] = []
    timing: _Timing | None = None
    settings: _Settings = Field(default_factory=_Settings.model_construct)
    shadows: list[_Shadow] = []


def check_summary(summary: dict[str, Any], path: Path) -> None:
    try:
        _Summary.model_validate(summary)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        cause = "missing" if first["type"] == "missing" else "not a value that it can have"
    else:
        if ("intervals" in summary) == ("events" in summary):
            return
        place, cause = "events" if "intervals" in summary else "intervals", "missing"
    raise ValueError(
        f"{path} is damaged: {place!r} is {cause}. Without that file, the waveforms still open"
    )
