"""The built-in loops, as a scenario knows them. The code of each is controllers/SIDE/NAME.pyx."""

from droopline.scenario.loops import direct, finite_set, modulated, outer
from droopline.scenario.loops.registry import LOOPS, Loop

__all__ = ["LOOPS", "Loop", "direct", "finite_set", "modulated", "outer"]
