"""The averaged model of voltage_mpc.pyx, whose cost is that of a horizon of one sample."""

from droopline.controllers.inner.horizon_mpc_averaged import HorizonMpc
from droopline.scenario.model import Ibr


class VoltageMpc(HorizonMpc):
    @staticmethod
    def horizon_of(ibr: Ibr) -> int:
        return 1


MODEL = VoltageMpc
