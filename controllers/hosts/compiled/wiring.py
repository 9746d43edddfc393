"""Reads the `options` that join a model's ports to an IBR (docs/compiled.md)."""

import contextlib
import ctypes
import difflib
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from droopline.controllers.hosts.compiled.model import Model, Port, Role
from droopline.controllers.hosts.compiled.port_units import in_unit, is_per_unit, size_of
from droopline.controllers.parameters import Parameters, samples_per_period
from droopline.scenario.units import format_quantity, parse_quantity


def phases(stem: str) -> list[str]:
    return [f"{stem}_{phase}" for phase in "abc"]


_SENSORS = {"v": "V", "i": "A", "i_out": "A"}
# Each with its unit, in the order of the arrays in port_law.pyx.
INPUTS = (
    {name: unit for stem, unit in _SENSORS.items() for name in phases(stem)}
    | {"v_dc": "V"}
    | {f"{stem}_{axis}": unit for stem, unit in _SENSORS.items() for axis in ("alpha", "beta")}
    | {"p": "W", "q": "var", "p_setpoint": "W", "q_setpoint": "var", "voltage_setpoint": "V"}
    | {"frequency_setpoint": "Hz", "time": "s", "shadow": ""}
)
# What may drive the bridge. The outputs of one of these make an answer.
DRIVES = {stem: phases(stem) for stem in ("voltage", "modulation", "duty", "gate")}
DRIVES |= {"vector": ["voltage_alpha", "voltage_beta"], "state": ["state"]}
OUTPUTS = {name: "V" * name.startswith("voltage") for each in DRIVES.values() for name in each}
OUTPUTS |= {"enable": "", "block": ""}

_OPTIONS = ["inputs", "outputs", "parameters", "record", "step", "base_power"]
_OPTIONS += ["carrier_frequency", "build"]
_WIRE_KEYS = "signal", "unit", "base", "scale", "offset"
_MOST_SUBSTEPS = 500  # as a plan has a state for each


@dataclass(frozen=True)
class Wire:
    """What arrives is `gain` × what is sent + `offset`. A constant has no `signal`."""

    port: Port
    signal: str
    gain: float = 1.0
    offset: float = 0.0


