"""The averaged model of pi_pwm.pyx.

It runs once a control period, or with a sampled carrier once a slope, rounded to whole samples.
"""

from typing import Any, ClassVar

import numpy as np

from droopline.controllers.averaged import InnerModel, Point, State, States, control_periods
from droopline.scenario.loops.modulated import is_carrier_sampled


class PiPwm(InnerModel):
    STATES: ClassVar = {"voltage": State("voltage loop"), "current": State("current loop")}

    def periods(self) -> Any:
        slopes = 0.5 / (self.option("carrier_frequency") * self.ts)
        periods = control_periods(self.ibrs, self.ts)
        sampled = np.vectorize(is_carrier_sampled)(
            self.option("carrier_frequency"), periods * self.ts, self.ts
        )
        return np.where(sampled, np.rint(slopes).astype(int), periods)

    def step(self, x: States, m: Point) -> tuple[States, Any]:
        of, option, period = self.of, self.option, self.periods() * self.ts
        v, i = m.v / m.frame, m.i / m.frame
        i_ref = of("voltage_kp") * (m.reference - v) + x["voltage"] + self._fed_current(m)
        u = option("current_kp") * (i_ref - i) + x["current"]
        u += option("voltage_feedforward") * v + 1j * m.omega * of("model_inductance") * i

        def integrated(integral: Any, gain: Any, error: Any) -> Any:
            return (integral + gain * period * error) * (gain > 0)  # with no gain it is no mode

        new = {
            "voltage": integrated(x["voltage"], of("voltage_ki"), m.error),
            "current": integrated(x["current"], option("current_ki"), i_ref - i),
        }
        return new, u * m.frame * np.exp(0.5j * m.omega * period)

    def near(self, m: Point) -> States:
        unfed = (1 - self.option("voltage_feedforward")) * m.v / m.frame
        return {"voltage": m.i / m.frame - self._fed_current(m), "current": unfed}

    def _fed_current(self, m: Point) -> Any:
        capacitor = 1j * m.omega * self.of("model_capacitance") * m.v
        return (self.option("feedforward") * m.i_out + capacitor) / m.frame


MODEL = PiPwm
