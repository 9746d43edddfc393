"""The averaged model of horizon_mpc.pyx: the first of the voltages of least cost is applied."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from droopline.controllers.averaged import InnerModel, Point, State, States, filter_weights
from droopline.controllers.inner.horizon_cost import squares_of
from droopline.scenario.model import Ibr


class HorizonMpc(InnerModel):
    STATES: ClassVar = {"previous": State("current loop", turning=True)}

    def __init__(self, ibrs: Sequence[Ibr], sample_time: float) -> None:
        super().__init__(ibrs, sample_time)
        self.predictor = filter_weights(ibrs, sample_time, "exact")
        horizons = [self.horizon_of(ibr) for ibr in ibrs]
        self.gains = np.zeros((2 * max(horizons) + 1, len(ibrs), 1))  # on each error
        for n, (ibr, horizon) in enumerate(zip(ibrs, horizons, strict=True)):
            lattice, projection = squares_of(ibr, sample_time, horizon)
            self.gains[[*range(2 * horizon), -1], n, 0] = projection[0] / lattice[0, 0]

    @staticmethod
    def horizon_of(ibr: Ibr) -> int:
        return int(ibr.options["horizon"])

    def step(self, x: States, m: Point) -> tuple[States, Any]:
        ii, iv, _, io, vi, vv, _, vo = self.predictor
        i, v, i_out, v_ref = m.i, m.v, m.i_out, m.reference * m.frame
        turn, admittance = (
            np.exp(1j * m.omega * self.ts),
            1j * m.omega * self.of("model_capacitance"),
        )
        u = self.gains[-1] * x["previous"]
        for of_i, of_v in zip(self.gains[:-1:2], self.gains[1::2], strict=True):
            i, v = ii * i + iv * v + io * i_out, vi * i + vv * v + vo * i_out
            v_ref, i_out = v_ref * turn, i_out * turn
            u = u + of_i * (i_out + admittance * v_ref - i) + of_v * (v_ref - v)
        return {"previous": u}, u

    def near(self, m: Point) -> States:
        return {"previous": m.v}


MODEL = HorizonMpc
