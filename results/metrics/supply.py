"""Whether the connected loads get the voltage that they need (docs/results.md)."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from droopline.results.metrics.transients import NORMAL_BAND
from droopline.scenario.graph import reachable
from droopline.scenario.model import Scenario, switched
from droopline.scenario.problems import listed

_DEAD = 0.005  # per unit; it prints as 0 %


def describe_level(levels: Iterable[float]) -> str:
    """Of one or more voltages in per unit, the one farthest from its rating."""
    worst = max(levels, key=lambda level: abs(level - 1))
    return f"{'falls' if worst < 1 else 'rises'} to {100 * worst:.0f} % of its rating"


class Supply:
    """Follows the switches through a run, in order of time."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._connected = scenario.initially_connected()
        # Load on these either waits for an event, or is named in the scenario's own warnings.
        self._never_fed = set(scenario.buses) - self._fed()

    def switch(self, actions: Iterable[tuple[str, str]]) -> None:
        """Those of one instant."""
        for action, target in actions:
            self._connected = switched(self._connected, action, target)
        if self._never_fed:
            self._never_fed -= self._fed()

    def ills(
        self, levels: Mapping[str, float], named: Collection[str]
    ) -> Iterator[tuple[str, str]]:
        """Kinds and sentences, from each bus's voltage in per unit.

        `named` are buses whose voltage another warning already gives.
        """
        connected = (load for load in self._scenario.loads if load.name in self._connected)
        loads = [load for load in connected if load.bus not in self._never_fed]
        unnamed = [load for load in loads if load.bus not in named]
        if dead := [load.name for load in unnamed if levels[load.bus] < _DEAD]:
            yield "dead", f"nothing supplies {listed(dead)}: the voltage is 0 % of its rating"

        live = {load.bus: levels[load.bus] for load in unnamed if levels[load.bus] >= _DEAD}
        if astray := {bus: level for bus, level in live.items() if abs(level - 1) > NORMAL_BAND}:
            buses = listed(sorted(astray, key=lambda bus: -abs(astray[bus] - 1)))
            kind = "bus" if len(astray) == 1 else "buses"
            yield "bus", f"the voltage at load {kind} {buses} {describe_level(astray.values())}"

        constant = (load for load in loads if load.model == "power")
        if starved := [x.name for x in constant if _DEAD <= levels[x.bus] < x.min_voltage]:
            cause = "below min_voltage, a constant-power load is an impedance"
            yield "starved", f"the power of {listed(starved)} is less than was set: {cause}"

    def _fed(self) -> set[str]:
        scenario, connected = self._scenario, self._connected
        return reachable(
            (e.buses[0] for e in scenario.elements if e.feeds and e.name in connected),
            ((line.from_bus, line.to_bus) for line in scenario.links if line.name in connected),
        )
