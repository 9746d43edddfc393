"""Studies of a scenario with a key changed: where stability ends, and what restores it."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from droopline.results.run import Run
from droopline.scenario.model import ELEMENTS, Scenario
from droopline.scenario.problems import ScenarioError
from droopline.studies.stability.study import Stability, study

Overrides = dict[str, Any]
Vary = Callable[[Overrides], Scenario]  # as --set would, so that derived defaults follow

FARTHEST = 64  # the factor within which a limit is sought
MOST_REMEDIED = 60  # elements; each candidate is a whole study

_STEPS = 24  # to that factor
_HALVINGS = 6
_FAILING = "unstable", "fast-unstable"


def advised_study(
    scenario: Scenario, vary: Vary, run: Run | None, checked: bool, key: str | None
) -> Stability:
    """A study with its "remedy", and the "limit" of a key if one is given."""
    limit = None if key is None else Limit(scenario, vary, key)
    result = study(scenario, run, checked)
    result.document["remedy"] = find_remedy(scenario, vary, result.document["verdict"], checked)
    result.document["limit"] = limit.find() if limit else None
    return result


def find_remedy(scenario: Scenario, vary: Vary, verdict: str, checked: bool) -> Overrides | None:
    """The first simple change to all IBRs whose own study says "stable"."""
    if verdict not in _FAILING or len(scenario.elements) > MOST_REMEDIED:
        return None
    for change in _candidates(scenario):
        try:
            changed = vary(change)
        except ScenarioError:
            continue
        stages = (False, True) if checked else (False,)
        if changed != scenario and all(
            study(changed, checked=stage).document["verdict"] == "stable" for stage in stages
        ):
            return change
    return None


def _candidates(scenario: Scenario) -> Iterator[Overrides]:
    """Tuning comes before the droop gains, which set the sharing, and before the timing."""

    def each(key: str, value_of: Callable[[Any], float]) -> Overrides:
        values = {f"ibr.{ibr.name}.{key}": float(f"{value_of(ibr):.3g}") for ibr in scenario.ibrs}
        return {f"ibr.*.{key}": values.popitem()[1]} if len({*values.values()}) == 1 else values

    def scaled(key: str, factor: float) -> Overrides:
        return each(key, lambda ibr: factor * getattr(ibr, key))

    half = scenario.grid.omega / 2  # of the filter's reactance
    damped = each("virtual_resistance", lambda e: e.virtual_resistance + half * e.filter_inductance)
    yield {"ibr.*.delay_compensation": True}
    yield damped
    yield from (scaled("voltage_kp", factor) for factor in (0.5, 2))
    yield damped | scaled("voltage_kp", 0.25)
    for factor in 0.5, 0.2:
        yield from (scaled(key, factor) for key in ("p_droop", "q_droop"))
    yield scaled("p_droop", 0.2) | scaled("q_droop", 0.2)
    yield {"ibr.*.link_delay": 0}
    yield {"ibr.*.delay_samples": 1}
    yield {"ibr.*.delay_samples": 1, "ibr.*.control_period": scenario.run.sample_time}


class Limit:
    """Scales a key up and down until the averaged model's stability changes.

    Raises ValueError unless the key has values that can be scaled.
    """

    def __init__(self, scenario: Scenario, vary: Vary, key: str) -> None:
        self.vary = vary
        self.scenario, self.key = scenario, key if "." in key else f"ibr.*.{key}"
        self.values = _values_of(scenario, self.key)
        if not self.values or not all(type(v) in (int, float) for v in self.values.values()):
            raise ValueError(
                f"--limit: {key} names no number in this scenario; give a key such as p_droop,"
                " ibr.ibr1.voltage_kp or load.*.p"
            )
        self.first = next((k for k, v in self.values.items() if 0 < abs(v) < math.inf), "")
        if not self.first:
            raise ValueError(f"--limit: {key} is 0 or inf, which cannot be scaled; --set a start")
        self.points: dict[float, dict[str, Any]] = {}

    def find(self) -> dict[str, Any]:
        start = self._at(1)
        edges = {"below": self._edge(start, -1), "above": self._edge(start, 1)}
        locus = [self.points[value] for value in sorted(self.points)]
        subject = {"key": self.key, "value_of": self.first, "value": start["value"]}
        return subject | {"verdict": start["verdict"]} | edges | {"locus": locus}

    def _edge(self, start: dict[str, Any], sign: int) -> dict[str, Any] | None:
        def differs(factor: float) -> bool:
            return bool((self._at(factor)["verdict"] == "stable") != (start["verdict"] == "stable"))

        near = 1.0
        try:
            for step in range(1, _STEPS + 1):
                if differs(far := FARTHEST ** (sign * step / _STEPS)):
                    break
                near = far
            else:
                return None
        except ScenarioError:  # the key's own range ends here
            return None
        for _ in range(_HALVINGS):
            middle = math.sqrt(near * far)
            near, far = (near, middle) if differs(middle) else (middle, far)
        return {key: self._at(far)[key] for key in ("value", "verdict")}

    def _at(self, factor: float) -> dict[str, Any]:
        change = {key: self._scaled(key, factor) for key in self.values}
        if (value := change[self.first]) not in self.points:
            document = study(self.vary(change)).document
            poles = {
                (mode["real_per_s"], mode["frequency_hz"])
                for interval in document["intervals"]
                for island in interval["islands"]
                for mode in island["modes"]
            }
            point = {"value": value, "verdict": document["verdict"]}
            self.points[value] = point | {"poles": sorted(poles, reverse=True)}
        return self.points[value]

    def _scaled(self, key: str, factor: float) -> float:
        value, ts = self.values[key] * factor, self.scenario.run.sample_time
        if key.endswith((".control_period", ".plan_tail")):
            return float(round(value / ts) * ts)
        return round(value) if isinstance(self.values[key], int) else float(value)


def _values_of(scenario: Scenario, key: str) -> dict[str, Any]:
    """By dotted key, with any * spelled out."""
    table, _, rest = key.partition(".")
    if table in ("run", "grid"):
        return {key: getattr(getattr(scenario, table), rest, None)}
    found = {}
    for element in getattr(scenario, f"{table}s") if table in ELEMENTS else ():
        for prefix in "*.", f"{element.name}.":
            if rest.startswith(prefix):
                own = rest.removeprefix(prefix)
                options = {f"options.{k}": v for k, v in getattr(element, "options", {}).items()}
                if (value := options.get(own, getattr(element, own, None))) is not None:
                    found[f"{table}.{element.name}.{own}"] = value
    return found
