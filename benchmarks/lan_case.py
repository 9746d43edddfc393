"""How `three_ibr_lan` bears lost plans, outages and a wrong filter model (docs/cases.md)."""

import sys
import tempfile
from typing import Any

import droopline

SEEDS = range(5)


def filter_off(real: float, model: float) -> dict[str, float]:
    return {
        "filter_inductance": 3.5e-3 * real,
        "filter_capacitance": 50e-6 * real,
        "model_inductance": 3.5e-3 * model,
        "model_capacitance": 50e-6 * model,
    }


TRIALS: dict[str, list[dict[str, Any]]] = {
    "As bundled": [{}],
    "10 % of plans lost": [{"link_loss": 0.1, "seed": seed} for seed in SEEDS],
    "5 % of the time in outages": [{"link_outage_share": 0.05, "seed": seed} for seed in SEEDS],
    "The filter, or its model, 20 % off": [
        filter_off(*pair) for pair in [(0.8, 1), (1.2, 1), (1, 0.8), (1, 1.2)]
    ],
}


def figures(case: str, keys: dict[str, Any]) -> list[float]:
    """THD, sharing, peak current, lowest voltage (negated, so that more is worse), and dip."""
    overrides = {f"{'run' if key == 'seed' else 'ibr.*'}.{key}": keys[key] for key in keys}
    with tempfile.TemporaryDirectory() as folder:
        options = {"out": folder, "in_process": True, "report": False, "overrides": overrides}
        summary = droopline.run(case, **options).summary
    groups = [list(interval["ibrs"].values()) for interval in summary["intervals"]]
    ibrs = [(ibr, sum(i["p_w"] for i in group) / len(group)) for group in groups for ibr in group]
    return [
        max(ibr["thd_percent"] for ibr, _ in ibrs),
        max(100 * abs(ibr["p_w"] / mean - 1) for ibr, mean in ibrs),
        max(ibr["i_peak_a"] for ibr, _ in ibrs),
        max(-ibr["v_peak"] for ibr, _ in ibrs),
        max(ibr["dip_v"] for ibr in summary["events"][0]["ibrs"].values()),
    ]


def row(label: str, case: str, trials: list[dict[str, Any]]) -> None:
    thd, sharing, peak, voltage, dip = map(
        max, zip(*(figures(case, keys) for keys in trials), strict=True)
    )
    cells = f"{thd:.2f} % | {sharing:.1f} % | {peak:.1f} A | {-voltage:.1f} V | {dip:.0f} V"
    print(f"| {label} | {cells} |", flush=True)


def main() -> int:
    print("| Worst IBR and interval | THD | Sharing | Peak current | Voltage | Dip |")
    print("|---|---|---|---|---|---|")
    for label, trials in TRIALS.items():
        row(label, "three_ibr_lan", trials)
    row("`three_ibr`, for comparison", "three_ibr", [{}])
    return 0


if __name__ == "__main__":
    sys.exit(main())
