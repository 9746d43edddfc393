"""The averaged model of modulated_mpc.pyx."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from droopline.controllers.averaged import (
    InnerModel,
    Point,
    State,
    States,
    control_periods,
    filter_weights,
)
from droopline.scenario.model import Ibr


class ModulatedMpc(InnerModel):
    STATES: ClassVar = {"integral": State("voltage loop")}

    def __init__(self, ibrs: Sequence[Ibr], sample_time: float) -> None:
        super().__init__(ibrs, sample_time)
        each = [filter_weights([ibr], ibr.control_period, "exact") for ibr in ibrs]
        self.predictor = np.concatenate(each, axis=1)[:4]
        self.effort_weight = np.array([[ibr.options["effort_weight"]] for ibr in ibrs])

    def periods(self) -> Any:
        return control_periods(self.ibrs, self.ts)

    def step(self, x: States, m: Point) -> tuple[States, Any]:
        of, period, (ii, iv, iu, io) = self.of, self.of("control_period"), self.predictor
        midway = np.exp(0.5j * m.omega * period)
        i_ref = m.i_out + 1j * m.omega * of("model_capacitance") * m.v
        i_ref += of("voltage_kp") * (m.reference * m.frame - m.v) + x["integral"] * m.frame
        u = (m.v + (of("model_resistance") + 1j * m.omega * of("model_inductance")) * m.i) * midway
        idle = ii * m.i + iv * m.v + iu * u + io * m.i_out * midway
        u += (i_ref * midway**2 - idle) / (iu * (1 + self.effort_weight))
        integral = x["integral"] + of("voltage_ki") * period * m.error
        return {"integral": integral * (of("voltage_ki") > 0)}, u  # with no gain it is no mode


MODEL = ModulatedMpc
