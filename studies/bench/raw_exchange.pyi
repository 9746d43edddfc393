import numpy as np
from numpy.typing import NDArray

def answer(fd: int) -> None: ...
def exchange(
    fds: NDArray[np.intc], seconds: float, period: float, taken: NDArray[np.int64]
) -> tuple[int, float]: ...
