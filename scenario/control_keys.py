"""The keys of an IBR that its controller is told. `Ibr` and `Parameters` both inherit them."""

# ruff: noqa: RUF009  (`key` makes a field)

import math
from dataclasses import dataclass
from typing import Any, Literal

from droopline.scenario.control import is_users, loops_of, options_of
from droopline.scenario.declaration import Derived, Idle, Known, Named, key, keys_of
from droopline.scenario.loops.registry import default_voltage_kp

MOST_PERIOD, MOST_DELAY = 256, 256  # samples
MOST_DELAY_IN_PERIODS = 16

_MPC, _VOLTAGE_PI = ("mpc",), ("mpc", "pi_pwm", "modulated_mpc")
FINITE_SET = "mpc", "voltage_mpc", "horizon_mpc"
_BESIDE_WHOLE = Idle("beside your own `controller`", lambda k: is_users(k.controller), True)
_UNSPLIT = Idle("without `output_current_filter`", lambda k: k.output_current_filter == math.inf)


def _default_voltage_ki(k: Known) -> Any:
    kp = default_voltage_kp(k.model_capacitance, k.sample_time)
    return 5 * kp * (k.voltage_kp / kp)  # digests depend on this rounding


def _same_as(name: str) -> Derived:
    return Derived(f"`{name}`", lambda k: getattr(k, name))


def _without_droop(gain: str) -> Idle:
    return Idle(f"while `{gain}` is 0", lambda k: "droop" in loops_of(k) and not getattr(k, gain))


@dataclass(frozen=True, kw_only=True)
class Rated(Named):
    dc_voltage: float = key("Rated voltage of the DC link", "V", gt=0)


