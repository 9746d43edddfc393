"""The elements other than IBRs."""

# ruff: noqa: RUF009  (`key` makes a field)

import cmath
import math
from dataclasses import dataclass
from typing import Any, Literal

from droopline.scenario.declaration import Derived, Errors, Getter, Idle, key, keys_of
from droopline.scenario.model.element import Interrupted, Shunt, Tie
from droopline.scenario.model.settings import Grid

Phases = Literal["abc", "ab", "bc", "ca"]
_REVERSED = {"ba": "ab", "cb": "bc", "ac": "ca"}
_NO_RECTIFIER = Idle('without `model = "rectifier"`', lambda k: k.model != "rectifier")


def series_impedance(size: float, x_over_r: float, grid: Grid) -> tuple[float, float]:
    """The resistance and inductance of an impedance of `size` ohms at the rated frequency."""
    reactance = size / math.sqrt(1 + 1 / (x_over_r * x_over_r))
    return reactance / x_over_r, reactance / grid.omega


def _of_source(part: int) -> Derived:
    def value(k: Any) -> float:
        power = k.short_circuit_ratio * k.rated_power
        size = 3 * k.grid.phase_voltage_rms**2 / power if power else 0.0
        return series_impedance(size, k.x_over_r, k.grid)[part]

    return Derived("from `short_circuit_ratio`, or 0", value)


def _of_transformer(part: int) -> Derived:
    def value(k: Any) -> float:
        size = k.leakage * k.to_voltage**2 / k.rated_power if k.leakage else 0.0
        return series_impedance(size, k.x_over_r, k.grid)[part]

    return Derived("from `leakage`, or 0", value)


def _check_per_unit(get: Getter, per_unit: str) -> Errors:
    if get(per_unit) and (get("resistance") is not None or get("inductance") is not None):
        yield per_unit, "give this, or resistance and inductance, not both"
    elif get(per_unit) and not get("rated_power"):
        yield per_unit, "needs a rated_power"


def _check_ends(get: Getter) -> Errors:
    if get("from") and get("from") == get("to"):
        yield "to", f"both ends are on bus {get('to')!r}"


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Line(Tie):
    table = "line"

    from_bus: str = key("Current is positive from this bus", bus=True, spelled="from")
    to_bus: str = key("Another bus", bus=True, spelled="to")
    resistance: float = key("Per phase", "ohm", ge=0)
    inductance: float = key("Per phase; one of the two may be 0", "H", ge=0)

    @staticmethod
    def check(get: Getter) -> Errors:
        if get("resistance") == 0 and get("inductance") == 0:
            yield "", "needs a resistance or an inductance above 0; or make its ends one bus"
        yield from _check_ends(get)


@dataclass(frozen=True, kw_only=True)
class Load(Shunt):
    table = "load"

    p: float = key("Total at rated voltage and frequency; not needed with a profile. Negative"
        ' generates, and needs `model = "power"`', "W", unless="profile resistance inductance")
    q: float = key("Likewise; negative is capacitive", "var", 0.0)
    phases: Phases = key("Two letters put one impedance between those phases", default="abc",
        synonyms=_REVERSED)
    model: Literal["impedance", "power", "rectifier"] = key("Series R-L or R-C, constant power, or"
        " a diode bridge", default="impedance")
    bandwidth: float = key("Of a constant-power or profiled load", "rad/s", 100.0, gt=0,
        idle=Idle('without `model = "power"` or a profile',
                  lambda k: k.model != "power" and not k.profile))
    min_voltage: float = key("Below it a constant-power load is an impedance", "pu", 0.7,
        gt=0, le=1, idle=Idle('without `model = "power"`', lambda k: k.model != "power"))
    profile: tuple[tuple[float, float, float], ...] = key("A CSV file, relative to the scenario,"
        ' or rows of time, p and q: `[[0, "1 kW"], ["2 s", "3 kW", "1 kvar"]]`', default=())
    inductance: float = key("In series with `resistance`, or in each AC phase of a rectifier", "H",
        0.0, ge=0, later=True)
    dc_resistance: float = key("What a rectifier feeds", "ohm", 0.0, ge=0, later=True,
        idle=_NO_RECTIFIER)
    dc_capacitance: float = key("Across that resistance; it starts empty", "F", 0.0, ge=0,
        later=True, idle=_NO_RECTIFIER)

    @property
    def rating(self) -> str:
        if self.model == "rectifier":
            return f"{self.dc_resistance:.4g} Ω DC"
        return f"{self.p / 1e3:.4g} kW"

    @staticmethod
    def check(get: Getter) -> Errors:
        if get("model") == "rectifier":
            for name in ("inductance", "dc_resistance"):
                if not get(name):
                    yield name, "a rectifier needs it, above 0"
            for name in ("p", "q", "profile", "resistance"):
                if get(name):
                    yield name, "a rectifier takes none; its dc_resistance sets what it draws"
            return
        if (get("p") or 0) < 0 and get("model") != "power":
            yield "p", 'must be at least 0, unless model = "power"'
        if get("phases") == "abc":
            return
        if get("model") == "power":
            yield "model", "a load between two phases must be an impedance"
        if get("profile"):
            yield "profile", "a load between two phases cannot have a profile"
        if get("p") == 0 and get("q") < 0:
            yield "p", "a capacitive load between two phases needs p above 0"


