"""Every public parameter is described, with its default and, if it is a quantity, its unit."""

import dataclasses
import inspect
import re
import runpy

import pytest
from support import ROOT

import droopline

site = runpy.run_path(str(ROOT / "docs/site/docstrings.py"))
UNIT = re.compile(
    r"(\(|\bin |peak |rms )(s|seconds|V|A|W|VA|var|H|F|Hz|ohm|rad/s|deg|pu|%)(\b|²)"
    r"|\bper second\b|\bno unit\b"
)
# Droopline makes these and hands them over, so their defaults and constructors are not the user's.
GIVEN = {"Candidate", "Measurement", "Parameters"}


def callables():
    for name in droopline.__all__:
        thing = getattr(droopline, name)
        if not inspect.isclass(thing) or dataclasses.is_dataclass(thing):
            yield name, thing
        if inspect.isclass(thing):
            yield from ((f"{name}.{each}", member) for each, member in site["members"](thing))


@pytest.mark.parametrize(("name", "thing"), dict(callables()).items(), ids=dict(callables()))
def test_parameters_have_meaning_unit_and_default(name, thing):
    assert inspect.getdoc(thing)
    described = site["described"](thing)
    for each in inspect.signature(thing).parameters.values() if callable(thing) else ():
        if each.name == "self":
            continue
        assert each.name in described, f"{name} does not describe {each.name}"
        text = described[each.name]
        if each.default is not each.empty and name not in GIVEN:
            assert "default" in text.lower(), f"{name} gives no default for {each.name}"
            if isinstance(each.default, bool | int | float):
                assert re.search(rf"(?i)default.*\b({each.default}|{each.default:g})\b", text)
        numeric = re.search(r"\b(float|complex)\b", str(each.annotation))
        if (numeric or isinstance(each.default, float | complex)) and name != "Parameters":
            assert UNIT.search(text), f"{name} gives no unit for {each.name}"


def test_the_reference_has_every_public_name():
    page = site["reference"]()
    assert re.findall(r"(?m)^## `(\w+)`", page) == sorted(
        droopline.__all__, key=lambda name: (name[0].isupper(), name)
    )
    assert re.search(r"(?m)^\| `duration` \| Simulated time, in s .* Default: ", page)
    assert re.search(r"(?m)^\| `p_droop` \| .* in rad/s/W\.", page)
