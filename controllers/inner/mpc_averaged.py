"""The averaged model of mpc.pyx: the voltage of least cost in the whole plane is applied."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from droopline.controllers.averaged import InnerModel, Point, State, States, filter_weights
from droopline.scenario.model import Ibr


class FcsMpc(InnerModel):
    STATES: ClassVar = {
        "integral": State("voltage loop"),
        "smoothed": State("voltage loop"),
        "carry": State("current loop"),
        "target": State("current loop", turning=True),
    }

    def __init__(self, ibrs: Sequence[Ibr], sample_time: float) -> None:
        super().__init__(ibrs, sample_time)
        self.predictor = filter_weights(ibrs, sample_time)
        self.gain = self.predictor[2]  # A of next current per V of bridge

    def step(self, x: States, m: Point) -> tuple[States, Any]:
        of, v_ref, turn = self.of, m.reference * m.frame, np.exp(1j * m.omega * self.ts)
        i_ref = m.i_out + 1j * m.omega * of("model_capacitance") * m.v
        i_ref += of("voltage_kp") * (v_ref - m.v) + x["integral"] * m.frame
        integral = x["integral"] + of("voltage_ki") * self.ts * m.error
        kept = np.exp(-of("reference_filter") * self.ts)
        smoothed = kept * x["smoothed"] + (1 - kept) * i_ref / m.frame
        i_ref = smoothed * m.frame
        carry = x["carry"] + of("error_feedback") * (x["target"] - m.i) / m.frame

        ii, iv, iu, io, vi, vv, vu, vo = self.predictor
        i_short = (i_ref + carry * m.frame) * turn - (ii * m.i + iv * m.v + io * m.i_out)
        v_short = v_ref * turn - (vi * m.i + vv * m.v + vo * m.i_out)
        weight = of("voltage_weight")
        u = (iu * i_short + weight * vu * v_short) / (iu**2 + weight * vu**2)
        # An integrator with no gain stays at 0: it is no mode.
        integral, carry = integral * (of("voltage_ki") > 0), carry * (of("error_feedback") > 0)
        new = {"integral": integral, "smoothed": smoothed, "carry": carry, "target": i_ref * turn}
        return new, u

    def near(self, m: Point) -> States:
        return {"smoothed": m.i / m.frame, "target": m.i}


MODEL = FcsMpc
