"""A co-simulation FMU of FMI 2 or 3."""

import ctypes as c
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from droopline.controllers.hosts.compiled.binary_format import check_loadable
from droopline.controllers.hosts.compiled.fmu_archive import unpacked
from droopline.controllers.hosts.compiled.fmu_description import TYPES, Description, Variable
from droopline.controllers.hosts.compiled.library import FMI_LOGGERS, Library
from droopline.controllers.hosts.compiled.model import Model, Port, Program, store

_WARNING, _FATAL = 1, 4
_FAILURES = {2: "discarded the step", 3: "reported an error", _FATAL: "reported a fatal error"}
_CO_SIMULATION = 1
_Call = tuple[Any, ...]


class Fmu(Model):
    """Making one runs and compiles nothing."""

    def __init__(self, path: Path) -> None:
        self._about = about = Description(unpacked(path))
        super().__init__(title=about.title, step=about.step, ports=about.ports)
        self._instance = self._worst = 0
        self._initialized = False
        self._elements: dict[Variable, dict[int, Port]] = {}
        for port in self.ports:
            self._elements.setdefault(port.place[0], {}).setdefault(port.place[1], port)

    def load(self) -> None:
        about = self._about
        binary = about.binary()
        check_loadable(built := binary or about.build().library())
        self.library = Library(built, about.folder if binary else None)
        self._prefix = f"fmi{about.version}"
        if not self.library.has(f"{self._prefix}DoStep"):  # as sources may name their functions
            prefixed = f"{about.identifier}_{self._prefix}"
            self._prefix = prefixed if self.library.has(f"{prefixed}DoStep") else self._prefix

    def start(
        self,
        parameters: Mapping[Port, float | str],
        inputs: Sequence[Port],
        outputs: Sequence[Port],
        step: float,
    ) -> Program:
        self._kept: list[Any] = []
        self._instantiate()
        self._set_parameters(parameters)
        sets, written = self._transfers("Set", inputs)
        gets, read = self._transfers("Get", outputs)
        flags, reached = (c.c_bool * 3)(), c.c_double()  # event, terminate, early return
        self._kept += flags, reached
        event, stop, early = (c.addressof(flags) + n for n in range(3))
        if self._about.version == 2:
            self.call(*self._of("SetupExperiment", 0, 0.0, 0.0, 0, 0.0))
            self.call(*self._of("EnterInitializationMode"))
            do_step = self._of("DoStep", 0.0, step, 1)
        else:
            self.call(*self._of("EnterInitializationMode", 0, 0.0, 0.0, 0, 0.0))
            do_step = self._of("DoStep", 0.0, step, 1, event, stop, early, reached)
        addresses = {
            port: c.addressof(array) + index * c.sizeof(port.ctype)
            for port, (array, index) in (read | written).items()
        }
        first = [*sets, self._of("ExitInitializationMode")]
        return Program(addresses, first, [*sets, do_step, *gets], stop=stop)

    def _of(self, function: str, *arguments: Any) -> _Call:
        return self._prefix + function, self._instance, *arguments

    def _instantiate(self) -> None:
        about, resources = self._about, self._about.folder / "resources"
        name, token, logger = (
            about.identifier.encode(),
            about.token.encode(),
            FMI_LOGGERS[about.version],
        )
        arguments: tuple[Any, ...]
        if about.version == 2:
            libc = c.CDLL(None)
            memory = (c.cast(function, c.c_void_p) for function in (libc.calloc, libc.free))
            callbacks = (c.c_void_p * 5)(logger, *memory)
            function = "Instantiate"
            arguments = name, _CO_SIMULATION, token, resources.as_uri().encode(), callbacks, 0, 0
        else:
            function = "InstantiateCoSimulation"
            arguments = name, token, bytes(resources) + b"/", 0, 0, 0, 0, 0, 0, 0, logger, 0
        self._kept.append(arguments)  # an FMU may keep the pointers
        self._instance = self.library.call(self._prefix + function, *arguments)
        self._worst, self._initialized = 0, False
        self.judge(self._prefix + function, 0 if self._instance else _FATAL)

    def _set_parameters(self, parameters: Mapping[Port, float | str]) -> None:
        structural = [port for port in parameters if port.place[0] in self._about.structural]
        for port in structural:
            if port.place[0].reference in self._about.dimensions and parameters[port] != port.start:
                raise ValueError(f"{port.name} sizes an array, so it must stay {port.start}")
        for ports in structural, [port for port in parameters if port not in structural]:
            calls, cells = self._transfers("Set", ports)
            for port, cell in cells.items():
                store(*cell, parameters[port])
            if calls and ports is structural:
                calls = [
                    self._of("EnterConfigurationMode"),
                    *calls,
                    self._of("ExitConfigurationMode"),
                ]
            for call in calls:
                self.call(*call)

    def _transfers(
        self, verb: str, ports: Iterable[Port]
    ) -> tuple[list[_Call], dict[Port, tuple[Any, int]]]:
        """One call for each type, and where in those calls' arrays each port is."""
        calls: list[_Call] = []
        cells: dict[Port, tuple[Any, int]] = {}
        for kind, ctype in TYPES[self._about.version].items():
            if not (chosen := [port for port in ports if port.place[0].type == kind]):
                continue
            variables = list(dict.fromkeys(port.place[0] for port in chosen))
            elements = [port for each in variables for port in self._elements[each].values()]
            references = (c.c_uint32 * len(variables))(*(each.reference for each in variables))
            values = (ctype * len(elements))()
            for n, port in enumerate(elements):  # an array is set whole
                store(values, n, port.start or ("" if port.is_text else 0))
            index = {port.place: n for n, port in enumerate(elements)}
            cells |= {port: (values, index[port.place]) for port in chosen}
            calls.append(self._of(verb + kind, references, len(variables), values, len(elements)))
        self._kept.append(calls)
        return calls, cells

    def finish(self) -> None:
        terminate, free = self._of("Terminate"), self._of("FreeInstance")
        instance, self._instance = self._instance, 0
        try:
            if instance and self._initialized and self._worst <= _WARNING:
                self.call(*terminate)
        finally:
            if instance and self._worst != _FATAL and not self.library.crashed:
                self.library.call(*free)

    def judge(self, function: str, status: int) -> None:
        said, self._worst = self.library.take_log(), max(self._worst, status)
        if status not in (0, _WARNING):
            what = _FAILURES.get(status, f"returned the status {status}")
            raise ValueError(f"{function} {what}: {said or 'it gave no reason'}")
        self._initialized |= function.endswith("ExitInitializationMode")
        self.tell(said)
