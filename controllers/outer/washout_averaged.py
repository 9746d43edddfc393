"""The averaged model of washout.pyx."""

from typing import Any, ClassVar

import numpy as np

from droopline.controllers.averaged import Point, State, States
from droopline.controllers.outer.droop_averaged import Droop
from droopline.scenario.model import Ibr


class Washout(Droop):
    LOOP = "washout"
    STATES: ClassVar = {"power": State(LOOP, nudge=1.0), "restored": State(LOOP, nudge=1e-3)}

    def step(self, x: States, m: Point) -> tuple[States, Any, Any]:
        states, omega, voltage = super().step(x, m)
        washing, restored = -np.expm1(-self.option("washout_rate") * self.ts), x["restored"].real
        restored = restored + washing * (self._washed(states["power"]) - restored)
        return states | {"restored": restored}, omega + restored, voltage

    def unsettled(self, m: Point) -> tuple[Any, Any]:
        omega, voltage = super().unsettled(m)
        return omega - self._washed(m.power), voltage

    def near(self, m: Point) -> States:
        return {"power": m.power, "restored": self._washed(m.power)}

    @staticmethod
    def holds_frequency(ibr: Ibr) -> str:
        return Droop.holds_frequency(ibr) if ibr.options["residual_droop"] else "no residual_droop"

    def _washed(self, power: Any) -> Any:
        return (1 - self.option("residual_droop")) * self.of("p_droop") * (power.real - self.p_set)


MODEL = Washout
