"""Quantities as people type them ("3.5 mH", "0,2 Ω", "1 500 kVAr") to SI numbers."""

import math
import numbers
import re
import unicodedata

from droopline.scenario.problems import shown

MAX_LENGTH = 100

# The spellings of each unit, case-folded, without spaces or brackets.
_SPELLINGS = {
    "V": ("v", "volt", "volts"),
    "A": ("a", "amp", "amps", "ampere", "amperes"),
    "Hz": ("hz", "hertz"),
    "s": ("s", "sec", "secs", "second", "seconds"),
    "H": ("h", "henry"),
    "F": ("f", "farad"),
    "ohm": ("ohm", "ohms", "ω"),
    "W": ("w", "watt", "watts"),
    "var": ("var", "vars"),
    "VA": ("va", "w"),
    "rad/s": ("rad/s", "1/s"),
    "rad/s/W": ("rad/s/w", "rad/sw", "rad/ws"),
    "V/var": ("v/var",),
    "V/W": ("v/w",),
    "rad/s/var": ("rad/s/var",),
    "rad/s^2": ("rad/s2", "1/s2"),
    "A/V": ("a/v",),
    "V/A": ("v/a", "ohm", "ohms", "ω"),
    "V/A/s": ("v/a/s", "v/as"),
    "A/V/s": ("a/v/s", "a/vs"),
    "A^2": ("a2",),
    "A^2/V^2": ("a2/v2",),
    "deg": ("deg", "degree", "degrees", "°"),
    "pu": ("pu", "p.u."),
    "": (),
}
# Other units of the same quantity: (factor, power of ten).
_MULTIPLES: dict[str, dict[str, tuple[float, int]]] = {
    "s": {"min": (60, 0), "h": (3600, 0)},
    "rad/s/W": {"rad/s/kw": (1, -3), "hz/w": (math.tau, 0), "hz/kw": (math.tau, -3)},
    "V/var": {"v/kvar": (1, -3)},
    "deg": {"rad": (180 / math.pi, 0)},
    "pu": {"%": (1, -2)},
    "": {"%": (1, -2)},
}
_PREFIXES = {"p": -12, "n": -9, "N": -9, "u": -6, "U": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6}
_MEGA_UNITS = ("W", "var", "VA", "ohm", "Hz")
# What a caps lock or a lazy shift key could have made of either milli or mega.
_MILLI_OR_MEGA = ("mw", "mwatt", "mwatts", "mvar", "mvars", "mva", "mhz", "MOHM", "MOHMS")
_INFINITE = ("inf", "+inf", "infinity", "∞", "none", "unlimited")

_QUANTITY = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,_']| (?=[0-9]{3}))*)"
    r"(?:[eE](?P<exponent>[-+]?[0-9]+))? *(?P<unit>.*)"
)
# Not NFKC, which would read 10² as 102.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019\u00a0\u2009\u202f\u3000\t", "--'     ") | {
    ord(c) + 0xFEE0: ord(c)
    for c in "0123456789+-.,"  # full-width forms
}


def parse_quantity(value: object, unit: str, *, decimal: str = "", bare_unit: str = "") -> float:
    """`value` in the SI `unit`. It may be infinite, never NaN; a ValueError gives the cause.

    `decimal` is the decimal mark where the context tells it, or "?" where a point is as doubtful as
    a comma. `bare_unit` is the unit of a number written without one.
    """
    if isinstance(value, str):
        return _from_text(value, unit, decimal, bare_unit)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"expected a number{f' in {unit}' if unit else ''}, not {shown(value)}")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError("the number is too large") from None
    if math.isnan(number):
        raise ValueError("NaN is not a number")
    return number + 0.0  # no negative zero


