"""Chooses among the search's gains by switching runs, or finds the value that is to blame."""

import logging
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import asdict, dataclass
from typing import Any

from droopline.scenario import ScenarioError, load_scenario
from droopline.scenario.control import options_of
from droopline.scenario.control_keys import CONTROL_KEYS
from droopline.scenario.loops.registry import is_planned
from droopline.scenario.model import Ibr, Scenario
from droopline.studies.tuning import scenario_file
from droopline.studies.tuning.gains import (
    CORNERS,
    TUNED,
    Gains,
    at_corner,
    gains_of,
    rounded,
    starts,
    value_of,
    with_gains,
)
from droopline.studies.tuning.linear import LinearModel
from droopline.studies.tuning.scenario_file import Document
from droopline.studies.tuning.trial import Trial, shortened

RunAll = Callable[[list[Scenario]], list[Trial]]

FORMAT = 1
GOOD_THD = 1.0  # %

_SHORT, _LONG = (0.5, 0.8), (1.0, 2.0)  # s between events, and after the last
_BATCH = 5  # of gains that are screened at once
_MOST_CONFIRMED = 2  # of each batch
_WORTHWHILE = 0.9  # of the cost of gains that already pass

_log = logging.getLogger("droopline")


@dataclass
class Judged:
    """Gains, with a trial and the slowest mode's decay at each of the CORNERS."""

    gains: Gains
    trials: list[Trial]
    decays: list[float | None]
    grows: bool  # a mode does, slowly enough that a run may not show it

    @property
    def trouble(self) -> str | None:
        for factor, trial in zip(CORNERS, self.trials, strict=True):
            if trial.trouble:
                return trial.trouble + (f", with L and C × {factor:g}" if factor != 1 else "")
        return "a mode grows" if self.grows else None

    @property
    def cost(self) -> float:
        return self.trials[0].cost + max(trial.cost for trial in self.trials) / 2

    def improves_on(self, given: "Judged") -> bool:
        if self.trouble or given.trouble:
            return not self.trouble
        new, old = (vars(each.trials[0]) for each in (self, given))
        return bool(
            self.cost < _WORTHWHILE * given.cost
            and new["thd_percent"]
            <= max(old["thd_percent"], min(old["thd_percent"] + 0.1, GOOD_THD))
            and new["voltage_error_percent"] <= old["voltage_error_percent"] + 1
            and new["power_swing_w"] <= 1.5 * old["power_swing_w"] + 1
        )

    def figures(self) -> list[dict[str, Any]]:
        return [
            {"filter_factor": factor, "slowest_decay_per_s": decay}
            | {key: value for key, value in asdict(trial).items() if key != "cost"}
            for factor, trial, decay in zip(CORNERS, self.trials, self.decays, strict=True)
        ]


