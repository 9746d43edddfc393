"""The averaged model of resistive_droop.pyx."""

from typing import Any, ClassVar

from droopline.controllers.averaged import State
from droopline.controllers.outer.droop_averaged import Droop
from droopline.scenario.model import Ibr


class ResistiveDroop(Droop):
    LOOP = "resistive droop"
    STATES: ClassVar = {"power": State(LOOP, nudge=1.0)}

    @staticmethod
    def holds_frequency(ibr: Ibr) -> str:
        return "" if ibr.options["frequency_boost"] else "no frequency_boost"

    def _droop(self, power: Any) -> tuple[Any, Any]:
        omega = self.omega_set + self.option("frequency_boost") * (power.imag - self.q_set)
        return omega, self.v_set - self.option("voltage_droop") * (power.real - self.p_set)


MODEL = ResistiveDroop
