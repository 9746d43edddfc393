"""One side of .ci/arm: `run FOLDER [CASE...]`, or `compare THEIRS OURS`."""

import platform
import sys
from pathlib import Path

import numpy as np

import droopline
from droopline.plant.replay import replay

CASES = ["three_ibr", "pi_pwm", "cigre_lv", "rectifier"]
TOLERANCE = 1e-5  # of a channel's peak; a different switching decision would show as far more


def run(folder: str, *cases: str) -> None:
    for case in cases or CASES:
        out = Path(folder, case)
        replay(droopline.run(case, duration=0.2, in_process=True, report=False, out=out))


def compare(theirs: str, ours: str) -> None:
    for folder in sorted(Path(theirs).iterdir()):
        other, own = droopline.load(folder), droopline.load(Path(ours, folder.name))
        same = other.summary["digest"] == own.summary["digest"]
        try:
            replay(other)
            replayed = "it replays"
        except RuntimeError as error:
            replayed = str(error)
        worst = max(difference(own[channel], other[channel]) for channel in own)
        print(f"{folder} on {platform.machine()}: {'same' if same else 'another'} digest;")
        print(f"  waveforms within {worst:.1g} of peak; {replayed}")
        if not worst <= TOLERANCE:
            sys.exit(f"{folder.name} differs by more than rounding")


def difference(ours: np.ndarray, theirs: np.ndarray) -> float:
    ours, theirs = np.nan_to_num(ours).astype(float), np.nan_to_num(theirs)
    return np.abs(ours - theirs).max() / (np.abs(ours).max() or 1.0)


if __name__ == "__main__":
    {"run": run, "compare": compare}[sys.argv[1]](*sys.argv[2:])
