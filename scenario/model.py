"""A resolved scenario: SI numbers, defaults filled in. Its fields declare the keys of a file."""

# ruff: noqa: RUF009  (`key` makes a field)

import cmath
import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, get_args

from droopline.scenario.control_keys import ControlKeys, Rated
from droopline.scenario.declaration import Derived, Errors, Getter, Idle, Named, key, keys_of
from droopline.scenario.defaults import default_trip_current
from droopline.scenario.levels import phase_voltages
from droopline.scenario.loops.registry import is_planned

FORMAT = 1  # of scenario files

Phases = Literal["abc", "ab", "bc", "ca"]
_REVERSED = {"ba": "ab", "cb": "bc", "ac": "ca"}
_WITHOUT_ADC = Idle("without `adc_bits`", lambda k: not k.adc_bits)
_STIFF = Idle("without `dc_capacitance`", lambda k: k.dc_capacitance == math.inf)
_NO_RECTIFIER = Idle('without `model = "rectifier"`', lambda k: k.model != "rectifier")
# The keys of a DC source that an event may set, and the profile that may stand in for each.
DC_PROFILES = {"dc_source_voltage": "dc_voltage_profile", "dc_source_power": "dc_power_profile"}


def _without_link_or_with(profile: str) -> Idle:
    words = f"{_STIFF.words}, or with `{profile}`"
    return Idle(words, lambda k: _STIFF.holds(k) or getattr(k, profile))


def _timeout(meaning: str, default: float) -> Any:
    return key(meaning, "s", default, gt=0, infinite=True)


def _default_fallback(k: Any) -> str:
    interrupted = k.link_outage_share or k.link_outages
    return "echo" if is_planned(k.control_period, k.sample_time) or interrupted else "hold"


def series_impedance(size: float, x_over_r: float, grid: "Grid") -> tuple[float, float]:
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


def _sync_limit(meaning: str, unit: str) -> Any:
    return key(meaning, unit, math.inf, gt=0, infinite=True, later=True)


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Grid:
    phase_voltage_rms: float = key("Rated voltage from phase to neutral: 230.94 for a 400 V"
        " network", "V", gt=0, unless="line_voltage_rms")
    frequency: float = key("Rated frequency", "Hz", gt=0)

    @property
    def voltage_peak(self) -> float:
        return math.sqrt(2) * self.phase_voltage_rms

    @property
    def omega(self) -> float:
        return 2 * math.pi * self.frequency


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    duration: float = key("At least one sample; `inf` runs until stopped", "s", gt=0, infinite=True)
    sample_time: float = key("Of the plant, and of each controller without a `control_period`",
        "s", ge=1e-9)
    delay_samples: int = key("Samples from a measurement to its answer taking effect, for each IBR"
        " without its own", default=1, ge=0, le=16)
    seed: int = key("For jitter, loss and noise", default=0, ge=0, le=2**63 - 1,
        idle=Idle("while no IBR has link jitter, link loss or noise", lambda k: not any(
            e.link_jitter or e.link_loss or e.link_outage_share or e.voltage_noise
            or e.current_noise for e in k.ibrs)))
    start: Literal["black", "steady"] = key("From a dead network, or [at the steady state]"
        "(plant.md#starting-at-the-steady-state)", default="black", later=True)
    on_node_loss: Literal["stop", "block"] = key("End the run, or block that bridge and go on",
        default="stop")
    max_misses: int = key('With `fallback = "hold"`, a bridge blocks at this many missed samples'
        " in a row", default=3, ge=1, le=2**31 - 1)
    join_timeout: float = _timeout("Wait for every role to show up", 120.0)
    node_timeout: float = _timeout("Wait for a silent node", 1.5)
    step_timeout: float = _timeout("Wait for a node that says it is still computing", 30.0)
    solver: Literal["auto", "exact", "sparse"] = key("How the [plant](plant.md#large-networks) is"
        ' stepped; `"auto"` is exact for all but large networks', default="auto", later=True)
    record: list[str] = key("The [channels to keep](results.md#choosing-what-is-recorded) besides"
        " the IBRs' own, as names or patterns", default=["*"], later=True)


@dataclass(frozen=True, kw_only=True)
class Element(Named):
    """A kind of element derives from this, and has a field in `Scenario`: its table's plural."""

    table: ClassVar[str]
    noun: ClassVar[str] = ""  # in messages, if not its table
    actions: ClassVar[tuple[str, ...]] = ("connect", "disconnect")  # that events may take on it
    feeds: ClassVar[bool] = False  # it can energize its bus

    connected: bool = key("At the start", default=True)

    @property
    def buses(self) -> tuple[str, ...]:
        return tuple(getattr(self, k.attribute) for k in keys_of(type(self)).values() if k.bus)

    @property
    def rating(self) -> str:
        """What the live page writes under its name."""
        return ""

    @staticmethod
    def check(get: Getter) -> Errors:
        """Errors that involve several of its keys. One that is missing or invalid is None."""
        yield from ()


