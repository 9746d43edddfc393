"""The averaged model of vsm.pyx."""

from typing import Any, ClassVar

import numpy as np

from droopline.controllers.averaged import Point, State, States
from droopline.controllers.outer.droop_averaged import Droop


class Vsm(Droop):
    LOOP = "vsm"
    # The rotor's speed is kept as the power at which the droop would give it.
    STATES: ClassVar = {"power": State(LOOP, nudge=1.0)}

    def step(self, x: States, m: Point) -> tuple[States, Any, Any]:
        of_p = -np.expm1(-self.ts / self.option("time_constant"))
        of_q = -np.expm1(-self.of("power_filter") * self.ts)
        change = m.power - x["power"]
        power = x["power"] + of_p * change.real + 1j * of_q * change.imag
        return {"power": power}, *self._droop(power)


MODEL = Vsm
