"""Cuts a stream of blocks into the lengths that its reader wants."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Feed:
    """Of consecutive blocks, each with a row per signal and a column per step."""

    def __init__(self, blocks: Iterable[NDArray[Any]]) -> None:
        self._blocks = iter(blocks)
        self._left: NDArray[Any] = np.empty((0, 0))

    def take(self, count: int) -> NDArray[Any]:
        """The next `count` steps; at least one."""
        parts = []
        while count:
            if not self._left.shape[1]:
                self._left = next(self._blocks)
            parts.append(self._left[:, :count])
            self._left = self._left[:, count:]
            count -= parts[-1].shape[1]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
