"""A model's ports as a table, and as a first scenario that wires them by their names."""

import json
import re
from collections.abc import Mapping, Sequence

from droopline.controllers.hosts.compiled.model import Model, Port
from droopline.controllers.hosts.compiled.port_units import is_per_unit, size_of
from droopline.controllers.hosts.compiled.wiring import DRIVES, INPUTS, OUTPUTS, sample_time_for
from droopline.scenario.units import format_quantity

# Of a name in lower case, without punctuation. The first that fits is taken.
_INPUT_STEMS = {
    "v": "[vu](t|c|o|f|g|s|cap|pcc|out|grid|term|meas)?",
    "i_out": "i(2|o|g|out|grid|load|pcc)",
    "i": "i(1|l|f|t|s|inv|conv|meas)?",
}
_OUTPUT_STEMS = {
    "voltage": "[evu](ref|cmd|out|inv|conv|oltage)?",
    "modulation": "m(od|odulation|ref)?",
    "duty": "d(uty|uties)?",
    "gate": "g|s|sw|gates?",
}
_SCALARS = {
    "v_dc": "[vu]dc(meas)?", "p": "p(meas)?", "q": "q(meas)?", "time": "t|(curr)?time",
    "p_setpoint": "p(ref|set|setpoint)", "q_setpoint": "q(ref|set|setpoint)",
    "frequency_setpoint": "f(req)?(ref|set)", "state": "state", "enable": "enabled?",
    "block": "block(ed)?",
}  # fmt: skip
_ENDINGS = {"a": r"a|\[1]", "b": r"b|\[2]", "c": r"c|\[3]", "alpha": "alpha", "beta": "beta"}

_OUTLINE = """\
# The wiring is guessed from the ports' names: check it, and match the ratings to the model's.
format = 1
title = {title}

[grid]
phase_voltage_rms = "220 V"
frequency = "50 Hz"

[run]
duration = "1 s"
sample_time = {sample_time:.12g}

[[load]]
name = "load"
bus = "bus"
p = "3 kW"

[[ibr]]
name = "model"
bus = "bus"
dc_voltage = "600 V"
filter_inductance = "3.5 mH"
filter_resistance = "0.2 ohm"
filter_capacitance = "50 uF"
p_droop = 6e-5  # the model has its own, and is not told these two
q_droop = 4e-3
controller = {file}
control_period = {period:.12g}
"""


def listing(model: Model | None) -> str:
    if model is None:
        return "A controller written against droopline.h. It has no ports to wire."
    rows = [("Kind", "Name", "Type", "Unit", "Default", "Range", "Description")]
    for port in model.ports:
        if port.role != "local":
            ends = ("" if end is None else f"{end:g}" for end in (port.minimum, port.maximum))
            limits, start = " to ".join(ends), "" if port.start is None else str(port.start)
            kind = "text" if port.is_text else port.ctype.__name__[2:]
            limits = "" if limits == " to " else limits
            rows.append((port.role, port.name, kind, port.unit, start, limits, port.description))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    step = format_quantity(model.step, "s") if model.step else "not given"
    lines = [model.title, f"Step: {step}", ""]
    lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(map(_printable, lines))


def starting_scenario(model: Model | None, file: str, sources: Sequence[str] = ()) -> str:
    """As TOML. `model` is None for a controller that is written against droopline.h."""
    step = (model and model.step) or 100e-6
    sample_time = sample_time_for(step)
    text = _OUTLINE.format(
        title=_toml(model.title if model else file),
        sample_time=sample_time,
        period=step if step < 256.5 * sample_time else sample_time,
        file=_toml(file),
    )
    if sources:
        text += f"options.build.sources = [{', '.join(map(_toml, sources))}]\n"
    if model is None:
        return re.sub("  # the model has.*|^# The wiring.*\n", "", text)
    ports = [port for port in model.ports if port.role != "local"]
    lines = []
    if any(is_per_unit(port.unit) for port in ports if port.role != "parameter"):
        lines.append('options.base_power = "10 kVA"')
    lines += ["", "[ibr.options.inputs]"]
    inputs = [port for port in ports if port.role == "input" and not port.is_text]
    stems = _INPUT_STEMS
    if any(re.fullmatch("i_?(l_?a|a_?l)", port.name.lower()) for port in inputs):
        stems = stems | {"i_out": f"{stems['i_out']}|i(?!.l)"}  # beside IaL, Ia is the other one
    for port in inputs:
        signal = _guess(port, stems, INPUTS)
        lines.append(_line(port, signal or port.start or 0) + "  # not guessed" * (not signal))
    lines += ["", "[ibr.options.outputs]"]
    outputs = [port for port in ports if port.role == "output"]
    guessed = {_guess(port, _OUTPUT_STEMS, OUTPUTS): port for port in reversed(outputs)}
    drive = next((signals for signals in DRIVES.values() if guessed.keys() >= set(signals)), [])
    chosen = {guessed[name]: name for name in (*drive, "enable", "block") if name in guessed}
    lines += ["# " * (port not in chosen) + _line(port, chosen.get(port, "")) for port in outputs]
    lines += ["", "[ibr.options.parameters]"]
    for port in ports:
        if port.role == "parameter":
            lines.append("# " + _line(port, port.start or ("" if port.is_text else 0)))
    return text + "\n".join(lines) + "\n"


def _guess(port: Port, stems: Mapping[str, str], signals: Mapping[str, str]) -> str:
    patterns = _SCALARS | {
        f"{stem}_{ending}": f"({start})(abc)?({end})(ref|cmd|meas|l)?"
        for stem, start in stems.items()
        for ending, end in _ENDINGS.items()
    }
    name = re.sub(r"[_. ]", "", port.name.lower())
    for signal, pattern in patterns.items():
        fits = signal in signals and (is_per_unit(port.unit) or size_of(port.unit, signals[signal]))
        if fits and re.fullmatch(pattern, name):
            return signal
    return ""


def _line(port: Port, value: float | str) -> str:
    key = port.name if re.fullmatch(r"\w+", port.name, re.ASCII) else _toml(port.name)
    note = _printable(", ".join(filter(None, (port.unit, port.description))))
    return f"{key} = {_toml(value)}" + f"  # {note}" * bool(note)


def _toml(value: float | str) -> str:
    return (
        json.dumps(_printable(value), ensure_ascii=False) if isinstance(value, str) else str(value)
    )


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
