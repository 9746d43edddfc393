"""The averaged model of cascade.pyx and reference.pyx, for all of an island's IBRs.

Arrays have a row per IBR and a column per trial. `decided` has a bridge voltage for each sample
and IBR, in the order of deciding, as the cascade's history has.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from droopline.controllers.averaged import (
    Point,
    States,
    column,
    control_periods,
    filter_weights,
    models,
)
from droopline.scenario.model import Ibr


def virtual_impedance(ibrs: Sequence[Ibr], omega: Any) -> Any:
    return column(ibrs, "virtual_resistance") + 1j * omega * column(ibrs, "virtual_inductance")


def delays_of(ibr: Ibr, sample_time: float) -> tuple[int, int]:
    """Samples until a decision takes effect, with about the mean jitter; and those compensated."""
    link = math.ceil((ibr.link_delay + ibr.link_jitter / 2) / sample_time - 1e-9)
    return ibr.delay_samples + link, ibr.delay_samples * ibr.delay_compensation


class Cascades:
    def __init__(self, ibrs: Sequence[Ibr], sample_time: float) -> None:
        self.ibrs, self.ts = ibrs, sample_time
        self.outers, self.inners = (models(k, ibrs, sample_time) for k in ("outer", "inner"))
        self.exact = filter_weights(ibrs, sample_time, "exact")
        self.periods = control_periods(ibrs, sample_time)
        self.inner_periods = [model.periods() for model, _ in self.inners]
        timing = np.array([delays_of(ibr, sample_time) for ibr in ibrs])
        self.delays, self.leads = timing[:, 0], timing[:, 1:]
        corners = column(ibrs, "output_current_filter")
        self.splits = bool(np.isfinite(corners).any())
        self.steady_kept = np.exp(-corners * self.periods * sample_time)
        self.remainder_kept = np.exp(-column(ibrs, "output_current_decay") * sample_time)
        self.share = column(ibrs, "output_current_share")
        self.transient_resistance = column(ibrs, "transient_resistance")

    def exchange(
        self, x: dict[Any, Any], measured: Any, decided: Any, first: int, sample: int
    ) -> None:
        """Those that are due move their states in `x`, and fill `decided` from `first` on."""
        due = sample % self.periods == 0
        if not due.any():
            return
        m, remainder = self._refer(x, due, *measured)
        turn = np.exp(1j * m.omega * self.ts)
        for age in range(self.leads[due].max(), 0, -1):
            m, remainder = self._predict(
                m, remainder, turn, decided[first - age], self.leads >= age
            )
        for n in range(self.periods[due].max()):
            planning = due & (n < self.periods)
            if n:
                m, remainder = self._predict(m, remainder, turn, decided[first + n - 1], planning)
            # A loop that is not due keeps its states and its answer.
            u = decided[first + n - 1].copy()
            for (model, rows), periods in zip(self.inners, self.inner_periods, strict=True):
                if (runs := planning[rows] & ((sample + n) % periods == 0)).any():
                    states, answer = model.step(_own(model, x), m.rows(rows))
                    u[rows] = np.where(runs, answer, u[rows])
                    _move(x, model, states, runs)
            decided[first + n] = np.where(planning, u, decided[first + n])

    def _refer(self, x: dict[Any, Any], due: Any, v: Any, i: Any, i_out: Any) -> tuple[Point, Any]:
        """What the inner loops are given, and the output current's remainder as d + jq."""
        angle, omega, voltage = np.empty(v.shape), np.empty(v.shape), np.empty_like(v)
        for model, rows in self.outers:
            angle[rows] = x[model, "angle"].real
        m = Point(v, i, i_out, np.exp(1j * angle), 1.5 * v * i_out.conj())
        for model, rows in self.outers:
            states, omega[rows], voltage[rows] = model.step(_own(model, x), m.rows(rows))
            turned = {"angle": angle[rows] + omega[rows] * model.ts}
            _move(x, model, states | turned, due[rows])
        steady = current = i_out / m.frame
        if self.splits:
            steady = self.steady_kept * x["steady current"] + (1 - self.steady_kept) * current
            x["steady current"] = np.where(due, steady, x["steady current"])
        remainder = self.share * (current - steady)
        reference = voltage - virtual_impedance(self.ibrs, omega) * (steady + remainder)
        reference -= self.transient_resistance * (current - steady)
        for model, rows in self.outers:
            if model.FOLLOWS:
                lack = (voltage - steady - remainder)[rows]
                reference[rows] = (v / m.frame)[rows] + model.option("current_gain") * lack
        error, i_out = reference - v / m.frame, (steady + remainder) * m.frame
        m = replace(m, i_out=i_out, omega=omega, voltage=voltage, reference=reference, error=error)
        return m, remainder

    def _predict(self, m: Point, remainder: Any, turn: Any, u: Any, moving: Any) -> Any:
        """Both one sample on, for the IBRs that are `moving`."""
        ii, iv, iu, io, vi, vv, vu, vo = self.exact
        left = remainder * self.remainder_kept
        ahead: Any = (
            ii * m.i + iv * m.v + iu * u + io * m.i_out,
            vi * m.i + vv * m.v + vu * u + vo * m.i_out,
            m.frame * turn,
            (m.i_out + (left - remainder) * m.frame) * turn,
            left,
        )
        if not moving.all():
            ahead = np.where(moving, ahead, (m.i, m.v, m.frame, m.i_out, remainder))
        i, v, frame, i_out, remainder = ahead
        return replace(m, i=i, v=v, frame=frame, i_out=i_out), remainder


def _own(model: Any, x: dict[Any, Any]) -> States:
    return {name: x[model, name] for name in model.STATES}


def _move(x: dict[Any, Any], model: Any, states: States, due: Any) -> None:
    x |= {(model, name): np.where(due, new, x[model, name]) for name, new in states.items()}
