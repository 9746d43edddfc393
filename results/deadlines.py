"""How long a paced plant waits for a node, as plant/stepping/clock.pyx has it."""

from droopline.scenario.model import Ibr, Scenario

_BUDGET_WITHOUT_DELAY = 0.9  # samples


def deadline_us(scenario: Scenario, ibr: Ibr, speed: float) -> float:
    """From a measurement to its answer, on the wall clock."""
    samples = ibr.delay_samples or _BUDGET_WITHOUT_DELAY
    return round(1e6 * samples * scenario.run.sample_time / speed, 6)
