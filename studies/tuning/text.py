"""A tuning's result as the tables that `droopline tune` prints."""

import json
import shlex
from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from droopline.studies.tuning.gains import MARGIN

_ROWS = {
    "thd_percent": "THD (%)",
    "power_swing_w": "Power swing (W)",
    "voltage_error_percent": "Voltage error (%)",
    "dip_percent": "Dip at an event (%)",
    "switching_hz": "Switching (Hz)",
    "slowest_decay_per_s": "Slowest decay (1/s)",
}


def headline(result: Mapping[str, Any]) -> str:
    margin = f"with L and C {100 * MARGIN:g} % off"
    if result["outcome"] == "kept":
        return f"Kept: the gains pass, also {margin}, and none that were found are clearly better."
    given = f" As given: {result['trouble']}." if result["trouble"] else ""
    if result["outcome"] == "tuned":
        return f"Tuned: the new gains pass, also {margin}.{given}"
    cause = "No single change of limit, link, timing, droop or filter cured it; check the loads."
    if blame := result["blame"]:
        keys = " and ".join(dict.fromkeys(key.rpartition(".")[2] for key in blame))
        sets = " ".join("--set " + shlex.quote(f"{k}={json.dumps(v)}") for k, v in blame.items())
        cause = f"To blame: {keys}. Gains that pass exist with {sets}"
    return f"Failed: no gains were found that pass, also {margin}.{given}\n{cause}"


def print_tuning(result: Mapping[str, Any], console: Console) -> None:
    console.print(Text(headline(result)), soft_wrap=True)
    sides = [(side, each) for side in ("before", "after") for each in result[side] or ()]
    heads = (f"{side.title()}\n× {each['filter_factor']:g}" for side, each in sides)
    figures = Table("\nL and C", *heads, box=box.SIMPLE_HEAD, pad_edge=False)
    figures.add_row("Run", *("fails" if each["trouble"] else "passes" for _, each in sides))
    for key, title in _ROWS.items():
        figures.add_row(title, *(_shown(each[key]) for _, each in sides))
    console.print(figures)

    alike: dict[tuple[str, str, str], list[str]] = {}
    for dotted, (old, new) in result["changes"].items():
        name, _, key = dotted.removeprefix("ibr.").rpartition(".")
        if name.endswith(".options"):
            name, key = name.removesuffix(".options"), f"options.{key}"
        alike.setdefault((key, _shown(old), _shown(new)), []).append(name)
    if alike:
        changes = Table("Key", "Before", "After", "IBRs", box=box.SIMPLE_HEAD, pad_edge=False)
        for row, names in sorted(alike.items(), key=lambda pair: pair[0][0]):
            changes.add_row(*row, Text(", ".join(names)))
        console.print(changes)
    for note in result["notes"]:
        console.print(Text(f"note: {note}"), soft_wrap=True)


def _shown(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or "-"
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
