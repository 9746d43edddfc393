"""The averaged model of droop.pyx."""

from typing import Any, ClassVar

import numpy as np

from droopline.controllers.averaged import OuterModel, Point, State, States
from droopline.scenario.model import Ibr


class Droop(OuterModel):
    LOOP = "droop"
    STATES: ClassVar = {"power": State(LOOP, nudge=1.0)}

    def step(self, x: States, m: Point) -> tuple[States, Any, Any]:
        smoothing = -np.expm1(-self.of("power_filter") * self.ts)
        power = x["power"] + smoothing * (m.power - x["power"])
        return {"power": power}, *self._droop(power)

    def unsettled(self, m: Point) -> tuple[Any, Any]:
        omega, voltage = self._droop(m.power)
        return m.omega - omega, m.voltage - voltage

    def near(self, m: Point) -> States:
        return {"power": m.power}

    @staticmethod
    def holds_frequency(ibr: Ibr) -> str:
        return "" if ibr.p_droop else "no p_droop"

    def _droop(self, power: Any) -> tuple[Any, Any]:
        omega = self.omega_set - self.of("p_droop") * (power.real - self.p_set)
        return omega, self.v_set - self.of("q_droop") * (power.imag - self.q_set)


MODEL = Droop
