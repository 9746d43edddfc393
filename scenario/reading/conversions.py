"""Keys that give another's value as papers do. Each is replaced by the keys that it stands for."""

import math

from droopline.scenario.problems import Problems
from droopline.scenario.reading.grid_checks import rated_voltages
from droopline.scenario.reading.tables import Entry, Tables


def convert_keys(tables: Tables, problems: Problems) -> None:
    grid = tables.grid.values
    if line_voltage := grid.pop("line_voltage_rms", None):
        if "phase_voltage_rms" in tables.grid.given:
            problems.error("grid.line_voltage_rms", "give this or phase_voltage_rms, not both")
        grid["phase_voltage_rms"] = line_voltage / math.sqrt(3)
    rated = rated_voltages(tables)
    for load in tables.arrays["load"]:
        if load.values.get("model") != "rectifier" and {"resistance", "inductance"} & {
            *load.values
        }:
            rms = rated.get(load.values.get("bus", ""), grid.get("phase_voltage_rms", 1.0))
            _as_power(load, rms, grid.get("frequency", 1.0), problems)


def _as_power(load: Entry, rms: float, frequency: float, problems: Problems) -> None:
    reactance = math.tau * frequency * load.values.pop("inductance", 0)
    impedance = complex(load.values.pop("resistance", 0), reactance)
    if both := load.given & {"p", "q", "profile"}:
        problems.error(f"{load.label}.{min(both)}", "give power, or ohms and henries, not both")
    elif not impedance:
        problems.error(load.label, "needs a resistance or an inductance above 0")
    else:
        power = 3 * rms**2 / impedance.conjugate()
        load.values |= {"p": power.real, "q": power.imag}
