"""An IBR's hardware, link and sensors. The keys that its controller is told are `ControlKeys`."""

# ruff: noqa: RUF009  (`key` makes a field)

import math
from dataclasses import dataclass
from typing import Any, Literal

from droopline.scenario.control_keys import ControlKeys, Rated
from droopline.scenario.declaration import Derived, Idle, key
from droopline.scenario.defaults import default_trip_current
from droopline.scenario.loops.registry import is_planned
from droopline.scenario.model.element import Shunt

_WITHOUT_ADC = Idle("without `adc_bits`", lambda k: not k.adc_bits)
_STIFF = Idle("without `dc_capacitance`", lambda k: k.dc_capacitance == math.inf)
# The keys of a DC source that an event may set, and the profile that may stand in for each.
DC_PROFILES = {"dc_source_voltage": "dc_voltage_profile", "dc_source_power": "dc_power_profile"}


def _without_link_or_with(profile: str) -> Idle:
    words = f"{_STIFF.words}, or with `{profile}`"
    return Idle(words, lambda k: _STIFF.holds(k) or getattr(k, profile))


def _default_fallback(k: Any) -> str:
    interrupted = k.link_outage_share or k.link_outages
    return "echo" if is_planned(k.control_period, k.sample_time) or interrupted else "hold"


# fmt: off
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
# fmt: on
