"""The averaged model of dvoc.pyx."""

from typing import Any, ClassVar

import numpy as np

from droopline.controllers.averaged import OuterModel, Point, State, States


class Dvoc(OuterModel):
    LOOP = "dvoc"
    STATES: ClassVar = {"amplitude": State(LOOP)}

    def step(self, x: States, m: Point) -> tuple[States, Any, Any]:
        omega, excess = self._oscillator(x["amplitude"].real, m.power)
        pull = self.ts * self.of("p_droop") * self.v_set
        amplitude = x["amplitude"].real * (
            1 - pull * excess / self.v_set / (self.of("q_droop") + pull)
        )
        return {"amplitude": amplitude}, omega, amplitude

    def unsettled(self, m: Point) -> tuple[Any, Any]:
        omega, excess = self._oscillator(abs(m.voltage), m.power)
        return m.omega - omega, excess + 1j * m.voltage.imag

    def near(self, m: Point) -> States:
        return {"amplitude": m.voltage.real}

    def _oscillator(self, amplitude: Any, power: Any) -> tuple[Any, Any]:
        """ω, and about how many volts the amplitude is above where it would stand still."""
        level = (amplitude / self.v_set) ** 2
        lack = (self.p_set + 1j * self.q_set - power / level).conj()
        lack = lack * np.exp(1j * np.radians(self.option("line_angle")))
        excess = self.v_set * (level - 1) / 2 - self.of("q_droop") * lack.real
        return self.omega_set + self.of("p_droop") * lack.imag, excess


MODEL = Dvoc
