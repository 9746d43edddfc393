"""Small-signal modes: the eigenvalues of the averaged closed loop about its steady state."""

import logging
import math
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from droopline.scenario.nonlinear import has_dc_link, idle_dc_voltage
from droopline.scenario.problems import listed
from droopline.studies.stability.averaged import Averaged
from droopline.studies.steady.conditions import Island, balanced
from droopline.studies.steady.phasors import NoPrediction, Solution, solve
from droopline.studies.steady.prediction import why_no_model

MARGINAL = 1e-3  # 1/s; a slower growth or decay is taken for neither
FAST = 0.01  # of the sample rate

_SLOW_STATES = 2000
_DEADBEAT = 1e-2  # a mode that shrinks to this share in one period is left out
_TRIALS = 128  # stepped at once


@dataclass(frozen=True)
class Mode:
    """A real pole, or the upper one of a pair, in the frame that turns with the grid."""

    real_per_s: float
    frequency_hz: float
    damping: float  # −real / |pole|
    loop: str  # that takes the largest part in it
    elements: list[str]  # that take a large part, the largest first


def find_modes(island: Island) -> list[Mode]:
    """The slowest to decay come first."""
    if why := why_no_model("outer", island) or why_no_model("inner", island):
        raise NoPrediction(why)
    try:
        island = balanced(island)
        return modes_near(Averaged(island), solve(island))
    except MemoryError:
        raise NoPrediction("memory ran out while finding the modes") from None


def modes_near(model: Averaged, solution: Solution) -> list[Mode]:
    """About the model's own steady state, for which the phasor solution is the first guess."""
    if (states := 2 * model.ends[-1]) > _SLOW_STATES:
        logging.getLogger("droopline").info("%d states: their modes may take minutes", states)
    with np.errstate(all="ignore"):
        jacobian = _jacobian(model, fixed_point(model, model.near(solution)))
    kept = _with_memory(jacobian)
    poles, left, right = scipy.linalg.eig(jacobian[np.ix_(kept, kept)], left=True)
    labels = [(state.loop, name) for state, names in model.parts.values() for name in names]
    loops, names = zip(*(labels[state // 2] for state in kept), strict=True)
    period = model.samples * model.ts
    modes = [
        _describe(complex(np.log(pole)) / period, abs(left[:, n] * right[:, n]), loops, names)
        for n, pole in enumerate(poles)
        if pole.imag >= 0 and abs(pole) > _DEADBEAT
    ]
    return sorted(modes, key=lambda mode: -mode.real_per_s)


def verdict(modes: list[Mode], sample_time: float) -> str:
    """Only a run can tell how far a fast mode grows before the bridge's limits bound it."""
    growing = [mode for mode in modes if mode.real_per_s > MARGINAL]
    if any(mode.frequency_hz * sample_time < FAST for mode in growing):
        return "unstable"
    if growing:
        return "fast-unstable"
    return "stable" if modes[0].real_per_s < -MARGINAL else "marginal"


def caveats(island: Island, solution: Solution) -> list[str]:
    """What the island has and its averaged model has not."""
    ibrs, loads = island.driving, island.scenario.loads
    needs = zip(ibrs, 3**0.5 * abs(solution.u), strict=True)
    clipped = [ibr for ibr, needed in needs if needed > idle_dc_voltage(ibr)[1]]
    features: dict[str, list[Any]] = {
        "switching_penalty": [ibr for ibr in ibrs if ibr.switching_penalty],
        "link_loss": [ibr for ibr in ibrs if ibr.link_loss],
        "link outages": [ibr for ibr in ibrs if ibr.link_outage_share or ibr.link_outages],
        "spread of link_jitter": [ibr for ibr in ibrs if ibr.link_jitter],
        "dead_time": [ibr for ibr in ibrs if ibr.dead_time],
        "DC link": [ibr for ibr in ibrs if has_dc_link(ibr)],
        "overmodulation": clipped,
        "unbalance": [load for load in loads if load.phases != "abc"],
    }
    return [
        f"the modes leave out the {feature} of {listed([element.name for element in elements])}"
        for feature, elements in features.items()
        if elements
    ]


def fixed_point(model: Averaged, x: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """By Newton's method, with the Jacobian of the first guess."""
    jacobian = _jacobian(model, x)
    if np.isfinite(jacobian).all():
        # The shift lets a mode at exactly zero, such as that of a lossless loop, stay where it is.
        jacobian[np.diag_indices_from(jacobian)] -= 1 + 1e-9
        with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
            factors = scipy.linalg.lu_factor(jacobian, overwrite_a=True)
        for _ in range(100):
            drift = (model.step(x) - x).ravel().view(float)
            if abs(drift).max() < 1e-12 * abs(x).max():
                return x
            x = x - scipy.linalg.lu_solve(factors, drift, check_finite=False).view(complex)[:, None]
    raise NoPrediction("the averaged model has no steady state near the phasor solution")


def _jacobian(model: Averaged, x: NDArray[np.complex128]) -> NDArray[np.float64]:
    """Over the real and imaginary part of each state in turn."""
    sizes = [state.nudge for state, names in model.parts.values() for _ in names]
    nudges = np.outer(sizes, [1, 1j]).ravel()
    jacobian = np.empty((len(nudges), len(nudges)))
    for first in range(0, len(nudges), _TRIALS):
        columns = np.arange(first, min(first + _TRIALS, len(nudges)))
        moves = np.zeros((len(x), len(columns)), complex)
        moves[columns // 2, columns - first] = nudges[columns]
        slopes = (model.step(x + moves) - model.step(x - moves)) / (2 * abs(nudges[columns]))
        jacobian[0::2, columns], jacobian[1::2, columns] = slopes.real, slopes.imag
    return jacobian


def _with_memory(jacobian: NDArray[np.float64]) -> NDArray[np.intp]:
    """Leave out states that nothing writes or nothing reads: their eigenvalues are 0."""
    kept, coupled = np.arange(len(jacobian)), jacobian != 0
    while not (live := coupled.any(axis=0) & coupled.any(axis=1)).all():
        kept, coupled = kept[live], coupled[np.ix_(live, live)]
    return kept


def _describe(pole: complex, participation: Any, loops: Any, names: Any) -> Mode:
    by_loop: Any = Counter()
    by_name: Any = Counter()
    for state in np.flatnonzero(participation >= 1e-3 * participation.max()):
        by_loop[loops[state]] += participation[state]
        by_name[names[state]] += participation[state]
    leading = by_name.most_common(3)
    return Mode(
        real_per_s=pole.real,
        frequency_hz=abs(pole.imag) / math.tau,
        damping=-pole.real / abs(pole) if pole else 0.0,
        loop=by_loop.most_common(1)[0][0],
        elements=[name for name, share in leading if name and share > leading[0][1] / 3],
    )
