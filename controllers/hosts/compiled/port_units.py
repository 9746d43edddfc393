"""The units that models give their ports."""

import math
import re

from droopline.scenario.units import parse_quantity

_NONE = "", "1", "-", "n/a", "na", "none"
_PREFIXES = {"": 1, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6}
_SPELLINGS = {
    "V": "v|volts?", "A": "a|amps?|amperes?", "W": "w|watts?|va", "var": "vars?|va",
    "s": "s|secs?|seconds?", "Hz": "hz", "H": "h", "F": "f", "ohm": "ohms?|Ω",
}  # fmt: skip
_OTHERS = {("rad/s", "Hz"): 1 / math.tau, ("%", ""): 0.01}


def is_per_unit(written: str) -> bool:
    return re.sub(r"[\W_]", "", written).lower() in ("pu", "perunit")


def size_of(written: str, unit: str) -> float | None:
    """Of one `written` unit in the SI `unit`; None if it measures something else."""
    text = written.strip("[]() ")
    if text.lower() in _NONE:
        return 1
    if unit and (match := re.fullmatch(f"([uµμmkKM]?)(?i:{_SPELLINGS[unit]})", text)):
        return _PREFIXES[match[1]]
    return _OTHERS.get((text, unit))


def in_unit(quantity: str, written: str) -> float:
    """A text such as "400 V" as a number of the `written` unit, such as kV."""
    for unit in _SPELLINGS:
        if written.strip("[]() ").lower() not in _NONE and (size := size_of(written, unit)):
            return parse_quantity(quantity, unit, bare_unit=written) / size
    raise ValueError(f"must be a plain number, not {quantity!r:.80}")
