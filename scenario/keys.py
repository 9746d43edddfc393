"""Every key of a scenario file. A new key needs its field in model.py and one line here."""

from dataclasses import MISSING, fields
from typing import Any

from droopline.scenario import model, values
from droopline.scenario.control import INNER_LOOPS, OUTER_LOOPS, SHORTHANDS
from droopline.scenario.model import ELEMENTS, KEY_OF_FIELD
from droopline.scenario.values import Kind, checked, choice, integer, quantity


def _positive(unit: str, infinite: bool = False) -> Kind:
    return quantity(unit, gt=0, infinite=infinite)


def _zero_or_more(unit: str) -> Kind:
    return quantity(unit, ge=0)


NAME = checked(values.clean_name)
TITLE = checked(lambda value: values.clean_text(value, longest=200))
_FLAG = Kind(bool)
_TIME = _zero_or_more("s")
_TIME_LIMIT = _positive("s", infinite=True)
_OHMS = _zero_or_more("ohm")
_HENRIES = _zero_or_more("H")
_PHASES = choice("abc", "ab", "bc", "ca", ba="ab", cb="bc", ac="ca")
_SHUNT = {"name": NAME, "bus": NAME, "connected": _FLAG}

SETPOINTS = {
    "p_setpoint": quantity("W"),
    "q_setpoint": quantity("var"),
    "voltage_setpoint": _positive("V"),
    "frequency_setpoint": _positive("Hz"),
}
ACTIONS = {  # and the tables whose elements each can act on
    "connect": ("load", "line", "capacitor", "ibr"),
    "disconnect": ("load", "line", "capacitor", "ibr"),
    "apply": ("fault",),
    "clear": ("fault",),
    "set": ("ibr",),
}

_IBR = {
    "connected": _FLAG,
    "dc_voltage": _positive("V"),
    "filter_inductance": _positive("H"),
    "filter_resistance": _OHMS,
    "filter_capacitance": _positive("F"),
    "coupling_inductance": _HENRIES,
    "coupling_resistance": _OHMS,
    "trip_current": _positive("A", infinite=True),
    "controller": checked(lambda value: values.law(value, SHORTHANDS)),
    "outer_loop": checked(lambda value: values.law(value, OUTER_LOOPS)),
    "inner_loop": checked(lambda value: values.law(value, INNER_LOOPS)),
    "record_signals": _FLAG,
    "options": checked(values.options),
    "p_droop": _zero_or_more("rad/s/W"),
    "q_droop": _zero_or_more("V/var"),
    **SETPOINTS,
    "model_inductance": _positive("H"),
    "model_resistance": _OHMS,
    "model_capacitance": _positive("F"),
    "voltage_kp": _zero_or_more("A/V"),
    "voltage_ki": _zero_or_more("A/V/s"),
    "power_filter": _positive("rad/s"),
    "ramp_time": _TIME,
    "predictor": choice("euler", "exact"),
    "delay_compensation": _FLAG,
    "voltage_weight": _zero_or_more("A^2/V^2"),
    "error_feedback": quantity("", ge=0, le=1),
    "reference_filter": _positive("rad/s", infinite=True),
    "switching_penalty": _zero_or_more("A^2"),
    "current_limit": _positive("A", infinite=True),
    "virtual_resistance": _OHMS,
    "virtual_inductance": _HENRIES,
    "link_delay": _TIME,
    "link_jitter": _TIME,
    "link_loss": quantity("", ge=0, le=1),
    "voltage_noise": _zero_or_more("V"),
    "current_noise": _zero_or_more("A"),
    "adc_bits": integer(0, 32),
    "adc_voltage_range": _positive("V"),
    "adc_current_range": _positive("A", infinite=True),
}

KEYS: dict[str, dict[str, Kind]] = {
    "grid": {"phase_voltage_rms": _positive("V"), "frequency": _positive("Hz")},
    "run": {
        "duration": _TIME_LIMIT,
        "sample_time": quantity("s", ge=1e-9),
        "delay_samples": integer(0, 16),
        "seed": integer(0, 2**63 - 1),
        "on_node_loss": choice("stop", "block"),
        "max_misses": integer(1, 2**31 - 1),
        "join_timeout": _TIME_LIMIT,
        "node_timeout": _TIME_LIMIT,
        "step_timeout": _TIME_LIMIT,
    },
    "ibr_defaults": _IBR,
    "ibr": _SHUNT | _IBR,
    "line": {
        "name": NAME,
        "from": NAME,
        "to": NAME,
        "resistance": _OHMS,
        "inductance": _HENRIES,
        "connected": _FLAG,
    },
    "load": {
        **_SHUNT,
        "p": _zero_or_more("W"),
        "q": quantity("var"),
        "phases": _PHASES,
        "model": choice("impedance", "power"),
        "bandwidth": _positive("rad/s"),
        "min_voltage": quantity("pu", gt=0, le=1),
        "profile": Kind(Any),  # read by profiles.py, which needs the file's folder
    },
    "capacitor": {**_SHUNT, "capacitance": _positive("F")},
    "fault": {**_SHUNT, "resistance": _positive("ohm"), "phases": _PHASES},
    "event": {"at": _TIME, **dict.fromkeys(ACTIONS, NAME), **SETPOINTS},
}

SINGLE_TABLES = ("grid", "run", "ibr_defaults")


def _without_default(record: Any) -> list[str]:
    bare = (f for f in fields(record) if f.default is MISSING and f.default_factory is MISSING)
    return [KEY_OF_FIELD.get(f.name, f.name) for f in bare]


REQUIRED = {
    "grid": _without_default(model.Grid),
    "run": _without_default(model.RunSettings),
    "ibr_defaults": [],
    **{table: _without_default(record) for table, record in ELEMENTS.items()},
    # An IBR's other fields without a default are derived, in resolve.py.
    "ibr": [
        "name", "bus", "dc_voltage", "filter_inductance", "filter_resistance",
        "filter_capacitance", "p_droop", "q_droop",
    ],
    "event": ["at"],
}  # fmt: skip
