"""The sparse solver against the exact one on random stiff networks, under the same switching.

It fails if a channel is off by more than the manual allows, and the run would not have warned.
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.stiff_networks import PROMISED, compare, stiff_network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=600, help="how many, from seed 0")
    quiet, warned = {}, {}
    for seed in range(parser.parse_args().networks):
        error, expected = compare(stiff_network(seed), seed)
        (warned if expected > PROMISED else quiet)[seed] = error
    for name, errors in ("no warning", quiet), ("a warning", warned):
        over = sum(error > PROMISED for error in errors.values())
        worst = max(((error, seed) for seed, error in errors.items()), default=(0, None))
        print(f"{name}: {len(errors)} networks, {over} over {PROMISED:g};", end=" ")
        print("worst {:.1e} of a channel's peak, at seed {}".format(*worst))
    sys.exit(int(any(error > PROMISED for error in quiet.values())))


if __name__ == "__main__":
    main()