class Wiring:
    """Raises ValueError with the option that is wrong.

    The model takes `substeps` steps of `step` seconds in every `hold` samples.
    """

    def __init__(self, model: Model, parameters: Parameters) -> None:
        self._model, self._ibr, options = model, parameters, parameters.options
        self._named = {port.name: port for port in model.ports}
        for name in options.keys() - _OPTIONS:
            raise ValueError(f"options.{name} is unknown{_choices(name, _OPTIONS)}")
        self.inputs = self._wires("input", INPUTS)
        self.outputs = self._wires("output", OUTPUTS)
        self.drive = self._drive()
        self.parameters: dict[Port, float | str] = {}
        for name, given in self._table("parameters"):
            with _blamed(f"parameters.{name}"):
                for port, value in _paired(self._find(name, "parameter"), given):
                    self.parameters[port] = _checked(port, value)
        with _blamed("record"):
            names = options.get("record", [])
            names = names if isinstance(names, list) else [names]
            self.recorded = [port for name in names for port in self._find(str(name), "output")]
        self._time()
        wired = {wire.port.place for wire in self.inputs}
        if left := [p.name for p in model.ports if p.role == "input" and p.place not in wired]:
            model.tell(f"options.inputs leaves out {', '.join(left)}, which will not change")

    def _table(self, option: str) -> Iterator[tuple[str, Any]]:
        """TOML makes nested tables of a name with dots."""

        def flat(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
            for name, value in table.items():
                is_port = prefix + name in self._named or f"{prefix}{name}[1]" in self._named
                if isinstance(value, Mapping) and not is_port and "signal" not in value:
                    yield from flat(value, f"{prefix}{name}.")
                else:
                    yield prefix + name, value

        if not isinstance(table := self._ibr.options.get(option, {}), Mapping):
            raise ValueError(f"options.{option} must be a table, by the model's names")
        return flat(table, "")

    def _find(self, name: str, role: Role) -> list[Port]:
        """A port, or the elements of an array. An alias stands for the port that has the role."""
        every = self._model.ports
        found = [self._named[name]] if name in self._named else []
        found = found or [port for port in every if port.name.startswith(f"{name}[")]
        having = {port.place: port for port in every if port.role == role}
        if role == "output":  # any number that the model computes may be read
            having |= {port.place: port for port in found if port.role == "local"}
        if not found or any(port.place not in having for port in found):
            names = dict.fromkeys(p.name.partition("[")[0] for p in every if p.role == role)
            raise ValueError(f"the model has no {role} called {name!r:.80}{_choices(name, names)}")
        if role != "parameter" and found[0].is_text:
            raise ValueError("it is a text, and only numbers can be wired")
        return [having[port.place] for port in found]

    def _wires(self, role: Role, signals: Mapping[str, str]) -> list[Wire]:
        wires: dict[Any, Wire] = {}
        for name, given in self._table(f"{role}s"):
            with _blamed(f"{role}s.{name}"):
                ports = self._find(name, role)
                keys = dict(given) if isinstance(given, Mapping) else {"signal": given}
                for key in keys.keys() - _WIRE_KEYS:
                    raise ValueError(f"{key} is unknown{_choices(key, _WIRE_KEYS)}")
                signal = keys.get("signal", "")
                if isinstance(signal, str) and f"{signal}_a" in signals:
                    signal = phases(signal)
                for port, each in _paired(ports, signal):
                    own = keys | (dict(each) if isinstance(each, Mapping) else {"signal": each})
                    wire = self._wire(port, own, signals)
                    end = port.place if role == "input" else wire.signal
                    if wires.setdefault(end, wire) is not wire:
                        twice = port.name if role == "input" else wire.signal
                        raise ValueError(f"{twice} is wired twice")
        return list(wires.values())

    def _wire(self, port: Port, keys: Mapping[str, Any], signals: Mapping[str, str]) -> Wire:
        signal = keys["signal"]
        scale, offset = (_finite(keys.get(*key), "") for key in (("scale", 1), ("offset", 0)))
        if signals is INPUTS and not (isinstance(signal, str) and signal[:1].isalpha()):
            return Wire(port, "", 0.0, float(_checked(port, signal)) * scale + offset)
        if not isinstance(signal, str) or signal not in signals:
            raise ValueError(f"{signal!r:.80} is no signal{_choices(str(signal), signals, 40)}")
        unit, written = signals[signal], str(keys.get("unit", port.unit))
        if "base" in keys:
            size: float | None = _finite(keys["base"], unit)
        else:
            size = self._base(signal, unit) if is_per_unit(written) else size_of(written, unit)
        if not size:
            raise ValueError(
                f"{signal} is {f'in {unit}' if unit else 'a plain number'}, and the port is in"
                f' {written!r}; if that is meant, write {{ signal = "{signal}", unit = "{unit}" }},'
                " with any `scale`"
            )
        if signals is INPUTS:
            return Wire(port, signal, scale / size, offset)
        return Wire(port, signal, scale * size, offset * size)

    def _base(self, signal: str, unit: str) -> float:
        """One per unit: of waveforms, their rated peak."""
        ibr, peak = self._ibr, math.sqrt(2) * self._ibr.voltage_setpoint
        own = {"v_dc": ibr.dc_voltage, "voltage_setpoint": ibr.voltage_setpoint}
        if unit not in ("A", "W", "var"):
            return own.get(signal) or {"V": peak, "Hz": ibr.frequency_setpoint}.get(unit, 1.0)
        if "base_power" not in ibr.options:
            raise ValueError("it is in per unit: give options.base_power, or the port's own `base`")
        power = _finite(ibr.options["base_power"], "VA")
        return power / (1.5 * peak) if unit == "A" else power

    def _drive(self) -> str:
        given = {wire.signal for wire in self.outputs} - {"enable", "block"}
        for drive, signals in DRIVES.items():
            if given == set(signals):
                return drive
        raise ValueError(
            f"options.outputs gives {', '.join(sorted(given)) or 'nothing'} to the bridge, which"
            " needs one of: voltage, modulation, duty or gate, each as _a, _b and _c;"
            " voltage_alpha and voltage_beta; or state. `droopline model` lists the model's ports"
        )

    def _time(self) -> None:
        model, sample, period = self._model, self._ibr.sample_time, samples_per_period(self._ibr)
        with _blamed("step"):
            step = _finite(self._ibr.options.get("step", model.step or period * sample), "s")
            if step <= 0:
                raise ValueError("must be above 0")
            if model.step_is_fixed and not math.isclose(step, model.step or 0):
                raise ValueError(f"this model's step is fixed, at {model.step:g} s")
        ratio = period * sample / step
        self.substeps, self.hold = max(1, round(ratio)), period * max(1, round(1 / ratio))
        self.step = self.hold * sample / self.substeps
        words = format_quantity(step, "s"), format_quantity(period * sample, "s")
        if not math.isclose(self.step, step, rel_tol=1e-6) or self.substeps > _MOST_SUBSTEPS:
            raise ValueError(
                f"its step is {words[0]} and the control period is {words[1]}: one must be a whole"
                f" multiple of the other, with at most {_MOST_SUBSTEPS} steps in a period. Set"
                f" control_period to {step:.9g} and run.sample_time to {sample_time_for(step):.9g}"
                + ("" if model.step_is_fixed else ", or give options.step")
            )
        self.step = step
        if self.hold > period > 1:
            model.tell(f"it runs every {words[0]}, which is its step, and not every {words[1]}")


def sample_time_for(step: float) -> float:
    """The longest of up to 25 µs that divides a model's step."""
    return step / math.ceil(step / 25e-6 - 1e-9)


@contextlib.contextmanager
def _blamed(option: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"options.{option}: {error}") from None


def _choices(name: str, known: Collection[str], most: int = 20) -> str:
    more = " and more" * (len(known) > most)
    hint = "".join(
        f"; did you mean {near!r}?" for near in difflib.get_close_matches(name, known, 1)
    )
    return f"{hint} (there are: {', '.join(list(known)[:most]) or 'none'}{more})"


def _finite(value: object, unit: str) -> float:
    if not math.isfinite(number := parse_quantity(value, unit)):
        raise ValueError(f"{value!r} is not finite")
    return number


def _paired(ports: Sequence[Port], given: Any) -> Iterator[tuple[Port, Any]]:
    values = given if isinstance(given, list) else [given]
    while values and all(isinstance(row, list) for row in values):
        values = [value for row in values for value in row]
    if len(values) != len(ports):
        raise ValueError(f"it holds {len(ports)} value{'s' * (len(ports) > 1)}, not {len(values)}")
    return zip(ports, values, strict=True)


def _checked(port: Port, value: Any) -> float | str:
    if port.is_text:
        if not isinstance(value, str):
            raise ValueError(f"must be a text, not {value!r:.80}")
        return value
    number = in_unit(value, port.unit) if isinstance(value, str) else value
    if not isinstance(number, int | float):
        raise ValueError(f"must be a number, not {value!r:.80}")
    if port.ctype not in (ctypes.c_float, ctypes.c_double):
        if not math.isfinite(number) or port.ctype(int(number)).value != number:
            raise ValueError(f"must be a whole number that fits {port.ctype.__name__[2:]}")
    elif not math.isfinite(port.ctype(number).value):
        raise ValueError(f"{value} is too large")
    low = -math.inf if port.minimum is None else port.minimum
    high = math.inf if port.maximum is None else port.maximum
    rounded = ctypes.c_float(number).value if port.ctype is ctypes.c_float else number
    if not (low <= number <= high or low <= rounded <= high):  # a limit may be a float's too
        raise ValueError(
            f"must be from {low:g} to {high:g} {port.unit}".rstrip() + f", not {value}"
        )
    return float(number) if isinstance(number, float) else int(number)