@dataclass(frozen=True, kw_only=True)
class Shunt(Element):
    bus: str = key("Where it is connected", bus=True)


@dataclass(frozen=True, kw_only=True)
class Interrupted(Element):
    """An element whose breaker may wait for its current to pass zero."""

    opening: Literal["instant", "current_zero"] = key("When its [breaker](#breakers) opens",
        default="instant", later=True)

    @property
    def self_timed(self) -> bool:
        """Whether its breaker may act later than it is told to."""
        return self.opening != "instant"


@dataclass(frozen=True, kw_only=True)
class Tie(Interrupted):
    """An element whose breaker may have a live voltage on both sides."""

    sync_angle: float = _sync_limit("It closes only within this angle", "deg")
    sync_slip: float = _sync_limit("And this difference of frequency", "Hz")
    sync_voltage: float = _sync_limit("And this difference of amplitude", "pu")

    @property
    def synchronizes(self) -> bool:
        return min(self.sync_angle, self.sync_slip, self.sync_voltage) < math.inf

    @property
    def self_timed(self) -> bool:
        return self.synchronizes or super().self_timed


@dataclass(frozen=True, kw_only=True)
class IbrHardware(Rated, Shunt):
    filter_inductance: float = key("Per phase", "H", gt=0)
    filter_resistance: float = key("In series with that inductor", "ohm", ge=0)
    filter_capacitance: float = key("Per phase, in star", "F", gt=0)
    damping_resistance: float = key("In series with that capacitor; the voltage is measured across"
        " both", "ohm", 0.0, ge=0, later=True)
    coupling_inductance: float = key("Between the filter capacitor and the bus", "H", 0.0, ge=0)
    coupling_resistance: float = key("In series with it", "ohm", 0.0, ge=0)
    trip_current: float = key("Peak inductor current that trips the IBR. V̂ is the rated peak"
        " phase voltage, L the filter's", "A",
        Derived("0.5 V̂/(ωL)", lambda k: default_trip_current(k.grid, k.filter_inductance)),
        gt=0, infinite=True)
    dc_capacitance: float = key("Of the DC link; `inf` is a stiff link at `dc_voltage`", "F",
        math.inf, gt=0, infinite=True, later=True)
    dc_source_voltage: float = key("Of the source that feeds that capacitor, at no load", "V",
        Derived("`dc_voltage`", lambda k: k.dc_voltage), ge=0, later=True,
        idle=_without_link_or_with("dc_voltage_profile"))
    dc_resistance: float = key("In series with that source", "ohm", 0.0, ge=0, later=True,
        idle=_STIFF)
    dc_current_limit: float = key("The most that the source gives or takes", "A", math.inf, ge=0,
        infinite=True, later=True, idle=_STIFF)
    dc_source_power: float = key("The most that it gives to the link", "W", math.inf, ge=0,
        infinite=True, later=True, idle=_without_link_or_with("dc_power_profile"))
    dc_voltage_profile: list[list[float]] = key('Rows of time and `dc_source_voltage`:'
        ' `[["1 s", "600 V"], ["2 s", "550 V"]]`', "V", default=[], later=True, idle=_STIFF)
    dc_power_profile: list[list[float]] = key("Rows of time and `dc_source_power`", "W",
        default=[], later=True, idle=_STIFF)


@dataclass(frozen=True, kw_only=True)
class Ibr(ControlKeys, IbrHardware):
    table, noun, feeds = "ibr", "IBR", True
    actions = "connect", "disconnect", "set"

    link_delay: float = key("Simulated time, on top of `delay_samples`", "s", 0.0, ge=0)
    link_jitter: float = key("A further delay, uniform from 0 to this", "s", 0.0, ge=0)
    link_loss: float = key('Probability that a decision is lost, as `0.01` or `"1 %"`', "", 0.0,
        ge=0, le=1)
    link_outage_share: float = key("Share of the time that the link is down, in random bursts", "",
        0.0, ge=0, le=0.99, later=True)
    link_outage_length: float = key("Each burst lasts from one sample up to this", "s", 0.005, gt=0,
        later=True, idle=Idle("without `link_outage_share`", lambda k: not k.link_outage_share))
    link_outages: list[list[float]] = key('Outages at set times, as start and length:'
        ' `[["1 s", "50 ms"]]`', "s", default=[], later=True)
    fallback: Literal["hold", "echo", "block"] = key("What the bridge does when no answer covers a"
        " sample", default=Derived('`"echo"` with a `control_period` or outages, else `"hold"`',
        _default_fallback), later=True)
    voltage_noise: float = key("Standard deviation", "V", 0.0, ge=0)
    current_noise: float = key("Standard deviation", "A", 0.0, ge=0)
    adc_bits: int = key("0 is no quantization", default=0, ge=0, le=32)
    adc_voltage_range: float = key("± full scale", "V",
        Derived("1.5 V̂", lambda k: 1.5 * k.grid.voltage_peak), gt=0, idle=_WITHOUT_ADC)
    adc_current_range: float = key("± full scale", "A",
        Derived("`trip_current`", lambda k: k.trip_current), gt=0, infinite=True, idle=_WITHOUT_ADC)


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


