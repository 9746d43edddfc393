"""The cost of a sequence of bridge voltages U, as ‖lattice U − projection e‖² and a constant.

`e` holds the errors of current and of voltage, in turn, after each sample with no bridge voltage,
and last the bridge's previous voltage. Both matrices are real, as α and β behave alike.
"""

from typing import Any

import numpy as np

from droopline.controllers.filter_model import FilterModel, coefficients
from droopline.scenario.control_keys import ControlKeys


def squares_of(keys: ControlKeys, sample_time: float, horizon: int) -> tuple[Any, Any]:
    """The lattice, which is lower triangular, and the projection."""
    lc = keys.model_inductance, keys.model_resistance, keys.model_capacitance
    ii, iv, iu, _, vi, vv, vu, _ = coefficients(FilterModel(*lc, sample_time, "exact"))
    response, pulse = np.zeros((horizon, 2, horizon)), np.array([iu, vu])
    for age in range(horizon):
        for start in range(horizon - age):
            response[start + age, :, start] = pulse
        pulse = np.array([[ii, iv], [vi, vv]]) @ pulse
    effect = response.reshape(2 * horizon, horizon)
    weighted = effect.T * np.tile([1, keys.voltage_weight], horizon)

    # The legs that switch number 1.5 |Δu/v_dc|², plus a third of the square of their sum's change.
    effort = 1.5 * keys.switching_penalty / keys.dc_voltage**2
    changes = np.eye(horizon) - np.eye(horizon, k=-1)
    hessian = weighted @ effect + effort * changes.T @ changes
    lattice = np.linalg.cholesky(hessian[::-1, ::-1]).T[::-1, ::-1]
    return lattice, np.linalg.solve(lattice.T, np.c_[weighted, effort * np.eye(horizon, 1)])