def unit_scale(written: str, unit: str) -> tuple[float, int]:
    """The factor and the power of ten that take a number in the `written` unit to `unit`."""
    symbol = re.sub(r"[ ()*·⋅^]", "", unicodedata.normalize("NFKC", written))
    folded, spellings = symbol.casefold(), _SPELLINGS[unit]
    if not written or folded in spellings:
        return 1, 0
    if folded in _MULTIPLES.get(unit, {}) and symbol != "H":
        return _MULTIPLES[unit][folded]
    prefix, rest = symbol[:1], symbol[1:].casefold()
    if prefix not in _PREFIXES or rest not in spellings or "^" in unit:
        raise ValueError(
            f"the unit must be {unit}, not {shown(written)}"
            if unit
            else f"expected a plain number or a percentage, not the unit {shown(written)}"
        )
    if symbol in _MILLI_OR_MEGA:
        raise ValueError(
            f"{written!r} is ambiguous, as m is milli and M is mega; write the value in {unit}"
            f" or k{unit}, or write M{unit} for mega"
        )
    if prefix == "M" and unit not in _MEGA_UNITS:
        raise ValueError(f"the M of {written!r} is mega; for milli write 'm{unit}'")
    return 1, _PREFIXES[prefix]


def decimal_mark(text: str) -> str:
    """The decimal mark that a number proves its writer to use; "" if it proves nothing."""
    match = _QUANTITY.fullmatch(text[:MAX_LENGTH].translate(_TYPOGRAPHY).strip())
    marks = _possible_marks(match["digits"]) if match else ""
    return marks if len(marks) == 1 else ""


def format_quantity(value: float, unit: str) -> str:
    """Six significant figures with an engineering prefix, as "3.5 mH"."""
    prefixes = {-9: "n", -6: "u", -3: "m", 0: "", 3: "k"}
    power = 0
    if value and math.isfinite(value):
        power = min(max(3 * math.floor(math.log10(abs(value)) / 3), -9), 3)
    if (power < 0 and unit in ("W", "var")) or (power > 0 and unit == "s"):
        power = 0
    return f"{value / 10.0**power:.6g} {prefixes[power]}{unit}"


def _from_text(value: str, unit: str, decimal: str, bare_unit: str) -> float:
    text = value.translate(_TYPOGRAPHY).strip()
    if text.casefold() in _INFINITE:
        return math.inf
    match = _QUANTITY.fullmatch(text) if len(text) <= MAX_LENGTH else None
    if not match:
        raise ValueError(f"{shown(value)} is not a number{f' in {unit}' if unit else ''}")
    factor, power = unit_scale(match["unit"] or bare_unit, unit)
    digits = _plain_digits(match["digits"], decimal, value)
    # One conversion from decimal, so that "3.5 mH" is the very same float as 0.0035.
    number = factor * float(f"{match['sign']}{digits}e{int(match['exponent'] or 0) + power}")
    if math.isinf(number) or (number == 0 and digits.strip("0.")):
        raise ValueError(f"{shown(value)} is too {'large' if number else 'small'}")
    return number + 0.0


def _possible_marks(digits: str) -> str:
    """The decimal marks with which `digits` is a well-formed number."""
    patterns = {
        mark: rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{group} _'])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
        rf"(?:[{mark}][0-9]*)?"
        for mark, group in (".,", ",.")
    }
    return "".join(mark for mark, pattern in patterns.items() if re.fullmatch(pattern, digits))


def _plain_digits(digits: str, decimal: str, value: str) -> str:
    if digits.isdigit():
        return digits
    marks = _possible_marks(digits)
    if not marks:
        raise ValueError(f"{shown(value)} is not a number")
    mark = decimal if decimal and decimal in marks else marks[0]
    doubtful = "," in digits or ("." in digits and decimal == "?")
    if len(marks) == 2 and doubtful and decimal in ("", "?"):
        whole, fraction = re.split("[.,]", digits)
        raise ValueError(
            f"{shown(value)} is ambiguous, as the mark may separate thousands or decimals;"
            f" write {whole}{fraction} or {whole}.{fraction.rstrip('0') or 0}"
            f"{'' if fraction.endswith('0') else '0'}"
        )
    return re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".")
