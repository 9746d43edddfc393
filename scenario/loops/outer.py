"""The built-in outer loops."""

import math
from typing import ClassVar

from droopline.scenario.declaration import Derived, Errors, Getter, key
from droopline.scenario.loops.registry import Loop, built_in, filter_impedance


@built_in("outer_loop", "droop")
class Droop(Loop):
    """Frequency falls with filtered active power, and voltage with reactive power."""


class _StaysInStep(Loop):
    defaults: ClassVar[dict[str, Derived]] = {"resync_rate": Derived("10", lambda _: 10.0)}


# fmt: off
@built_in("outer_loop", "vsm")
class Vsm(_StaysInStep):
    """A virtual synchronous machine, whose damping gives the droop's steady frequency."""

    time_constant: float = key("Inertia over damping, *J*/*D*", "s", 0.02, gt=0)


@built_in("outer_loop", "dvoc")
class Dvoc(_StaysInStep):
    """Dispatchable virtual oscillator control, with the droop's slopes at the rated voltage."""

    line_angle: float = key("κ: 90 pairs frequency with P, and 0 with Q", "deg", 90.0, ge=0, le=90)

    # At 90° the law takes the network to be inductive; behind a resistance alone it swings. Having
    # no filter, it also drives a line's decaying offset, unless a resistance of 1.5 η/ω damps that.
    defaults: ClassVar[dict[str, Derived]] = _StaysInStep.defaults | {
        "virtual_inductance": Derived("0.2 × `model_inductance`, unless FCS-MPC plans",
                                      lambda k: 0.2 * k.model_inductance),
        "virtual_resistance": Derived("3 `p_droop` `voltage_setpoint`²/ω, likewise",
            lambda k: 3 * k.p_droop * k.voltage_setpoint**2 / (math.tau * k.frequency_setpoint)),
    }

    @staticmethod
    def check(get: Getter) -> Errors:
        if get("p_droop") == 0:
            yield "p_droop", "must be above 0 with dvoc, as it is the gain of the voltage too"


@built_in("outer_loop", "resistive_droop")
class ResistiveDroop(_StaysInStep):
    """Voltage falls with filtered active power, and frequency rises with reactive power."""

    voltage_droop: float = key("Fall of peak phase voltage with active power", "V/W",
        Derived("`q_droop`", lambda k: k.q_droop), ge=0)
    frequency_boost: float = key("Rise of frequency with reactive power", "rad/s/var",
        Derived("`p_droop`", lambda k: k.p_droop), ge=0)


@built_in("outer_loop", "washout")
class Washout(_StaysInStep):
    """Droop whose fall of frequency fades, which restores the frequency with no communication."""

    washout_rate: float = key("Rate at which it fades", "rad/s", 2.0, gt=0)
    residual_droop: float = key("Share of the fall that stays. At 0, how power is shared depends on"
        " the past", "", 0.02, ge=0, le=1)


@built_in("outer_loop", "grid_following")
class GridFollowing(Loop):
    """A current source that delivers `p_setpoint` and `q_setpoint` in the frame of a phase-locked
    loop (PLL). It has no droop and no virtual impedance, and needs others to form the voltage."""

    pll_kp: float = key("For each radian of error", "rad/s", 20.0, gt=0)
    pll_ki: float = key("Its integral gain", "rad/s^2", 200.0, gt=0)
    current_gain: float = key("Turns the output current's error into one of voltage", "V/A",
        Derived("the lesser of 1/`voltage_kp` and 0.4 √(L/C)",
                lambda k: 1 / max(k.voltage_kp, 2.5 / filter_impedance(k))), gt=0)
# fmt: on
