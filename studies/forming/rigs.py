"""The circuits and events of the grid-forming tests, each as a scenario around one IBR."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from droopline.scenario.document import to_document
from droopline.scenario.model import Ibr, Scenario, series_impedance
from droopline.studies.timeless import timeless

LIMIT = 1.5  # per unit; the current limit that tells an IBR's rating
FULL_HOLD = 5.0  # s
JOINS_AT = 0.1  # s; by then the source has made the bus live
X_OVER_R = 6
ROCOF = 4.0  # Hz/s
RATIOS = 20, 10, 3, 2, 1.5, 1.25

# The paper's inverter as a 10 kVA unit, with droops of 4 % and 5 % and a coupling of 0.1 per unit.
DEFAULT_UNIT = {
    "grid": {"phase_voltage_rms": 220, "frequency": 50},
    "run": {"duration": 1, "sample_time": 25e-6},
    "ibr": [
        {"name": "unit", "bus": "bus", "dc_voltage": 700, "current_limit": 32.141}
        | {"filter_inductance": 3.5e-3, "filter_resistance": 0.2, "filter_capacitance": 50e-6}
        | {"coupling_inductance": 4.6e-3, "coupling_resistance": 0.3}
        | {"p_droop": 1.26e-3, "q_droop": 1.56e-3}
    ],
}


@dataclass(frozen=True)
class Stage:
    """From a disturbance to the next."""

    name: str
    start: float
    end: float
    jump: float = 0.0  # degrees by which the source's phase moves at its start


@dataclass(frozen=True)
class Rig:
    name: str
    title: str
    power: float  # the unit's set-point, per unit
    stages: list[Stage]  # the first is undisturbed
    document: dict[str, Any]


@dataclass(frozen=True)
class Bench:
    """What all rigs share. The unit keeps every key but its place, set-points and timed ones."""

    scenario: Scenario
    ibr: Ibr
    rating: float  # VA
    hold: float  # s
    with_copy: bool

    @property
    def voltage(self) -> float:
        """The rated peak, in V."""
        return self.scenario.grid_at(self.ibr.bus).voltage_peak

    @property
    def impedance(self) -> float:
        return 1.5 * self.voltage**2 / self.rating

    @property
    def excursion(self) -> float:
        """In Hz: 1, or less if the droop would then ask for over half the rating."""
        return min(1.0, 0.5 * self.rating * self.ibr.p_droop / math.tau)

    def spare(self, name: str) -> str:
        """A name that the unit does not have."""
        return f"other_{name}" if name == self.ibr.name.casefold() else name

    def rig(
        self, name: str, title: str, power: float, ratio: float, stages: list[Stage], **tables: Any
    ) -> Rig:
        """The unit beside a source of that short-circuit ratio, with these further tables."""
        whole = to_document(replace(self.scenario, ibrs=tuple(map(timeless, self.scenario.ibrs))))
        grid = self.scenario.grid_at(self.ibr.bus)
        steady = self.scenario.run.start == "steady"
        unit = whole["ibr"][self.scenario.ibrs.index(self.ibr)] | {
            "bus": "terminals",
            "connected": steady,
            "p_setpoint": power * self.rating,
            "q_setpoint": 0,
            "voltage_setpoint": grid.phase_voltage_rms,
            "frequency_setpoint": grid.frequency,
        }
        ibrs = [unit, *(unit | own for own in tables.pop("ibr", ()))]
        joins = [{"at": JOINS_AT, "connect": ibr["name"]} for ibr in ibrs if not steady]
        source = {"name": self.spare("source"), "bus": "terminals", "rated_power": self.rating}
        stages = [Stage("before", 0, stages[0].start), *stages]
        document = tables | {
            "format": whole["format"],
            "title": title,
            "grid": {"phase_voltage_rms": grid.phase_voltage_rms, "frequency": grid.frequency},
            "run": whole["run"] | {"duration": stages[-1].end, "record": []},
            "ibr": ibrs,
            "source": [source | {"short_circuit_ratio": ratio, "x_over_r": X_OVER_R}],
            "event": joins + tables["event"],
        }
        return Rig(name, title, power, stages, document)

    def stage(self, n: int, name: str, lead: float = 0.0, jump: float = 0.0) -> Stage:
        """The nth from 0, if each is a disturbance that lasts `lead` and then a hold."""
        start = JOINS_AT + self.hold + n * (lead + self.hold)
        return Stage(name, round(start, 9), round(start + lead + self.hold, 9), jump)


def source_loss(bench: Bench) -> Iterator[Rig]:
    cases = ("charging", -0.5, -0.5, 0.5), ("idle", 0, 1, 1), ("balanced", 0.5, 0.5, 0.75)
    for name, unit, copy, load in cases:
        stage, tables = bench.stage(0, "islanded"), {}
        if bench.with_copy:
            r, henries = series_impedance(0.1 * bench.impedance, X_OVER_R, bench.scenario.grid)
            dispatch = copy * bench.rating / 2
            tables["ibr"] = [{"name": bench.spare("copy"), "bus": "far", "p_setpoint": dispatch}]
            ends = {"name": bench.spare("line"), "from": "terminals", "to": "far"}
            tables["line"] = [ends | {"resistance": r, "inductance": henries}]
        else:  # the unit is left with what it would have had to take on beside its copy
            load = unit + (load - unit - copy / 2) / 1.5
        p = load * bench.rating
        demand = {"p": p, "q": p * math.tan(math.acos(0.95))}
        yield bench.rig(
            f"source_loss_{name}",
            f"Loss of the last source, with the unit at {unit:.0%} and a load of {load:.0%}",
            unit,
            10,
            [stage],
            load=[{"name": bench.spare("load"), "bus": "terminals"} | demand],
            event=[{"at": stage.start, "disconnect": bench.spare("source")}],
            **tables,
        )


def rocof(bench: Bench) -> Iterator[Rig]:
    rated, ramp = bench.scenario.grid.frequency, bench.excursion / ROCOF
    names = "high", "back from high", "low", "back from low"
    stages = [bench.stage(n, name, ramp) for n, name in enumerate(names)]
    events = [
        {"at": stage.start, "set": bench.spare("source"), "ramp": ramp}
        | {"frequency": rated + sign * bench.excursion}
        for stage, sign in zip(stages, (1, 0, -1, 0), strict=True)
    ]
    title = f"Rate of change of frequency: ±{bench.excursion:.3g} Hz at {ROCOF:g} Hz/s"
    yield bench.rig("rocof", title, 0.5, 10, stages, event=events)


def phase_jump(bench: Bench) -> Iterator[Rig]:
    stages = [bench.stage(n, f"{by:+}°", jump=by) for n, by in enumerate((-10, 10, -25, 25))]
    events = [
        {"at": stage.start, "set": bench.spare("source"), "phase": min(stage.jump, 0)}
        for stage in stages
    ]
    yield bench.rig("phase_jump", "Phase jumps", 0.5, 3, stages, event=events)


def scr(bench: Bench) -> Iterator[Rig]:
    lasting, name = 6 / bench.scenario.grid.frequency, bench.spare("fault")
    stages = [bench.stage(n, f"SCR {ratio:g}", lasting) for n, ratio in enumerate(RATIOS[1:])]
    events: list[dict[str, Any]] = []
    for stage, ratio in zip(stages, RATIOS[1:], strict=True):
        events += [
            {"at": stage.start, "set": bench.spare("source"), "short_circuit_ratio": ratio},
            {"at": stage.start, "apply": name},
            {"at": stage.start + lasting, "clear": name},
        ]
    # It leaves a quarter of the voltage between its phases at SCR 10, and less after that.
    fault: dict[str, Any] = {
        "name": name,
        "bus": "terminals",
        "phases": "bc",
        "opening": "current_zero",
    }
    fault |= {"resistance": 0.05 * bench.impedance}
    title = "Falling short-circuit ratio, with a fault at each step"
    yield bench.rig("scr", title, 1.0, RATIOS[0], stages, event=events, fault=[fault])


RIGS: dict[str, Callable[[Bench], Iterator[Rig]]] = {
    each.__name__: each for each in (source_loss, rocof, phase_jump, scr)
}


def departures(bench: Bench, tests: list[str]) -> list[str]:
    """Where these tests differ from the published ones."""
    said = ['The published criteria say "settles" and "damped"; the limits for those are ours.']
    if bench.scenario.grid.frequency != 60:
        said.append(f"The grid is of {bench.scenario.grid.frequency:g} Hz, not 60 Hz.")
    if bench.hold < FULL_HOLD:
        said.append(f"Each hold lasts {bench.hold:g} s, not {FULL_HOLD:g} s.")
    if bench.ibr.dc_voltage_profile or bench.ibr.dc_power_profile:
        said.append("The unit's DC profile is held at its peak.")
    if "source_loss" in tests:
        said.append(
            "The copy has the unit's full rating, and the power that a half-rated one would have."
            if bench.with_copy
            else "An external node has no copy. The load is cut to the unit's share of the step."
        )
    if "rocof" in tests and bench.excursion < 1:
        said.append(
            f"The frequency moves by {bench.excursion:.3g} Hz, not 1 Hz, as the droop then asks for"
            " half the rating."
        )
    if "scr" in tests:
        said.append(
            "The network has three wires, so each fault joins two phases and not earth. The ratio"
            " falls as the fault begins, and a slipped pole fails even if the power returns."
        )
    return said