@dataclass(frozen=True, kw_only=True)
class Event:
    at: float
    action: Literal["connect", "disconnect", "apply", "clear", "set"]  # the key in a file
    target: str  # that key's value
    setpoints: dict[str, float] = field(default_factory=dict)  # for "set": keys of its target
    ramp: float = 0.0  # s that a source takes to reach them


@dataclass(frozen=True, kw_only=True)
class Scenario:
    grid: Grid
    run: RunSettings
    ibrs: tuple[Ibr, ...]
    lines: tuple[Line, ...] = ()
    loads: tuple[Load, ...] = ()
    capacitors: tuple[Capacitor, ...] = ()
    faults: tuple[Fault, ...] = ()
    sources: tuple[Source, ...] = ()
    transformers: tuple[Transformer, ...] = ()
    events: tuple[Event, ...] = ()  # in order of time, then of the file
    title: str = ""
    warnings: tuple[str, ...] = field(default=(), compare=False)

    @property
    def elements(self) -> tuple[Element, ...]:
        return tuple(e for table in ELEMENTS for e in getattr(self, f"{table}s"))

    @property
    def buses(self) -> list[str]:
        """Bus names, in order of first mention."""
        return list(dict.fromkeys(bus for e in self.elements for bus in e.buses))

    @property
    def links(self) -> tuple[Line | Transformer, ...]:
        """The elements that join two buses."""
        return *self.lines, *self.transformers

    def grid_at(self, bus: str) -> Grid:
        """The ratings of a bus: the grid's, unless a transformer gives it another voltage."""
        return self._grids.get(bus, self.grid)

    @cached_property
    def _grids(self) -> dict[str, Grid]:
        windings = (
            winding
            for e in self.transformers
            for winding in ((e.from_bus, e.from_voltage), (e.to_bus, e.to_voltage))
        )
        rated = phase_voltages(windings, ((e.from_bus, e.to_bus) for e in self.lines))
        return {bus: replace(self.grid, phase_voltage_rms=rms) for bus, rms in rated.items()}

    @cached_property
    def self_timed(self) -> frozenset[str]:
        """The elements whose breakers choose their instant. A run's journal says when they act."""
        elements = (e for e in self.elements if isinstance(e, Interrupted))
        return frozenset(e.name for e in elements if e.self_timed)

    @property
    def punctual_events(self) -> list[Event]:
        """The events that take effect at their own time."""
        return [e for e in self.events if e.action == "set" or e.target not in self.self_timed]

    @property
    def steps(self) -> int | None:
        """Length of the run in samples; None if it goes on until stopped."""
        return None if math.isinf(self.run.duration) else self.step_at(self.run.duration)

    def step_at(self, time: float) -> int:
        """The sample nearest to `time`."""
        return round(time / self.run.sample_time)

    def initially_connected(self) -> frozenset[str]:
        return frozenset(e.name for e in self.elements if e.connected)

    def ever_connected(self) -> frozenset[str]:
        """The elements that are in circuit at some time, unless an operator acts."""
        closed = (switched(frozenset(), event.action, event.target) for event in self.events)
        return self.initially_connected().union(*closed)


_HELD = [held for f in fields(Scenario) for held in get_args(f.type)[:1]]
ELEMENTS: dict[str, type[Element]] = {k.table: k for k in _HELD if issubclass(k, Element)}
ACTIONS = {  # and the tables whose elements each can act on
    action: [table for table, kind in ELEMENTS.items() if action in kind.actions]
    for action in get_args(Event.__annotations__["action"])
}


def switched(connected: frozenset[str], action: str, target: str) -> frozenset[str]:
    """The elements in circuit after an action; one that switches nothing changes nothing."""
    if action in ("connect", "apply"):
        return connected | {target}
    if action in ("disconnect", "clear"):
        return connected - {target}
    return connected
