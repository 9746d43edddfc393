"""Judges a node in closed loop, against the scenario's own controller in its place."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from droopline.scenario.model import Scenario
from droopline.studies.conform.checks import REGULATION, Verdict

# Wide enough for any sound droop controller: this is no test of equality with ours.
_VOLTAGE_SHARE = 0.02
_FREQUENCY_HZ = 0.05
_POWER_SHARE = 0.1  # of the apparent power, or of the filter capacitor's if that is more
_THD_PERCENT = 5.0
_TIMES_WORSE = 2.0  # for peak current, and for a THD that is high even in the reference

Summary = Mapping[str, Any]


def require_reference(reference: Summary, name: str) -> None:
    if reference["status"] != "completed":
        raise ValueError(f"this scenario fails with its own controllers: {reference['reason']}")
    if not any(_is_measurable(interval["ibrs"][name]) for interval in reference["intervals"]):
        raise ValueError(f"{name} is never seen to regulate in this scenario: lengthen --duration")


def judge(scenario: Scenario, name: str, summary: Summary, reference: Summary) -> Verdict:
    if summary["status"] != "completed":
        return Verdict(REGULATION, "fail", summary["reason"])
    (ibr,) = (ibr for ibr in scenario.ibrs if ibr.name == name)
    idle_var = 1.5 * scenario.grid.omega * ibr.filter_capacitance * scenario.grid.voltage_peak**2
    passed = ""
    for interval, wanted in zip(summary["intervals"], reference["intervals"], strict=True):
        own, right = interval["ibrs"][name], wanted["ibrs"][name]
        if not _is_measurable(right):
            continue
        span = f"from {interval['start_s']:g} to {interval['end_s']:g} s"
        if faults := list(_faults(own, right, idle_var)):
            return Verdict(REGULATION, "fail", f"{span}, {'; '.join(faults)}")
        passed = (
            f"{own['p_w']:.0f} W, {own['q_var']:.0f} var, {own['v_peak']:.1f} V,"
            f" {own['frequency_hz']:.3f} Hz, THD {own['thd_percent']:.2f} % {span}"
        )
    return Verdict(REGULATION, "pass", passed)


def _is_measurable(figures: Summary) -> bool:
    return figures["frequency_hz"] is not None and (figures["switching_hz"] or 0) > 0


def _faults(own: Summary, right: Summary, idle_var: float) -> Iterator[str]:
    def around(key: str, margin: float) -> tuple[str, float, float]:
        return key, right[key] - margin, right[key] + margin

    power = _POWER_SHARE * max(math.hypot(right["p_w"], right["q_var"]), idle_var)
    bounds = {
        ("P", "W"): around("p_w", power),
        ("Q", "var"): around("q_var", power),
        ("the voltage", "V"): around("v_peak", _VOLTAGE_SHARE * right["v_peak"]),
        ("the frequency", "Hz"): around("frequency_hz", _FREQUENCY_HZ),
        ("THD", "%"): ("thd_percent", 0, max(_THD_PERCENT, _TIMES_WORSE * right["thd_percent"])),
        ("the peak current", "A"): ("i_peak_a", 0, _TIMES_WORSE * right["i_peak_a"]),
    }
    for (title, unit), (key, least, most) in bounds.items():
        if own[key] is None:
            yield f"{title} cannot be measured"
        elif not least <= own[key] <= most:
            yield f"{title} is {own[key]:.4g} {unit}, not {least:.4g} to {most:.4g}"