class Tuner:
    """`document` is a valid scenario whose paths are absolute."""

    def __init__(
        self, document: Document, free: Collection[str], keep: Collection[str], run_all: RunAll
    ) -> None:
        self.document, self.free, self.keep, self.run_all = document, free, keep, run_all
        self.scenario = load_scenario(document)
        self.given = gains_of(self.scenario, free, keep)
        if not any(self.given.values()):
            raise ValueError("nothing can be tuned: each key is kept, or each controller is yours")
        bare = scenario_file.without(document, [key for key in TUNED if key not in keep])
        self.starts = starts(load_scenario(bare), self.given)
        self.model = LinearModel(self.scenario)

    def tune(self, effort: float) -> tuple[dict[str, Any], Document | None]:
        """The result (docs/tuning.md), and the scenario to write if there is one."""
        before = self._judge(self.given)
        _log.info("Searching the averaged model")
        candidates = [g for g in self.model.search(self.starts, effort) if g != self.given]
        _log.info("Trying the best in switching runs")
        after = self._choose(candidates, before)
        if not after and any(trial.thd_percent is None for trial in before.trials):  # it trips
            after = self._choose(self._limited([self.given, *candidates[: _BATCH - 1]]), before)
        result: dict[str, Any] = {
            "format": FORMAT,
            "title": self.scenario.title,
            "outcome": "tuned" if after else "failed" if before.trouble else "kept",
            "trouble": before.trouble,
            "before": before.figures(),
            "after": after.figures() if after else None,
            "changes": self._changes(after.gains) if after else {},
            "overrides": {},
            "blame": None,
            "notes": self._notes(after or before),
        }
        if result["outcome"] == "failed":
            _log.info("No gains pass; looking for the cause")
            return result | {"blame": self._blame()}, None
        if not after:
            return result, self.document
        written, document = self._written(after.gains)
        overrides = {k: _plain(v) for k, v in scenario_file.as_overrides(written).items()}
        return result | {"overrides": overrides}, document

    def _choose(self, candidates: list[Gains], before: Judged) -> Judged | None:
        """Further batches are tried only while the scenario has no gains that pass."""
        for first in range(0, len(candidates) if before.trouble else 1, _BATCH):
            for gains in self._screen(candidates[first : first + _BATCH])[:_MOST_CONFIRMED]:
                if (judged := self._judge(gains)).improves_on(before):
                    return judged
        return None

    def _screen(self, batch: list[Gains]) -> list[Gains]:
        """Those that pass a short run with the smaller filter, which is the harder; best first."""
        short = shortened(self.scenario, *_SHORT)
        batch = [gains for gains in batch if not self.model.grows(gains)]
        trials = self.run_all([at_corner(with_gains(short, g), min(CORNERS)) for g in batch])
        ranked = sorted(zip(trials, batch, strict=True), key=lambda pair: pair[0].cost)
        # So short a run may end before the power has settled.
        return [g for trial, g in ranked if not trial.trouble or "not settled" in trial.trouble]

    def _judge(self, gains: Gains) -> Judged:
        long = with_gains(shortened(self.scenario, *_LONG), gains)
        trials = self.run_all([at_corner(long, factor) for factor in CORNERS])
        modes = [self.model.modes(gains, factor) for factor in CORNERS]
        decays = [min((-mode.real_per_s for mode in each), default=None) for each in modes]
        return Judged(gains, trials, decays, any(map(self.model.has_slow_growth, modes)))

    def _limited(self, candidates: list[Gains]) -> list[Gains]:
        """With a current limit below the trip level, for each IBR that has none."""
        limits = {
            ibr.name: {"current_limit": rounded(0.85 * ibr.trip_current)}
            for ibr in self.scenario.ibrs
            if ibr.current_limit == math.inf and "current_limit" not in self.keep
        }
        return [{n: own | limits.get(n, {}) for n, own in g.items()} for g in candidates if limits]

    def _written(self, gains: Gains) -> tuple[Gains, Document]:
        """Only the keys that change, and those whose defaults would follow them."""
        written: Gains = {name: {} for name in gains}
        gains = {
            ibr.name: {key: getattr(ibr, key) for key in CONTROL_KEYS if key != "options"}
            | {f"options.{key}": ibr.options[key] for key in options_of(ibr)}
            for ibr in with_gains(self.scenario, gains).ibrs
            if ibr.name in gains
        }
        document, loaded = self.document, self.scenario
        while missing := list(_differences(loaded, gains)):
            if all(key in written[ibr.name] for ibr, key in missing):
                raise RuntimeError(f"{missing[0][1]} does not load as it was tuned")
            for ibr, key in missing:
                written[ibr.name][key] = gains[ibr.name][key]
            document = scenario_file.with_written_gains(self.document, written)
            loaded = load_scenario(document)
        return written, document

    def _changes(self, gains: Gains) -> dict[str, Any]:
        return {
            f"ibr.{ibr.name}.{key}": [_plain(value_of(ibr, key)), _plain(gains[ibr.name][key])]
            for ibr, key in _differences(self.scenario, gains)
        }

    def _notes(self, final: Judged) -> list[str]:
        scenario, notes = self.scenario, list(self.model.notes)
        planned = sum(event.at < scenario.run.duration for event in scenario.events)
        if (tried := len(shortened(scenario, *_LONG).events)) < planned:
            notes.append(f"the switching runs took only the first {tried} of {planned} events")
        supplied = any(ibr.dc_voltage_profile or ibr.dc_power_profile for ibr in scenario.ibrs)
        if supplied or any(load.profile for load in scenario.loads):
            notes.append("the switching runs held each profile at its peak")
        if untuned := [ibr.name for ibr in scenario.ibrs if ibr.name not in self.given]:
            notes.append(f"your own controller is left as it is, in {', '.join(untuned)}")
        if not final.trouble and (final.trials[0].thd_percent or 0) > GOOD_THD:
            notes.append(
                f"THD stays above {GOOD_THD:g} %; a shorter sample_time, control_period or delay,"
                " or a larger filter, would lower it"
            )
        return notes

    def _blame(self) -> dict[str, Any] | None:
        """The first change to what is not tuned with which some start passes a short run."""
        for change in _reliefs(self.scenario):
            try:
                document = scenario_file.changed(self.document, change)
                relieved = Tuner(document, self.free, self.keep, self.run_all)
            except ScenarioError:
                continue
            if relieved.scenario != self.scenario:
                likely = relieved._screen(relieved.model.search(relieved.starts, 0)[:2])
                if likely and not relieved._judge(likely[0]).trouble:
                    return change
        return None


