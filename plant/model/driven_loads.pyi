import numpy as np
from numpy.typing import NDArray

from droopline.plant.model.network import Network
from droopline.plant.model.outputs import Signals

class DrivenLoads:
    def __init__(self, network: Network, signals: Signals) -> None: ...
    @property
    def state(self) -> NDArray[np.float64]: ...
    def restore(self, state: NDArray[np.float64]) -> None: ...
