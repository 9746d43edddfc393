"""The built-in law's current loop, for many IBRs or samples at once.

It follows controllers/reference.py, but returns the bridge voltage that minimizes the cost over
the whole plane. The law applies whichever of its eight vectors is nearest to that voltage.
"""

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from droopline.controllers.filter_model import FilterModel, coefficients
from droopline.scenario.model import Ibr

# The keys of an IBR that these studies know the effect of. Any other must be at its default.
_KNOWN = (
    "name", "bus", "connected", "dc_voltage", "filter_", "coupling_", "trip_current", "controller",
    "record_signals", "options",
    "p_", "q_", "voltage_", "frequency_setpoint", "model_", "power_filter", "ramp_time",
    "predictor", "delay_compensation", "error_feedback", "switching_penalty", "current_limit",
    "current_noise", "reference_filter", "virtual_", "link_", "adc_",
)  # fmt: skip


def unmodelled(ibr: Ibr) -> str:
    """Why this IBR's inner loop is not the one modelled here; "" if it is."""
    if ibr.controller != "droop_mpc":
        return "its controller is not droop_mpc"
    others = [f for f in fields(ibr) if not f.name.startswith(_KNOWN)]
    changed = [f.name for f in others if getattr(ibr, f.name) != f.default]
    return f"its {' and '.join(changed)} is not modelled" if changed else ""


def link_samples(ibr: Ibr, sample_time: float) -> int:
    """The link's delay in whole samples; with jitter, about its mean."""
    delay = (ibr.link_delay + ibr.link_jitter / 2) / sample_time
    return math.ceil(delay - 1e-9)


class InnerLoop:
    """Arrays have a row per IBR."""

    def __init__(self, ibrs: Sequence[Ibr], sample_time: float) -> None:
        def weights(ibr: Ibr, predictor: str) -> Any:
            lc = ibr.model_inductance, ibr.model_resistance, ibr.model_capacitance
            return coefficients(FilterModel(*lc, sample_time, predictor))

        self._exact = np.array([weights(ibr, "exact") for ibr in ibrs]).T[..., None]
        self._predictor = np.array([weights(ibr, ibr.predictor) for ibr in ibrs]).T[..., None]
        self._weight = np.array([[ibr.voltage_weight] for ibr in ibrs])
        self.gain = self._predictor[2]  # A of next current per V of bridge

    def coast(self, i: Any, v: Any, u: Any, i_out: Any) -> tuple[Any, Any]:
        """Current and voltage one sample on, as delay compensation predicts them."""
        ii, iv, iu, io, vi, vv, vu, vo = self._exact
        return ii * i + iv * v + iu * u + io * i_out, vi * i + vv * v + vu * u + vo * i_out

    def ideal(self, i: Any, v: Any, i_out: Any, aim: Any, v_aim: Any) -> Any:
        ii, iv, iu, io, vi, vv, vu, vo = self._predictor
        i_short = aim - (ii * i + iv * v + io * i_out)
        v_short = v_aim - (vi * i + vv * v + vo * i_out)
        return (iu * i_short + self._weight * vu * v_short) / (iu**2 + self._weight * vu**2)
