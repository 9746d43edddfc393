"""What tells the scenario of one point from that of another, now and in later releases."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from droopline.scenario import ScenarioError, load_scenario, to_document
from droopline.scenario.class_reference import classes_of
from droopline.scenario.control import LAW_KEYS
from droopline.scenario.model import Scenario
from droopline.scenario.values import controller_file

# The earliest release whose results this one gives. Raise it when stored rows become wrong.
RESULTS_VERSION = "0.1.0"

# The keys that format 1 always hashes. Never add to them: any other counts only off its default.
_FORMAT_1 = {
    "grid": "phase_voltage_rms frequency",
    "run": """
        duration sample_time delay_samples seed on_node_loss max_misses join_timeout
        node_timeout step_timeout
    """,
    "ibr": """
        name bus connected dc_voltage filter_inductance filter_resistance
        filter_capacitance coupling_inductance coupling_resistance trip_current
        controller options p_droop q_droop p_setpoint q_setpoint voltage_setpoint
        frequency_setpoint model_inductance model_resistance model_capacitance
        voltage_kp voltage_ki power_filter ramp_time predictor delay_compensation
        voltage_weight error_feedback reference_filter switching_penalty current_limit
        virtual_resistance virtual_inductance link_delay link_jitter link_loss
        voltage_noise current_noise adc_bits adc_voltage_range adc_current_range
    """,
    "line": "name from to resistance inductance connected",
    "load": "name bus p q connected phases model bandwidth min_voltage profile",
    "capacitor": "name bus capacitance connected",
    "fault": "name bus resistance phases connected",
}
_FORMAT_1_PWM_OPTIONS = ("carrier_frequency", "current_kp", "current_ki", "feedforward")


def fingerprint(scenario: Scenario, class_digest: Callable[[type], str]) -> str:
    """Of all that a run depends on, the user's own files and classes included."""
    laws = [getattr(ibr, key) for ibr in scenario.ibrs for key in LAW_KEYS]
    files = sorted({controller_file(law) or "" for law in laws} - {""})
    code = [hashlib.sha256(Path(file).read_bytes()).hexdigest() for file in files]
    code += [class_digest(law.find()) for ibr in scenario.ibrs for law in classes_of(ibr).values()]
    return digest([_without_later_defaults(to_document(scenario) | {"title": ""}), code])


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def _without_later_defaults(document: dict[str, Any]) -> dict[str, Any]:
    """A default may be derived from other keys, so it is found by loading without the key."""
    early = {table: document[table] for table in ("format", "title", "event")}
    for table, names in _FORMAT_1.items():
        keys = names.split()
        entries = [{k: e[k] for k in keys if k in e} for e in _entries(document[table])]
        early[table] = entries if isinstance(document[table], list) else entries[0]
    for ibr in early["ibr"]:
        if ibr.get("controller") == "droop_pi_pwm":
            ibr["options"] = {k: v for k, v in ibr["options"].items() if k in _FORMAT_1_PWM_OPTIONS}
    if early == document:
        return document
    try:
        defaults = to_document(load_scenario(early))
    except ScenarioError:  # it cannot do without the later keys
        return document
    for table, content in document.items():
        if table in _FORMAT_1:
            versions = (_entries(each[table]) for each in (early, document, defaults))
            for kept, given, default in zip(*versions, strict=True):
                kept.update({key: v for key, v in given.items() if v != default.get(key)})
        elif content != defaults.get(table):
            early[table] = content
    return early


def _entries(content: Any) -> list[dict[str, Any]]:
    return content if isinstance(content, list) else [content]
