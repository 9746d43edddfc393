"""The search on the averaged model: well-damped modes, for the least softening of the voltage."""

import contextlib
import math
import random

from droopline.scenario.model import Scenario
from droopline.studies.stability.averaged import Averaged
from droopline.studies.stability.modes import MARGINAL, Mode, modes_near, verdict
from droopline.studies.steady.conditions import Island, balanced, conditions, islands, planned_spans
from droopline.studies.steady.phasors import NoPrediction, Solution, solve
from droopline.studies.steady.prediction import operating_point, why_no_model
from droopline.studies.tuning.gains import (
    CORNERS,
    FREEABLE,
    SHARES,
    Gains,
    at_corner,
    rounded,
    with_gains,
)

UNSTABLE = 10.0  # a cost from here up has a growing mode

_MOST_ISLANDS, _MOST_JUDGED = 3, 12  # in the search, and in the verdict on its result
_WORK = 900  # sets of modes that a search may find, for a network of four IBRs
_SEARCHED = 3  # of the starts
_REACH = 30  # the factor within which a gain stays of its start
_UNSEEN = "error_feedback", "options.voltage_feedforward"  # it cannot see what these are for


class _Corner:
    """An island with its filters off by a factor. It keeps what gains change little or not at all,
    as finding that takes longer than the modes do."""

    def __init__(self, island: Island, factor: float) -> None:
        self.scenario, self.work = at_corner(balanced(island).scenario, factor), _work_of(island)
        self._model: Averaged | None = None
        self._solution: Solution | None = None

    def modes(self, gains: Gains) -> list[Mode]:
        island = Island(with_gains(self.scenario, gains))
        self._model = Averaged(island, self._model)
        if self._solution:
            with contextlib.suppress(NoPrediction):
                return modes_near(self._model, self._solution)
        self._solution = solve(island)
        return modes_near(self._model, self._solution)


