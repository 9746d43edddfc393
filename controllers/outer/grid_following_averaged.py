"""The averaged model of grid_following.pyx."""

from typing import Any, ClassVar

import numpy as np

from droopline.controllers.averaged import OuterModel, Point, State, States
from droopline.controllers.outer.grid_following import TRIM_RATE


class GridFollowing(OuterModel):
    LOOP = "pll"
    STATES: ClassVar = {
        "slip": State(LOOP, nudge=1e-3),
        "current": State("power loop"),
        "trim": State("power loop"),
    }
    FOLLOWS = True

    def step(self, x: States, m: Point) -> tuple[States, Any, Any]:
        slip = x["slip"].real + self.option("pll_ki") * self.ts * self._lead(m)
        smoothing = -np.expm1(-self.of("power_filter") * self.ts)
        current = x["current"] + smoothing * (self._wanted(m) - x["current"])
        omega = self.omega_set + slip + self.option("pll_kp") * self._lead(m)
        trim = x["trim"] + TRIM_RATE * self.ts * (x["current"] - m.i_out / m.frame)
        return {"slip": slip, "current": current, "trim": trim}, omega, current + trim

    def unsettled(self, m: Point) -> tuple[Any, Any]:
        return self._lead(m), m.i_out / m.frame - self._wanted(m)

    def near(self, m: Point) -> States:
        return {"slip": m.omega - self.omega_set, "current": self._wanted(m)}

    def _lead(self, m: Point) -> Any:
        return (m.v / m.frame).imag / self.v_set

    def _wanted(self, m: Point) -> Any:
        return (self.p_set - 1j * self.q_set) / (1.5 * abs(m.v))


MODEL = GridFollowing