# fmt: off
@dataclass(frozen=True, kw_only=True)
class ControlKeys(Rated):
    controller: str = key("A shorthand for two loops, or your own class", default="droop_mpc")
    outer_loop: str = key("Gives the angle, frequency and voltage reference", default="droop",
        later=True, idle=_BESIDE_WHOLE)
    inner_loop: str = key("Makes switching states from that reference", default="mpc",
        later=True, idle=_BESIDE_WHOLE)
    record_signals: bool = key("Record the built-in loops' references and filtered powers",
        default=False, later=True, idle=_BESIDE_WHOLE)
    options: dict[str, Any] = key("A table for the loops, or for your own class", default={},
        idle=Idle("on {law}, which takes none", lambda k: not options_of(k)))
    control_period: float = key("From one exchange with the controller to the next: a whole number"
        f" of samples, up to {MOST_PERIOD}. A bare whole number counts samples", "s",
        _same_as("sample_time"), gt=0, later=True)
    delay_samples: int = key("Samples from a measurement to its answer taking effect, up to"
        f" {MOST_DELAY_IN_PERIODS} control periods", default=Derived("the run's",
        lambda k: k.run.delay_samples), ge=0, le=MOST_DELAY, later=True)
    plan_tail: float = key(f"How far a plan reaches past its control period, up to {MOST_PERIOD}"
        " samples, to stand in for a lost one", "s", 0.0, ge=0, later=True, loops=FINITE_SET)
    dead_time: float = key("Both switches of a leg are off for this long after it is told to"
        " switch", "s", 0.0, ge=0, le=1e-4, later=True)
    dead_time_compensation: bool = key("The built-in laws allow for it, by each leg's current",
        default=True, later=True, idle=Idle("without `dead_time`", lambda k: not k.dead_time))
    p_droop: float = key("Fall of frequency with active power", "rad/s/W", ge=0)
    q_droop: float = key("Fall of peak phase voltage with reactive power", "V/var", ge=0)
    p_setpoint: float = key("Power at which the frequency is at its set-point", "W", 0.0,
        setpoint=True, idle=_without_droop("p_droop"))
    q_setpoint: float = key("Reactive power at which the voltage is at its set-point", "var", 0.0,
        setpoint=True, idle=_without_droop("q_droop"))
    voltage_setpoint: float = key("Phase rms voltage at `q_setpoint`", "V",
        Derived("the grid's", lambda k: k.grid.phase_voltage_rms), gt=0, setpoint=True)
    frequency_setpoint: float = key("Frequency at `p_setpoint`", "Hz",
        Derived("the grid's", lambda k: k.grid.frequency), gt=0, setpoint=True)
    model_inductance: float = key("The filter's, as the controller believes it to be", "H",
        _same_as("filter_inductance"), gt=0)
    model_resistance: float = key("The filter's, likewise", "ohm",
        _same_as("filter_resistance"), ge=0)
    model_capacitance: float = key("The filter's, likewise", "F",
        _same_as("filter_capacitance"), gt=0)
    voltage_kp: float = key("Proportional gain of the voltage loop", "A/V",
        Derived("`model_capacitance` × the lesser of 12,000/s and 0.4/`sample_time`",
                lambda k: default_voltage_kp(k.model_capacitance, k.sample_time)),
        ge=0, loops=_VOLTAGE_PI)
    voltage_ki: float = key("Its integral gain", "A/V/s",
        Derived("5 × `voltage_kp`", _default_voltage_ki), ge=0, loops=_VOLTAGE_PI)
    power_filter: float = key("Corner of the filter on P and Q", "rad/s", 31.4, gt=0,
        loops=("droop", "vsm", "resistive_droop", "washout", "grid_following"))
    ramp_time: float = key("Rise of the voltage at the start", "s", 0.02, ge=0)
    predictor: Literal["euler", "exact"] = key("How the filter's model is discretized",
        default="euler", loops=_MPC)
    delay_compensation: bool = key("Predict across `delay_samples`", default=True)
    voltage_weight: float = key("Weight of the voltage error in the cost", "A^2/V^2", 0.0, ge=0,
        loops=FINITE_SET, idle=Idle("with the Euler predictor, whose next voltage ignores the"
            ' bridge; set `predictor = "exact"`', lambda k: k.predictor == "euler"))
    error_feedback: float = key("Share of each sample's current error carried into the next;"
        " 0 is the paper's law", "", 0.06, ge=0, le=1, loops=_MPC)
    reference_filter: float = key("Corner of a low-pass filter on the current reference, for long"
        " sample times", "rad/s", math.inf, gt=0, infinite=True, loops=_MPC)
    switching_penalty: float = key("Cost of each leg that switches", "A^2", 0.0, ge=0,
        loops=FINITE_SET)
    current_limit: float = key("Peak inductor current", "A", math.inf, gt=0, infinite=True)
    resync_rate: float = key("At that limit, the angle is drawn to the measured voltage's at this"
        " rate, to [stay in step](controllers.md#staying-in-step-at-the-current-limit)", "rad/s",
        0.0, ge=0, le=1000, later=True,
        idle=Idle("without `current_limit`", lambda k: k.current_limit == math.inf))
    virtual_resistance: float = key("Virtual output impedance", "ohm", 0.0, ge=0)
    virtual_inductance: float = key("In series with it", "H", 0.0, ge=0)
    output_current_filter: float = key("The output current is foreseen as a steady part, low-passed"
        " at this corner in the rotating frame, and a remainder", "rad/s", math.inf, gt=0,
        infinite=True, later=True)
    output_current_share: float = key("Share of that remainder that is counted on", "", 1.0,
        ge=0, le=1, later=True, idle=_UNSPLIT)
    output_current_decay: float = key("Rate at which it is taken to fade", "rad/s", 0.0, ge=0,
        later=True, idle=_UNSPLIT)
    transient_resistance: float = key("A virtual resistance to that remainder alone, which damps"
        " and costs no steady voltage", "ohm", 0.0, ge=0, later=True, idle=_UNSPLIT)
# fmt: on


CONTROL_KEYS = keys_of(ControlKeys)
SETPOINTS = [name for name, each in CONTROL_KEYS.items() if each.setpoint]
