"""A part of targets.py: what a call into a compiled controller costs."""

import functools
import sys
import tempfile
import time
from pathlib import Path

from measuring import judge, medians

from droopline.protocol.step_link.law import Law

ROOT = Path(__file__).parent.parent
CALLS = 100_000


def _microseconds(law: Law, values: list[float]) -> float:
    began = time.perf_counter()
    for step in range(0, 2 * CALLS, 2):
        law.decide(step, values)
    spent = time.perf_counter() - began
    law.close()
    return 1e6 * spent / CALLS


def compiled() -> None:
    """An upper bound: it includes the model's own arithmetic, the modulator, and a plan's way into
    Python. Only the call from Python is taken off, as timed on a disconnected IBR."""
    sys.path.append(str(ROOT / "tests"))  # for the tests' models
    from support import compiled as models

    def timed(file: Path, options: dict[str, object], values: list[float] = models.VALUES) -> float:
        return _microseconds(models.law_of(file, options), values)

    example = ROOT / "examples" / "my_controller.c"
    with tempfile.TemporaryDirectory() as scratch:
        sides = {
            "droopline.h": functools.partial(timed, example, {}),
            "IEEE/CIGRE": functools.partial(timed, models.REAL_CODE, models.REAL_CODE_WIRING),
        }
        for version in 2, 3:
            fmu = models.pack(Path(scratch, f"{version}.fmu"), models.fmu_files(version))
            sides[f"FMI {version}"] = functools.partial(timed, fmu, models.FMU_WIRING)
        got = medians({"no controller": lambda: timed(example, {}, [0.0] * 10), **sides}, "µs")
    for name in sides:
        judge(f"µs that a call adds, {name}", got[name] - got["no controller"], most=2)


PARTS = (compiled,)
