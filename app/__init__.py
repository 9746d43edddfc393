"""Real-time co-simulation of islanded AC microgrids.

The names listed here are the public Python interface (docs/python.md); all else is private.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from droopline.api import LiveRun, RunFailed, connect, run, start
    from droopline.controllers.filter_model import FilterModel
    from droopline.controllers.hosts.answers import Plan
    from droopline.controllers.hosts.python_class import Controller, Measurement
    from droopline.controllers.inner.cost import fcs_mpc
    from droopline.controllers.inner.mpc import Candidate, FcsMpc
    from droopline.controllers.outer.droop import Droop
    from droopline.controllers.parameters import Parameters
    from droopline.controllers.parts import InnerInput, InnerLoop, OuterInput, OuterLoop
    from droopline.forming_api import FormingTests, forming_tests
    from droopline.operator_client import Operator
    from droopline.results.report.compare import compare
    from droopline.results.run import Run, load
    from droopline.scenario.problems import ScenarioError
    from droopline.stability_api import Stability, stability
    from droopline.sweep_api import sweep
    from droopline.tune_api import Tuning, tune

    __version__: str

__all__ = [
    "Candidate",
    "Controller",
    "Droop",
    "FcsMpc",
    "FilterModel",
    "FormingTests",
    "InnerInput",
    "InnerLoop",
    "LiveRun",
    "Measurement",
    "Operator",
    "OuterInput",
    "OuterLoop",
    "Parameters",
    "Plan",
    "Run",
    "RunFailed",
    "ScenarioError",
    "Stability",
    "Tuning",
    "compare",
    "connect",
    "fcs_mpc",
    "forming_tests",
    "load",
    "run",
    "stability",
    "start",
    "sweep",
    "tune",
]

_HOMES = {
    "api": ("LiveRun", "RunFailed", "connect", "run", "start"),
    "controllers.inner.cost": ("fcs_mpc",),
    "controllers.filter_model": ("FilterModel",),
    "controllers.parameters": ("Parameters",),
    "controllers.hosts.python_class": ("Controller", "Measurement"),
    "controllers.inner.mpc": ("Candidate", "FcsMpc"),
    "controllers.outer.droop": ("Droop",),
    "controllers.parts": ("InnerInput", "InnerLoop", "OuterInput", "OuterLoop"),
    "controllers.hosts.answers": ("Plan",),
    "results.report.compare": ("compare",),
    "results.run": ("Run", "load"),
    "scenario.problems": ("ScenarioError",),
    "forming_api": ("FormingTests", "forming_tests"),
    "operator_client": ("Operator",),
    "stability_api": ("Stability", "stability"),
    "sweep_api": ("sweep",),
    "tune_api": ("Tuning", "tune"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import on first use, so that a controller's process never loads the plant."""
        if name == "__version__":
            from importlib.metadata import version

            return version(__name__)
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