class LinearModel:
    """Of the islands that the scenario passes through, and that have an averaged model."""

    def __init__(self, scenario: Scenario) -> None:
        self.given = {ibr.name: ibr for ibr in scenario.ibrs}
        self.sample_time = scenario.run.sample_time
        self.currents: dict[str, float] = {}  # the most that each IBR carries, in peak A
        self.notes: dict[str, None] = {}
        admitted: list[Island] = []
        kinds: dict[tuple[str, ...], Island] = {}  # the last with each set of IBRs and links
        for condition in dict.fromkeys(conditions(scenario, planned_spans(scenario))):
            for island in islands(scenario, condition):
                if island.driving and not island.scenario.faults and self._admit(island):
                    admitted.append(island)
                    own = island.scenario
                    kinds[tuple(e.name for e in (*own.ibrs, *own.links, *own.sources))] = island
        searched = sorted(kinds.values(), key=lambda each: -len(each.driving))[:_MOST_ISLANDS]
        judged = (searched + [each for each in admitted if each not in searched])[:_MOST_JUDGED]
        self._corners = {f: [_Corner(island, f) for island in judged] for f in CORNERS}
        self._cases = [c for f in sorted(CORNERS) for c in self._corners[f][: len(searched)]]
        self._spent = 0.0

    def _admit(self, island: Island) -> bool:
        try:
            if why := why_no_model("inner", island):
                raise NoPrediction(why)
            solution = operating_point(island)
        except NoPrediction as why:
            self.notes[f"an interval is judged by switching runs alone: {why}"] = None
            return False
        for ibr, current in zip(island.driving, abs(solution.i), strict=True):
            self.currents[ibr.name] = max(self.currents.get(ibr.name, 0), float(current))
        return True

    def modes(self, gains: Gains, factor: float) -> list[Mode]:
        """Of all the islands, with the filters off by that factor."""
        found = []
        for corner in self._corners[factor]:
            with contextlib.suppress(NoPrediction):
                found += corner.modes(gains)
        return found

    def has_slow_growth(self, modes: list[Mode]) -> bool:
        """A fast mode that grows is left to the runs, as the bridge may bound it as ripple."""
        return bool(modes) and verdict(modes, self.sample_time) == "unstable"

    def grows(self, gains: Gains) -> bool:
        return self.has_slow_growth(self.modes(gains, min(CORNERS)))

    def cost(self, gains: Gains, enough: float = math.inf) -> float:
        """That of the worst corner; or, sooner, any value that is `enough` to reject them."""
        softness, worst = self._softness(gains), 0.0
        for case in list(self._cases):
            if softness + worst >= enough:
                break
            self._spent += case.work
            try:
                shortfall = _shortfall(case.modes(gains))
            except NoPrediction:
                shortfall = 10 * UNSTABLE
            if shortfall > worst:  # it is the likeliest to reject the next gains too
                worst = shortfall
                self._cases.insert(0, self._cases.pop(self._cases.index(case)))
        return softness + worst

    def _softness(self, gains: Gains) -> float:
        """The virtual impedance's drop at full load, and the distance of any freed key."""
        costs = [0.0]
        for name, current in self.currents.items():
            given = self.given[name]
            own = vars(given) | gains.get(name, {})
            reactance = math.tau * given.frequency_setpoint * own["virtual_inductance"]
            ohms = own["virtual_resistance"] + 0.4 * reactance + 0.2 * own["transient_resistance"]
            moved = (own[k] / getattr(given, k) for k in FREEABLE if getattr(given, k))
            drop = ohms * current / (math.sqrt(2) * given.voltage_setpoint)
            costs.append(10 * drop + 0.2 * sum(abs(math.log(ratio)) for ratio in moved))
        return min(max(costs), UNSTABLE / 2)

    def search(self, starts: list[Gains], effort: float = 1.0) -> list[Gains]:
        """Gains worth a switching run, the likeliest first. Work is counted, and never timed."""
        if not self._cases:
            return starts
        self._spent, rng = 0, random.Random(0)
        ranked = sorted(((self.cost(each), each) for each in starts), key=lambda pair: pair[0])
        share = max(0, effort * _WORK - self._spent) / _SEARCHED
        improved = [self._descend(*start, share, rng) for start in ranked[:_SEARCHED]]
        improved.sort(key=lambda pair: pair[0])
        # The starts stay in, as they were found by switching runs, and so know of ripple.
        every = sorted(improved + ranked, key=lambda pair: pair[0] >= UNSTABLE)
        found = [gains for _, gains in every]
        return [gains for n, gains in enumerate(found) if gains not in found[:n]]

    def _descend(
        self, cost: float, start: Gains, work: float, rng: random.Random
    ) -> tuple[float, Gains]:
        """A (1+1) evolution strategy on the logarithm of a factor for each key, shared by all IBRs.

        A step that succeeds is tried again, which follows the narrow valleys.
        """
        values = [pair for own in start.values() for pair in own.items() if pair[0] not in _UNSEEN]
        keys = sorted({k for k, v in values if not isinstance(v, str) and 0 < v < math.inf})
        best, place, size, until = start, dict.fromkeys(keys, 0.0), 0.6, self._spent + work
        step: dict[str, float] = {}
        while keys and self._spent < until:
            step = step or {k: rng.gauss(0, size) for k in rng.sample(keys, min(3, len(keys)))}
            reach = math.log(_REACH)
            moved = {k: max(-reach, min(reach, x + step.get(k, 0))) for k, x in place.items()}
            self._spent += 0.1
            if (new := self.cost(gains := _scaled(start, moved), cost)) < cost - 1e-3:
                best, place, cost, size = gains, moved, new, min(1.2, 1.3 * size)
            else:
                step, size = {}, max(0.25, 0.95 * size)
        return cost, best


def _scaled(start: Gains, logarithms: dict[str, float]) -> Gains:
    def scaled(key: str, value: float) -> float:
        value *= math.exp(logarithms[key])
        # A freed key is not rounded, so that the IBRs' shares stay as they were.
        return (
            value if key in FREEABLE else float(rounded(min(value, 1) if key in SHARES else value))
        )

    return {
        name: {k: scaled(k, v) if logarithms.get(k) else v for k, v in own.items()}
        for name, own in start.items()
    }


def _work_of(island: Island) -> float:
    ts = island.scenario.run.sample_time
    lag = max(ibr.control_period / ts + ibr.delay_samples for ibr in island.driving)
    size = len(island.driving) / 8 + len(island.scenario.elements) / 26
    return max(0.6, size**2) * (0.85 + lag / 14 + (lag / 24) ** 2)


def _shortfall(modes: list[Mode]) -> float:
    """0 if power swings have a damping ratio of 0.4, and resonances one of 0.02; 1 with none."""

    def share(mode: Mode) -> float:
        omega = math.tau * mode.frequency_hz
        return -mode.real_per_s / (1 + min(0.4 * omega, 20 + 0.02 * omega))

    least = min(map(share, modes))
    return UNSTABLE + math.asinh(-least) if modes[0].real_per_s > MARGINAL else max(0, 1 - least)
