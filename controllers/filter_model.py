"""A controller's one-sample model of its LC filter."""

import cmath
import functools
from dataclasses import dataclass

from droopline.controllers.parameters import Parameters
from droopline.controllers.space_vectors import BLOCKED, VECTORS

# (i, v) one sample on = rows of weights on (i, v, bridge voltage, output current).
Coefficients = tuple[float, float, float, float, float, float, float, float]


@dataclass(frozen=True)
class FilterModel:
    """L di/dt = u − R i − v and C dv/dt = i − i_out, with u and i_out held over a sample.

    Attributes:
        inductance: L (H).
        resistance: R, in series with it (ohm).
        capacitance: C, per phase in star (F).
        sample_time: how far one prediction looks ahead (s).
        predictor: "euler" or "exact". With Euler, the default, the next voltage does not depend
            on u, so a voltage weight has no effect.
    """

    inductance: float
    resistance: float
    capacitance: float
    sample_time: float
    predictor: str = "euler"

    def __post_init__(self) -> None:
        for name in ("inductance", "capacitance", "sample_time"):
            if not 0 < (value := getattr(self, name)) < cmath.inf:
                raise ValueError(f"{name} must be finite and above 0, not {value}")
        if not 0 <= self.resistance < cmath.inf:
            raise ValueError(f"resistance must be finite and at least 0, not {self.resistance}")
        if self.predictor not in ("euler", "exact"):
            raise ValueError(f'predictor is "euler" or "exact", not {self.predictor!r}')

    def predict(
        self, state: int, *, i: complex, v: complex, i_out: complex, v_dc: float
    ) -> tuple[complex, complex]:
        """The inductor current (A) and capacitor voltage (V) after one sample of that state.

        Vectors are α + jβ, in peak values. State 8, a blocked bridge, is taken to follow `v`.

        Args:
            state: the switching state, from 0 to 8.
            i, i_out: the inductor current and the output current now (A).
            v: the capacitor voltage now (V).
            v_dc: the DC voltage (V).
        """
        if state not in range(BLOCKED + 1):
            raise ValueError(f"a switching state is from 0 to 8, not {state!r}")
        u = v if state == BLOCKED else v_dc * VECTORS[state]
        ii, iv, iu, io, vi, vv, vu, vo = coefficients(self)
        return ii * i + iv * v + iu * u + io * i_out, vi * i + vv * v + vu * u + vo * i_out


def model_of(parameters: Parameters, predictor: str) -> FilterModel:
    """The filter as that IBR's controller believes it to be."""
    par = parameters
    lc = par.model_inductance, par.model_resistance, par.model_capacitance
    return FilterModel(*lc, par.sample_time, predictor)


@functools.lru_cache(4096)
def coefficients(model: FilterModel) -> Coefficients:
    r, ts = model.resistance, model.sample_time
    per_l, per_c = 1 / model.inductance, 1 / model.capacitance
    if model.predictor == "euler":
        return 1 - ts * r * per_l, -ts * per_l, ts * per_l, 0, ts * per_c, 1, 0, -ts * per_c
    damping = r * per_l / 2
    ringing = cmath.sqrt(per_l * per_c - damping**2)  # imaginary if overdamped
    decay = cmath.exp(-damping * ts)
    try:
        cos = (decay * cmath.cos(ringing * ts)).real
        sin = (decay * (cmath.sin(ringing * ts) / ringing if ringing else ts)).real
    except OverflowError:
        raise ValueError(
            f"the filter model's L/R of {model.inductance / r:.3g} s is far below the sample time;"
            " does its inductance or resistance have the wrong unit?"
        ) from None
    ii, iv, vi, vv = cos - damping * sin, -per_l * sin, per_c * sin, cos + damping * sin
    # The state relaxes towards i = i_out, v = u − R i_out.
    return ii, iv, -iv, 1 - ii + r * iv, vi, vv, 1 - vv, -vi - r * (1 - vv)
