import numpy as np
from numpy.typing import NDArray

from droopline.plant.model.circuit import Circuit
from droopline.plant.stepping.clock import Clock
from droopline.protocol.step_link.links import Links
from droopline.scenario.model import Scenario

class Loop:
    consumed: int
    @property
    def produced(self) -> int: ...
    @property
    def mid_step(self) -> bool: ...
    @property
    def tripped(self) -> int: ...
    def __init__(
        self,
        scenario: Scenario,
        circuit: Circuit,
        links: Links,
        clock: Clock,
        waveforms: NDArray[np.float32],
        switching: NDArray[np.uint8],
    ) -> None: ...
    def active(self, ibr: int) -> int: ...
    def hand_to(self, channel: int, newcomer: bool) -> None: ...
    def misses(self, ibr: int) -> tuple[int, list[tuple[int, int]]]: ...
    def shadowing(self, ibr: int) -> tuple[int, int]: ...
    def advance(self, until: int) -> None: ...
