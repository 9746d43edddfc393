"""A resolved scenario: SI numbers, defaults filled in, nothing left to look up."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

FORMAT = 1  # of scenario files

Phases = Literal["abc", "ab", "bc", "ca"]


@dataclass(frozen=True, kw_only=True)
class Grid:
    phase_voltage_rms: float
    frequency: float

    @property
    def voltage_peak(self) -> float:
        return math.sqrt(2) * self.phase_voltage_rms

    @property
    def omega(self) -> float:
        return 2 * math.pi * self.frequency


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    duration: float  # inf: until stopped
    sample_time: float
    delay_samples: int = 1  # 0 to 16
    seed: int = 0
    on_node_loss: Literal["stop", "block"] = "stop"
    max_misses: int = 3  # hard pacing: the bridge blocks at this many misses in a row
    # Wall-clock seconds; inf for no limit.
    join_timeout: float = 120.0  # for every role to show up
    node_timeout: float = 1.5  # for a silent node
    step_timeout: float = 30.0  # for a node that says it is still computing


@dataclass(frozen=True, kw_only=True)
class Ibr:
    name: str
    bus: str
    connected: bool = True
    dc_voltage: float
    filter_inductance: float
    filter_resistance: float
    filter_capacitance: float
    coupling_inductance: float = 0.0
    coupling_resistance: float = 0.0
    trip_current: float  # peak inductor phase current

    controller: str = "droop_mpc"  # a built-in name, "/abs/file.py:Class" or "module:Class"
    outer_loop: str = "droop"
    inner_loop: str = "mpc"
    record_signals: bool = False
    options: dict[str, Any] = field(default_factory=dict)  # for a user's controller
    p_droop: float  # rad/s per W
    q_droop: float  # peak phase V per var
    p_setpoint: float = 0.0
    q_setpoint: float = 0.0
    voltage_setpoint: float  # phase rms
    frequency_setpoint: float
    model_inductance: float  # the filter as the controller believes it to be
    model_resistance: float
    model_capacitance: float
    voltage_kp: float  # A/V
    voltage_ki: float  # A/(V s)
    power_filter: float = 31.4  # rad/s
    ramp_time: float = 0.02
    predictor: Literal["euler", "exact"] = "euler"
    delay_compensation: bool = True
    voltage_weight: float = 0.0  # A²/V²
    error_feedback: float = 0.06  # share of each sample's tracking error carried forward
    reference_filter: float = math.inf  # rad/s, on the current reference
    switching_penalty: float = 0.0  # A² per leg that switches
    current_limit: float = math.inf  # peak
    virtual_resistance: float = 0.0
    virtual_inductance: float = 0.0

    link_delay: float = 0.0  # simulated seconds, on top of delay_samples
    link_jitter: float = 0.0  # a further delay, uniform from 0 to this
    link_loss: float = 0.0  # probability that a decision is lost
    voltage_noise: float = 0.0  # standard deviation
    current_noise: float = 0.0
    adc_bits: int = 0  # 0: no quantization
    adc_voltage_range: float  # ± full scale
    adc_current_range: float


@dataclass(frozen=True, kw_only=True)
class Line:
    name: str
    from_bus: str  # `from` in a file
    to_bus: str  # `to` in a file
    resistance: float
    inductance: float
    connected: bool = True


@dataclass(frozen=True, kw_only=True)
class Load:
    name: str
    bus: str
    p: float  # total at rated voltage and frequency
    q: float = 0.0
    connected: bool = True
    phases: Phases = "abc"  # two letters: one impedance between those phases
    model: Literal["impedance", "power"] = "impedance"
    bandwidth: float = 100.0  # rad/s, of a constant-power or profiled load
    min_voltage: float = 0.7  # per unit; below it a constant-power load is an impedance
    profile: tuple[tuple[float, float, float], ...] = ()  # (time, p, q), linear in between


@dataclass(frozen=True, kw_only=True)
class Capacitor:
    name: str
    bus: str
    capacitance: float  # per phase, in star
    connected: bool = True


@dataclass(frozen=True, kw_only=True)
class Fault:
    name: str
    bus: str
    resistance: float  # per phase to a floating star point, or between the two phases
    phases: Phases = "abc"
    connected: bool = False


Element = Ibr | Line | Load | Capacitor | Fault

# How a file names them.
ELEMENTS: dict[str, Any] = {
    "ibr": Ibr,
    "line": Line,
    "load": Load,
    "capacitor": Capacitor,
    "fault": Fault,
}
FIELD_OF_KEY = {"from": "from_bus", "to": "to_bus"}
KEY_OF_FIELD = {field: key for key, field in FIELD_OF_KEY.items()}


@dataclass(frozen=True, kw_only=True)
class Event:
    at: float
    action: Literal["connect", "disconnect", "apply", "clear", "set"]  # the key in a file
    target: str  # that key's value
    setpoints: dict[str, float] = field(default_factory=dict)  # for "set": Ibr's *_setpoint keys


@dataclass(frozen=True, kw_only=True)
class Scenario:
    grid: Grid
    run: RunSettings
    ibrs: tuple[Ibr, ...]
    lines: tuple[Line, ...] = ()
    loads: tuple[Load, ...] = ()
    capacitors: tuple[Capacitor, ...] = ()
    faults: tuple[Fault, ...] = ()
    events: tuple[Event, ...] = ()  # in order of time, then of the file
    title: str = ""
    warnings: tuple[str, ...] = field(default=(), compare=False)

    @property
    def elements(self) -> tuple[Element, ...]:
        return (*self.ibrs, *self.lines, *self.loads, *self.capacitors, *self.faults)

    @property
    def buses(self) -> list[str]:
        """Bus names, in order of first mention."""
        ends = ((e.from_bus, e.to_bus) if isinstance(e, Line) else (e.bus,) for e in self.elements)
        return list(dict.fromkeys(bus for pair in ends for bus in pair))

    @property
    def steps(self) -> int | None:
        """Length of the run in samples; None if it goes on until stopped."""
        return None if math.isinf(self.run.duration) else self.step_at(self.run.duration)

    def step_at(self, time: float) -> int:
        """The sample nearest to `time`."""
        return round(time / self.run.sample_time)

    def initially_connected(self) -> frozenset[str]:
        return frozenset(e.name for e in self.elements if e.connected)


def switched(connected: frozenset[str], action: str, target: str) -> frozenset[str]:
    """The elements in circuit after an action; one that switches nothing changes nothing."""
    if action in ("connect", "apply"):
        return connected | {target}
    if action in ("disconnect", "clear"):
        return connected - {target}
    return connected
