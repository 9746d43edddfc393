"""From a scenario's `controller` key to something that a step link can call."""

from collections.abc import Callable, Mapping
from typing import Any

from droopline.controllers.hosts.python_class import PluginRunner
from droopline.controllers.inner.mpc import DroopMpc
from droopline.controllers.inner.pi_pwm import DroopPiPwm
from droopline.controllers.parameters import Parameters, from_message
from droopline.protocol.step_link.law import Law, PythonLaw

_BUILT_IN: dict[str, Callable[[Parameters], Law]] = {
    "droop_mpc": DroopMpc,
    "droop_pi_pwm": DroopPiPwm,
}


def make_law(message: Mapping[str, Any]) -> Law:
    parameters = from_message(message)
    if parameters.controller in _BUILT_IN:
        return _BUILT_IN[parameters.controller](parameters)
    return PluginLaw(parameters)


class PluginLaw(PythonLaw):
    def __init__(self, parameters: Parameters) -> None:
        runner = PluginRunner(parameters)
        super().__init__(runner, runner.close)
        self.sources = runner.sources