@dataclass(frozen=True, kw_only=True)
class Capacitor(Shunt):
    table = "capacitor"

    capacitance: float = key("Per phase, in star", "F", gt=0)

    @property
    def rating(self) -> str:
        return f"{self.capacitance * 1e6:.4g} µF"


@dataclass(frozen=True, kw_only=True)
class Fault(Interrupted, Shunt):
    table, actions = "fault", ("apply", "clear")

    connected: bool = key("Applied at the start", default=False)
    resistance: float = key("Per phase to a floating star point, or between the two phases", "ohm",
        gt=0)
    phases: Phases = key("The phases that it joins", default="abc", synonyms=_REVERSED)

    @property
    def rating(self) -> str:
        return f"{self.phases}, {self.resistance:.3g} Ω"


@dataclass(frozen=True, kw_only=True)
class Source(Tie, Shunt):
    table, feeds = "source", True
    actions = "connect", "disconnect", "set"

    resistance: float = key("Per phase", "ohm", _of_source(0), ge=0, later=True, setpoint=True)
    inductance: float = key("In series with it", "H", _of_source(1), ge=0, later=True,
        setpoint=True)
    short_circuit_ratio: float = key("Instead of those: short-circuit power over `rated_power`",
        "", 0.0, ge=0, setpoint=True)
    rated_power: float = key("What that ratio refers to, usually the IBRs' rating", "VA", 0.0, ge=0)
    x_over_r: float = key("Goes with that ratio", "", 10.0, gt=0, infinite=True,
        idle=Idle("without `rated_power`", lambda k: not k.rated_power))
    phase_voltage_rms: float = key("Of the positive sequence, behind the impedance", "V",
        Derived("its bus's rating", lambda k: k.grid.phase_voltage_rms), ge=0, setpoint=True)
    frequency: float = key("Of the fundamental", "Hz",
        Derived("the grid's", lambda k: k.grid.frequency), gt=0, setpoint=True)
    phase: float = key("Added to the angle; at 0, phase a starts at its peak", "deg", 0.0,
        setpoint=True)
    unbalance: float = key("Negative sequence over positive", "", 0.0, ge=0, le=1, setpoint=True)
    unbalance_angle: float = key("By which the negative sequence leads in phase a", "deg", 0.0)
    harmonics: list[list[float]] = key('Orders, and shares of the fundamental:'
        ' `[[5, "4 %"], [7, "3 %"]]`', "", default=[])

    @property
    def phasor(self) -> complex:
        """The peak of the positive sequence, at time 0."""
        return cmath.rect(math.sqrt(2) * self.phase_voltage_rms, math.radians(self.phase))

    @property
    def negative_phasor(self) -> complex:
        """The negative sequence's α + jβ, at time 0."""
        lead = cmath.rect(self.unbalance, math.radians(self.unbalance_angle))
        return (lead * self.phasor).conjugate()

    @property
    def rating(self) -> str:
        return f"{self.phase_voltage_rms:.5g} V rms"

    @staticmethod
    def check(get: Getter) -> Errors:
        yield from _check_per_unit(get, "short_circuit_ratio")
        if not (get("resistance") or get("inductance") or get("short_circuit_ratio")):
            yield "", "needs a resistance, an inductance or a short_circuit_ratio above 0"
        for order, _ in get("harmonics"):
            if order % 3 not in (1, 2) or order == 1:
                yield "harmonics", (f"order {order:g} must be a whole number above 1, and no"
                    " multiple of 3, which drives no current in three wires")


@dataclass(frozen=True, kw_only=True)
class Transformer(Tie):
    table = "transformer"

    from_bus: str = key("The bus of one winding", bus=True, spelled="from")
    to_bus: str = key("That of the other, where the breaker is", bus=True, spelled="to")
    from_voltage: float = key("Rated voltage of `from`, line to line", "V", gt=0)
    to_voltage: float = key("Rated voltage of `to`, line to line", "V", gt=0)
    tap: float = key("The turns ratio is this × `from_voltage`/`to_voltage`", "pu", 1.0, gt=0)
    phase_shift: float = key("By which `to` lags: 30 for each hour of the vector group", "deg", 0.0)
    resistance: float = key("Per phase, referred to `to`", "ohm", _of_transformer(0), ge=0,
        later=True)
    inductance: float = key("Leakage, likewise", "H", _of_transformer(1), gt=0, later=True)
    leakage: float = key('Instead of those: the short-circuit voltage, as `"4 %"`', "pu", 0.0, ge=0)
    rated_power: float = key("What `leakage` refers to", "VA", 0.0, ge=0,
        idle=Idle("without `leakage`", lambda k: not k.leakage))
    x_over_r: float = key("Goes with `leakage`", "", 10.0, gt=0, infinite=True,
        idle=Idle("without `leakage`", lambda k: not k.leakage))

    @property
    def gain(self) -> complex:
        """The space vector at `to` over that at `from`, at no load."""
        size = self.to_voltage / (self.tap * self.from_voltage)
        return cmath.rect(size, -math.radians(self.phase_shift % 360))

    @staticmethod
    def check(get: Getter) -> Errors:
        yield from _check_per_unit(get, "leakage")
        yield from _check_ends(get)
        if not (get("inductance") or get("leakage")):
            yield "", "needs an inductance or a leakage above 0"
# fmt: on


SOURCE_SETPOINTS = {name: each for name, each in keys_of(Source).items() if each.setpoint}
