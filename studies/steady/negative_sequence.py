"""The impedance that an IBR shows to negative-sequence current.

Feeding the measured output current forward at every sample makes the voltage stiff, which leaves
only the virtual impedance. An IBR that plans or filters that current foresees it turning the wrong
way, so its impedance comes from its averaged loops.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from droopline.controllers.averaged import (
    OuterModel,
    Point,
    States,
    control_periods,
    filter_weights,
    model_of_loop,
)
from droopline.controllers.cascade_averaged import Cascades, virtual_impedance
from droopline.scenario.model import Ibr

_FILTER = "inductance", "resistance", "capacitance"


def beyond_virtual(ibrs: Sequence[Ibr], sample_time: float, omega: float) -> Any:
    """What each IBR adds to its virtual impedance, as −v / i_out for vectors that turn at −ω."""
    added, known = np.zeros(len(ibrs), complex), dict[str, complex]()
    for n, (ibr, period) in enumerate(zip(ibrs, control_periods(ibrs, sample_time), strict=True)):
        if (period > 1 or ibr.output_current_filter < math.inf) and model_of_loop("inner", ibr):
            if (kind := repr(replace(ibr, name="", bus=""))) not in known:
                known[kind] = _impedance(ibr, sample_time, omega)
            added[n] = known[kind] - virtual_impedance([ibr], omega).item()
    return added


class _Still(OuterModel):
    """An outer loop that is too slow to follow, and asks for no negative-sequence voltage."""

    omega: float

    def step(self, x: States, m: Point) -> tuple[States, Any, Any]:
        return {}, self.omega, 0


def _impedance(ibr: Ibr, ts: float, omega: float) -> complex:
    """One period is linear: each state is a trial, and so is the output current, which is last."""
    cascades, outer = Cascades([ibr], ts), _Still([ibr], ts)
    cascades.outers, outer.omega = [(outer, [0])], omega
    (inner, _), delay = cascades.inners[0], int(cascades.delays[0])
    samples = math.lcm(inner.periods().item(), cascades.periods.item())
    turning: dict[Any, bool] = {"v": True, "i": True, "steady current": False}
    turning |= {(inner, name): state.turning for name, state in inner.STATES.items()}
    unit = np.eye(len(turning) + delay + 1, dtype=complex)[:, None]
    x = dict(zip(turning, unit, strict=False)) | {(outer, "angle"): 0 * unit[0]}
    decided = np.concatenate([unit[len(turning) : -1], np.zeros((samples, *unit[0].shape))])

    real: Any = {f"model_{k}": getattr(ibr, f"filter_{k}") for k in _FILTER}
    ii, iv, iu, io, vi, vv, vu, vo = filter_weights([replace(ibr, **real)], ts, "exact")
    for sample in range(samples):
        i, v, i_out = x["i"], x["v"], unit[-1] * cmath.exp(-1j * omega * ts * sample)
        cascades.exchange(x, (v, i, i_out), decided, delay + sample, sample)
        u, mean = decided[sample], i_out * cmath.exp(-0.5j * omega * ts)
        x["i"], x["v"] = ii * i + iv * v + iu * u + io * mean, vi * i + vv * v + vu * u + vo * mean

    moved = np.concatenate([*(x[key] for key in turning), decided[samples:, 0]])
    speeds = np.array([1 if each else 2 for each in turning.values()] + [1] * delay)  # 2 in d + jq
    turned = np.diag(np.exp(-1j * omega * ts * samples * speeds))
    return -complex(np.linalg.solve(turned - moved[:, :-1], moved[:, -1])[0])
