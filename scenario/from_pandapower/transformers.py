"""pandapower's two-winding transformer, with its tap changer where it stands."""

import cmath
import math

from droopline.scenario.from_pandapower.island import Notes
from droopline.scenario.from_pandapower.json_tables import Record


def transformer_model(row: Record, notes: Notes) -> tuple[float, float, complex, complex]:
    """Turns ratio, lag in degrees, and the leakage and magnetizing admittance on the low side."""
    get = row.number
    volts, shift = (
        {side: 1e3 * get(f"vn_{side}_kv") for side in ("hv", "lv")},
        get("shift_degree", 0.0),
    )
    power, leakage, loss = 1e6 * get("sn_mva"), get("vk_percent") / 100, get("vkr_percent") / 100
    if min(*volts.values(), power) <= 0 or not 0 <= loss < leakage:
        raise ValueError(f"{row.label}: needs ratings above 0, and vk_percent above vkr_percent")
    if row.cells.get("tap_dependency_table") or row.cells.get("tap_dependent_impedance"):
        notes.add(row.label, "tap table left out; taken as equal steps")
    for tap in "tap", "tap2":
        if (side := row.cells.get(f"{tap}_side")) in volts:
            factor = _tap_factor(row, tap)
            volts[side] *= abs(factor)
            shift += math.degrees(cmath.phase(factor)) * (1 if side == "hv" else -1)
    base = volts["lv"] ** 2 / (power * max(get("parallel", 1.0), 1))
    iron, idle = 1e3 * get("pfe_kw", 0.0) / power, get("i0_percent", 0.0) / 100
    series = complex(loss, math.sqrt(leakage**2 - loss**2)) * base
    shunt = complex(iron, -math.sqrt(max(idle**2 - iron**2, 0))) / base
    return volts["hv"] / volts["lv"], shift, series, shunt


def _tap_factor(row: Record, tap: str) -> complex:
    before_3 = "Ideal" if row.cells.get(f"{tap}_phase_shifter") else "Ratio"
    kind = row.cells.get(f"{tap}_changer_type", before_3)
    neutral = row.number(f"{tap}_neutral", math.nan)
    steps = row.number(f"{tap}_pos", neutral) - neutral
    if not isinstance(kind, str) or math.isnan(steps):
        return 1
    size = steps * row.number(f"{tap}_step_percent", 0.0) / 100
    angle = math.radians(row.number(f"{tap}_step_degree", 0.0))
    if kind == "Ideal":
        return cmath.rect(1, steps * angle or 2 * math.asin(size / 2))
    return 1 + cmath.rect(size, angle)
