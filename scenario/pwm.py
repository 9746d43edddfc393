"""The options of the "droop_pi_pwm" controller: their checks and defaults."""

from typing import Any

from droopline.scenario.problems import Problems
from droopline.scenario.reading.tables import Entry
from droopline.scenario.units import format_quantity
from droopline.scenario.values import quantity

CONTROLLER = "droop_pi_pwm"
DEFAULT_CARRIER = 5000.0  # Hz
_FEWEST_SAMPLES = 4  # per carrier period

_OPTIONS = {
    "carrier_frequency": quantity("Hz", ge=1),
    "current_kp": quantity("V/A", gt=0),
    "current_ki": quantity("V/A/s", ge=0),
    "feedforward": quantity("", ge=0, le=1),
    "voltage_feedforward": quantity("", ge=0, le=1),
}


def uses_pwm(keys: dict[str, Any]) -> bool:
    return keys["inner_loop"] == "pi_pwm" and ":" not in keys["controller"]


def read_pwm_options(ibrs: list[Entry], run: Entry, problems: Problems) -> None:
    """Turn the options of each IBR with this controller into SI numbers."""
    for ibr in ibrs:
        if not uses_pwm(ibr.values):
            continue
        label, options = f"{ibr.label}.options", {"carrier_frequency": DEFAULT_CARRIER}
        for key, value in ibr.values["options"].items():
            if key not in _OPTIONS:
                hint = problems.hint(key, _OPTIONS) or f"; it takes {', '.join(_OPTIONS)}"
                problems.error(f"{label}.{key[:100]}", f"unknown to {CONTROLLER}{hint}")
                continue
            try:
                options[key] = _OPTIONS[key].read(value)
            except ValueError as error:
                problems.error(f"{label}.{key}", str(error))
        ibr.values["options"] = options
        carrier, sample_time = options["carrier_frequency"], run.values.get("sample_time", 0)
        if carrier * sample_time * _FEWEST_SAMPLES > 1 + 1e-9:
            problems.error(
                f"{label}.carrier_frequency",
                f"a period of {format_quantity(carrier, 'Hz')} needs {_FEWEST_SAMPLES} samples or"
                f" more, and run.sample_time is {format_quantity(sample_time, 's')}",
            )


def fill_pwm_defaults(keys: dict[str, Any]) -> None:
    """Gains that follow from an IBR's filter and carrier; docs/comparison.md says how."""
    options = keys["options"]
    updates = 2 * options["carrier_frequency"]  # per second
    options.setdefault("current_kp", 0.75 * updates * keys["model_inductance"])
    options.setdefault("current_ki", 50 * options["current_kp"])
    options.setdefault("feedforward", 0.9)
    options.setdefault("voltage_feedforward", 1.0)
    keys.setdefault("voltage_kp", 0.3 * updates * keys["model_capacitance"])
    keys.setdefault("voltage_ki", 2 * keys["voltage_kp"])
