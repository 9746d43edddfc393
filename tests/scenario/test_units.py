import math
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from droopline.scenario.units import format_quantity, parse_quantity

seeded = settings(derandomize=True, max_examples=400, deadline=None, database=None)


@pytest.mark.parametrize(
    ("unit", "value", "spellings"),
    [
        (
            "H",
            0.0035,
            ["3.5 mH", "3.5mH", " 3.5\u00a0mh ", "3,5 mH", "3500 uH", "35e-4", ".0035 H"],
        ),
        ("F", 5e-5, ["50 \u00b5F", "50 \u03bcF", "50 uF", "50UF", "50 000 nF", "0.05 mF"]),
        ("ohm", 0.2, ["0.2 \u03a9", "0.2 \u2126", "0.2 Ohm", "0,200 OHMS", "200 mOhm"]),
        ("var", -200, ["-0.2 kVAr", "\u22120.2 KVAR", "-200 var", "-0.0002 Mvar"]),
        ("W", 1500, ["1.5 kW", "1.500 kW", "1 500 W", "1'500", "1,500.0 W", "1.500,0", "1_500"]),
        ("W", 1.5e6, ["1,500,000 W", "1.5 MW", "\uff11.5 MW"]),
        ("s", 120, ["2 min", "120 S", "120000 ms", 120]),
        ("rad/s/W", 6e-5, ["6e-5 rad/s/W", "0.06 rad/s/kW", "6e-5 rad/(s·W)"]),
        ("rad/s/W", math.tau * 1e-5, ["0.01 Hz/kW"]),
        ("A^2", 2, ["2 A²", "2 A^2"]),
        ("", 0.015, ["1.5 %", "0.015"]),
        ("s", math.inf, ["inf", "Unlimited", "none", math.inf]),
    ],
)
def test_spellings_give_the_very_same_float(unit, value, spellings):
    assert [parse_quantity(text, unit) for text in spellings] == [value] * len(spellings)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("1,500 W", "W", "ambiguous.*1500 or 1.5"),
        ("1,234 W", "W", "ambiguous.*1234 or 1.2340"),
        ("3.5 MH", "H", "mega"),
        ("25 MS", "s", "mega"),
        ("1 mw", "W", "ambiguous"),
        ("1 mvar", "var", "ambiguous"),
        ("5 MOHM", "ohm", "ambiguous"),
        ("3.5 mF", "H", "must be H"),
        ("1 kVA", "W", "must be W"),
        ("1 kW", "var", "must be var"),
        ("1 H", "s", "must be s"),
        ("50 Hz", "rad/s", "must be rad/s"),
        ("3.5 m", "H", "must be H"),
        ("4k7", "ohm", "must be ohm"),
        ("10² W", "W", "must be W"),
        ("1.2.3 W", "W", "not a number"),
        ("1 5 W", "W", "must be W"),
        ("", "W", "not a number"),
        ("nan", "W", "not a number"),
        (math.nan, "W", "NaN"),
        (True, "W", "expected a number"),
        ("1e999 W", "W", "too large"),
        (10**400, "W", "too large"),
        ("1e-999 W", "W", "too small"),
    ],
)
def test_doubtful_quantities_are_refused_with_the_cause(text, unit, cause):
    with pytest.raises(ValueError, match=cause):
        parse_quantity(text, unit)


@seeded
@given(
    st.text() | st.text("0123456789.,_' +-eEkmMuµWHs%", max_size=12),
    st.sampled_from(["W", "H", "s", "", "A^2"]),
    st.sampled_from(["", ".", ",", "?"]),
)
def test_any_text_is_a_number_or_a_clear_refusal(text, unit, decimal):
    try:
        number = parse_quantity(text, unit, decimal=decimal)
    except ValueError as error:
        assert "convert" not in str(error) and "unpack" not in str(error)  # Python's own words
    else:
        assert not math.isnan(number)


@seeded
@given(
    st.decimals(-(10**7), 10**7, places=4),
    st.sampled_from([("n", -9), ("µ", -6), ("m", -3), ("", 0), ("k", 3), ("M", 6)]),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
)
def test_any_locale_agrees_with_decimal_arithmetic(number, prefix, marks):
    digits = f"{number:,f}".translate({ord("."): marks[0], ord(","): marks[1]})
    expected = float(number * Decimal(10) ** prefix[1])
    assert parse_quantity(f"{digits} {prefix[0]}W", "W") == expected


@seeded
@given(st.floats(1e-15, 1e12), st.sampled_from(["H", "W", "var", "ohm", "s", "Hz"]))
def test_formatted_quantities_read_back(value, unit):
    assert parse_quantity(format_quantity(value, unit), unit) == pytest.approx(value, 1e-5, 0)
