"""The state in which sources hold a network before the run, with every bridge blocked."""

import copy
import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from droopline.plant.model.equations import derive
from droopline.plant.model.implicit import Implicit, invert_implicitly
from droopline.plant.model.network import Network
from droopline.plant.model.outputs import Signals


def energize(
    network: Network, signals: Signals, connected: frozenset[str], pairs: NDArray[np.complex128]
) -> None:
    """Fill in `pairs`, which holds only the sources' tones so far."""
    from scipy.sparse.linalg import splu

    blocked = copy.copy(network)
    currents = {b.current for b in network.bridges} | {r.current for r in network.rectifiers}
    blocked.branches = [b for b in network.branches if b.state not in currents]
    equations = derive(blocked, signals, connected, invert_implicitly)
    bordered = Implicit.of(equations.derivative).bordered()
    rates = sparse.kron(bordered, sparse.eye_array(2 // equations.axes), "csr")
    given = [2 * tone.state + n for tone in network.tones for n in range(4)]
    free = np.setdiff1d(np.arange(rates.shape[0]), given)
    stored = free < 2 * network.size  # the other unknowns are voltages that follow from those
    state, rates = pairs.view(np.float64), rates[free]
    total = np.zeros(len(free))
    for tone in network.tones:
        at, omega = 2 * tone.state, abs(tone.order) * math.tau * tone.source.frequency
        slope = state[at + 2 : at + 4] * network.scenario.grid.frequency / tone.source.frequency
        drive = rates[:, at : at + 2] @ (state[at : at + 2] - 1j * slope)
        if drive.any():
            system = 1j * omega * sparse.diags_array(1.0 * stored) - rates[:, free]
            total += splu(sparse.csc_array(system)).solve(drive).real
    # The solver's last digits depend on the processor, and a digest must not.
    state[free[stored]] = np.round(total[stored] * 2**16) / 2**16 + 0.0
