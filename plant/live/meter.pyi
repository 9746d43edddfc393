from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

class Meter:
    def __init__(
        self, ports: Sequence[tuple[int, int]], cycle: int, sample_time: float, dead_voltage: float
    ) -> None: ...
    def feed(self, rows: NDArray[np.float32]) -> NDArray[np.float32]: ...
