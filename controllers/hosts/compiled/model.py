"""What an FMU and a real-code library have in common: named ports, and a step."""

import ctypes
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from droopline.controllers.hosts.compiled.library import Library
from droopline.protocol.messages import printable

Role = Literal["input", "output", "parameter", "local"]


@dataclass(frozen=True, eq=False)
class Port:
    """One value. An array is a port for each element, named as `V[1]`."""

    name: str
    role: Role
    ctype: Any  # of ctypes
    place: tuple[Any, int]  # its variable, and its index in that. Aliases share it
    unit: str = ""
    start: float | str | None = None
    minimum: float | None = None
    maximum: float | None = None
    description: str = ""

    @property
    def is_text(self) -> bool:
        return self.ctype is ctypes.c_char_p


@dataclass
class Program:
    """What compiled code does to step a model. A call is a function's name and its arguments."""

    addresses: dict[Port, int]
    first: Sequence[tuple[Any, ...]]  # calls before the first step, once the inputs are in place
    each: Sequence[tuple[Any, ...]]  # calls of each step; the first float of any is the time
    clock: int = 0  # the address of a double that is to hold the time
    stop: int = 0  # the address of a byte by which the model ends the run


@dataclass(kw_only=True)
class Model:
    """Its methods raise ValueError with the cause."""

    title: str
    step: float | None  # s
    ports: list[Port]
    step_is_fixed: bool = False
    label: str = ""  # before each of its messages
    library: Library = field(init=False)

    def load(self) -> None:
        """Make `library`, if describing the model has not."""

    def start(
        self,
        parameters: Mapping[Port, float | str],
        inputs: Sequence[Port],
        outputs: Sequence[Port],
        step: float,
    ) -> Program:
        raise NotImplementedError

    def finish(self) -> None:
        """End what `start` began, if anything."""
        raise NotImplementedError

    def judge(self, function: str, status: int) -> None:
        """Pass on what the model has to say after a call, and raise if that has failed."""
        raise NotImplementedError

    def call(self, function: str, *arguments: Any) -> None:
        self.judge(function, ctypes.c_int(self.library.call(function, *arguments)).value)

    def tell(self, text: str) -> None:
        for line in text.splitlines():
            logging.getLogger("droopline").warning("%s: %s", self.label, printable(line))


def element_names(name: str, count: int) -> list[str]:
    return [f"{name}[{n + 1}]" for n in range(count)]


def store(array: Any, index: int, value: float | str) -> None:
    """Into an array of ctypes, whatever its type."""
    if isinstance(value, str):
        array[index] = value.encode()
    else:
        array[index] = value if array._type_ in (ctypes.c_float, ctypes.c_double) else int(value)
