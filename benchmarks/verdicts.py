"""How often `droopline stability` is wrong, over seeded random networks and tunings.

python benchmarks/verdicts.py [COUNT] [--seconds CPU]

The truth is a 4 s switching run with a load step, which is lost if it trips or oscillates.
"""

import argparse
import math
import random
import sys
import time
from collections import Counter
from pathlib import Path

from droopline.scenario import load_scenario
from droopline.scenario.model import Scenario
from droopline.studies.stability.study import study
from droopline.studies.stability.switching import summary_of_run, trouble_in

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.grids import random_grid


def random_case(seed: int) -> Scenario:
    """Half measure at every sample. The rest plan, with gains scattered about a working set."""
    case, rng = random_grid(seed), random.Random(f"tuning {seed}")

    def about(value: float) -> float:
        return value * 2 ** rng.uniform(-1.3, 1.3)

    if rng.random() < 0.5:
        tuning = {"voltage_kp": about(0.6), "delay_samples": rng.choice([0, 1, 1, 2, 3, 4])}
        tuning |= {"virtual_resistance": rng.choice([0, about(0.3)])}
    else:
        period = rng.choice([2, 4, 8])
        tuning = {"control_period": period * case["run"]["sample_time"], "delay_samples": period}
        tuning |= {"predictor": "exact", "voltage_kp": about(0.06), "voltage_ki": about(0.06)}
        tuning |= {"voltage_weight": about(0.012), "output_current_filter": about(150)}
        tuning |= {"output_current_share": rng.random(), "output_current_decay": about(2e4)}
        tuning |= {"virtual_resistance": about(1.4), "virtual_inductance": about(2.3e-3)}
    return load_scenario(case | {"ibr_defaults": tuning})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=200)
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after this much CPU")
    arguments = parser.parse_args()
    tallies = {key: Counter[tuple[str, bool]]() for key in ("linear_verdict", "verdict")}
    for seed in range(arguments.count):
        if time.process_time() > arguments.seconds:
            break
        scenario = random_case(seed)
        document = study(scenario, checked=True).document
        trouble = trouble_in(summary_of_run(scenario))
        for key, tally in tallies.items():
            tally[document[key], bool(trouble)] += 1
        if (document["verdict"] == "stable") == bool(trouble):
            print(f"seed {seed}: {document['verdict']}, but {trouble or 'healthy'}", flush=True)
    print(f"\n{tallies['verdict'].total()} cases\n")
    print("| Judge | Verdict | Healthy runs | Lost runs |\n|---|---|---|---|")
    for judge, tally in zip(("Modes alone", "With the check"), tallies.values(), strict=True):
        for verdict in sorted({verdict for verdict, _ in tally}):
            print(f"| {judge} | `{verdict}` | {tally[verdict, False]} | {tally[verdict, True]} |")


if __name__ == "__main__":
    main()