def _plain(value: Any) -> Any:
    """As in a scenario's JSON, infinity is the string "inf"."""
    return "inf" if value == math.inf else value


def _differences(scenario: Scenario, gains: Gains) -> Iterator[tuple[Ibr, str]]:
    for ibr in scenario.ibrs:
        yield from ((ibr, k) for k, v in gains.get(ibr.name, {}).items() if v != value_of(ibr, k))


def _reliefs(scenario: Scenario) -> Iterator[dict[str, Any]]:
    """Limits and links come first, as they are the likeliest slips; the hardware comes last."""
    ibrs, ts = scenario.ibrs, scenario.run.sample_time

    def scaled(factor: float, *keys: str) -> dict[str, Any]:
        pairs = ((ibr, key) for key in keys for ibr in ibrs if 0 < getattr(ibr, key) < math.inf)
        return {f"ibr.{e.name}.{key}": rounded(factor * getattr(e, key)) for e, key in pairs}

    needed = {e.name: 1.1 * 3**0.5 * scenario.grid_at(e.bus).voltage_peak for e in ibrs}
    low = (ibr.name for ibr in ibrs if ibr.dc_voltage < needed[ibr.name] / 1.1)
    yield {f"ibr.{name}.dc_voltage": rounded(needed[name]) for name in low}
    yield scaled(3, "current_limit")
    yield scaled(0, "link_loss", "link_outage_share", "link_jitter", "link_delay")
    yield {f"ibr.{e.name}.delay_compensation": True for e in ibrs if not e.delay_compensation}
    yield {f"ibr.{e.name}.delay_samples": 1 for e in ibrs if e.delay_samples > 1}
    if any(is_planned(ibr.control_period, ts) for ibr in ibrs):
        halved = {
            f"ibr.{e.name}.control_period": max(1, round(e.control_period / ts) // 2) for e in ibrs
        }
        yield halved | {f"ibr.{e.name}.delay_samples": e.delay_samples // 2 for e in ibrs}
        yield {"ibr.*.control_period": 1, "ibr.*.delay_samples": 1}
    yield scaled(0.1, "p_droop")
    yield scaled(0.1, "q_droop")
    yield scaled(5, "trip_current")
    yield scaled(1.3, "dc_voltage")
    yield {"run.sample_time": ts / 4}
    yield scaled(0.1, "p_droop", "q_droop")
    yield scaled(3, "filter_capacitance")
