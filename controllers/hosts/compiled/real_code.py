"""A library with the IEEE/CIGRE real-code interface. Its versions 1.1 and 2.0 share one layout."""

import ctypes as c
from collections.abc import Mapping, Sequence
from typing import Any

from droopline.controllers.hosts.compiled.library import Library, fenced
from droopline.controllers.hosts.compiled.model import (
    Model,
    Port,
    Program,
    Role,
    element_names,
    store,
)

_TYPES: dict[int, Any] = dict(enumerate((c.c_int8, c.c_int8, c.c_uint8, c.c_int16, c.c_uint16,
    c.c_int32, c.c_uint32, c.c_float, c.c_double, c.c_char_p), 1))  # fmt: skip
_EMT, _RMS = 1, 2
_MESSAGE = 1  # a status; 0 is well, and any other an error
_MOST_PORTS, _MOST_STATES = 100_000, 50_000_000
_SPARE_BYTES = 1024  # other hosts forgive a model that counts its states a little short


def _struct(*groups: tuple[Any, str]) -> Any:
    fields = [(name, ctype) for ctype, names in groups for name in names.split()]
    return type("Struct", (c.Structure,), {"_fields_": fields})


# Pointers are read as numbers, and followed under the library's guard.
_Pointer = c.c_size_t
_Signal = _struct((_Pointer, "name description unit"), (c.c_int32, "type width"))
_Parameter = _struct(
    (_Pointer, "name group description unit"),
    (c.c_int32, "type fixed"),
    (c.c_uint64, "start minimum maximum"),  # unions
)
_Info = _struct(
    (c.c_uint8 * 4, "interface"),
    (_Pointer, "name version description general created creator changed changer comment history"),
    (c.c_double, "step"),
    (c.c_uint8, "mode"),
    *(
        field
        for role in ("input", "output", "parameter")
        for field in ((c.c_int32, f"{role}_count"), (_Pointer, f"{role}_table"))
    ),
    (c.c_int32, "ints floats doubles"),
)
_Instance = _struct(
    (_Pointer, "input output parameter"),
    (c.c_double, "time"),
    (c.c_uint8, "mode"),
    (_Pointer, "error message ints floats doubles"),
)


class RealCode(Model):
    """A port's variable is its offset in the model's struct of inputs, outputs or parameters."""

    def __init__(self, library: Library) -> None:
        self.library, self._instance = library, None
        self._info = info = self._read(_Info, library.call("Model_GetInfo"))
        version = ".".join(map(str, info.interface[:2]))
        counts = info.input_count, info.output_count, info.parameter_count
        if not (
            0 < info.step < 1e3
            and all(0 <= n <= _MOST_PORTS for n in counts)
            and all(0 <= n <= _MOST_STATES for n in (info.ints, info.floats, info.doubles))
        ):
            raise ValueError(
                f"its Model_GetInfo gives an impossible step or count. It is for version {version}"
                " of the IEEE/CIGRE interface, and 1.1 and 2.0 are known"
            )
        if info.mode == _RMS:
            raise ValueError("it is a model for RMS programs only, and this is an EMT simulation")
        self._sizes: dict[str, int] = {}
        super().__init__(
            title=f"{library.text_at(info.name)} (IEEE/CIGRE real code {version})",
            step=info.step,
            step_is_fixed=True,
            ports=[*self._ports("input"), *self._ports("output"), *self._ports("parameter")],
        )

    def _read(self, struct: Any, address: int) -> Any:
        return struct.from_buffer_copy(self.library.bytes_at(address, c.sizeof(struct)))

    def _ports(self, role: Role) -> list[Port]:
        ports: list[Port] = []
        offset, text = 0, self.library.text_at
        struct = _Parameter if role == "parameter" else _Signal
        count, table = (getattr(self._info, f"{role}_{what}") for what in ("count", "table"))
        for entry in self._read(struct * count, table):
            name, width = text(entry.name), max(1, getattr(entry, "width", 1))
            if entry.type not in _TYPES or len(ports) + width > _MOST_PORTS:
                raise ValueError(f"its {role} {name} has data type {entry.type} and width {width}")
            ctype = _TYPES[entry.type]
            about = {"unit": text(entry.unit), "description": text(entry.description)}
            if role == "parameter":
                about |= self._values(entry, ctype)
            offset += -offset % c.alignment(ctype)
            for element in element_names(name, width) if width > 1 else [name]:
                ports.append(Port(element, role, ctype, ((role, offset), 0), **about))  # type: ignore[arg-type]
                offset += c.sizeof(ctype)
        self._sizes[role] = offset
        return ports

    def _values(self, entry: Any, ctype: Any) -> dict[str, Any]:
        if ctype is c.c_char_p:
            return {"start": self.library.text_at(entry.start)}
        start, low, high = (
            ctype.from_buffer_copy(c.c_uint64(bits)).value
            for bits in (entry.start, entry.minimum, entry.maximum)
        )
        return {"start": start} | ({"minimum": low, "maximum": high} if low < high else {})

    def start(
        self,
        parameters: Mapping[Port, float | str],
        inputs: Sequence[Port],
        outputs: Sequence[Port],
        step: float,
    ) -> Program:
        info = self._info
        self.library.call("Model_GetInfo")  # some fill their tables in there
        sizes = {"ints": 4 * info.ints, "floats": 4 * info.floats, "doubles": 8 * info.doubles}
        blocks = {name: fenced(n + _SPARE_BYTES) for name, n in (sizes | self._sizes).items()}
        places = {name: c.addressof(block) for name, block in blocks.items()}
        addresses = {port: places[port.role] + port.place[0][1] for port in self.ports}
        self._kept = [blocks]
        for port in self.ports:
            value = parameters.get(port, port.start or ("" if port.is_text else 0))
            self._kept.append(cell := (port.ctype * 1).from_address(addresses[port]))
            store(cell, 0, value)
        self._instance = instance = _Instance(mode=_EMT, **places)
        for function in filter(self.library.has, ("Model_FirstCall", "Model_CheckParameters")):
            self.call(function, instance)
        first = [("Model_Initialize", instance)] * self.library.has("Model_Initialize")
        clock = c.addressof(instance) + _Instance.time.offset
        return Program(addresses, first, [("Model_Outputs", instance)], clock)

    def finish(self) -> None:
        if self._instance and self.library.has("Model_Terminate"):
            self.call("Model_Terminate", self._instance)
        self._instance = None

    def judge(self, function: str, status: int) -> None:
        instance: Any = self._instance
        if status == _MESSAGE:
            self.tell(self.library.text_at(instance.message))
        elif status:
            said = self.library.text_at(instance.error or instance.message)
            raise ValueError(f"{function} reported an error: {said or 'it gave no reason'}")
