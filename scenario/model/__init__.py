"""A resolved scenario: SI numbers, defaults filled in. Its fields declare the keys of a file."""

from droopline.scenario.model.element import Element, Interrupted, Shunt, Tie
from droopline.scenario.model.ibr import DC_PROFILES, Ibr, IbrHardware
from droopline.scenario.model.network import (
    SOURCE_SETPOINTS,
    Capacitor,
    Fault,
    Line,
    Load,
    Phases,
    Source,
    Transformer,
    series_impedance,
)
from droopline.scenario.model.scenario import ACTIONS, ELEMENTS, FORMAT, Event, Scenario, switched
from droopline.scenario.model.settings import Grid, RunSettings

__all__ = [
    "ACTIONS",
    "DC_PROFILES",
    "ELEMENTS",
    "FORMAT",
    "SOURCE_SETPOINTS",
    "Capacitor",
    "Element",
    "Event",
    "Fault",
    "Grid",
    "Ibr",
    "IbrHardware",
    "Interrupted",
    "Line",
    "Load",
    "Phases",
    "RunSettings",
    "Scenario",
    "Shunt",
    "Source",
    "Tie",
    "Transformer",
    "series_impedance",
    "switched",
]
