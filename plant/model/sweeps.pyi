from typing import Any

import numpy as np
from numpy.typing import NDArray

from droopline.plant.model.circuit import Operator

class Sweep(Operator):
    def __init__(
        self,
        places: NDArray[np.intp],
        weights: NDArray[np.float64],
        inputs: int,
        outputs: int,
        slots: int,
        paired: bool,
    ) -> None: ...
    def times(self, columns: NDArray[np.float64]) -> NDArray[np.float64]: ...

class PoleSweep(Sweep):
    def __init__(
        self,
        first: Sweep,
        places: NDArray[np.intp],
        weights: NDArray[Any],
        scales: NDArray[Any],
        repeats: int,
    ) -> None: ...
