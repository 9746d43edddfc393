"""How a run is held to the wall clock (docs/real-time.md)."""

from dataclasses import dataclass, field

from droopline.protocol.host_tuning import HostTuning


@dataclass(frozen=True)
class Pacing:
    pace: str = "none"  # or "soft", "hard"
    speed: float = 1.0
    tuning: HostTuning = field(default_factory=HostTuning)
