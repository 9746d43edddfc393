"""Users' own controllers: the class to derive from, and how one is found and called."""

import contextlib
import gc
import importlib
import io
import operator
import traceback
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType
from typing import cast

from droopline.controllers.hosts import local_modules
from droopline.controllers.parameters import Parameters
from droopline.controllers.space_vectors import BLOCKED, space_vector

UNFINISHED = "its controller did not finish within run.step_timeout, so its own files may be cut"


@dataclass(frozen=True, slots=True)
class Measurement:
    """One sample of an IBR's own sensors. Space vectors are α + jβ, in peak phase values."""

    step: int
    v: complex  # capacitor voltage
    i: complex  # inductor current
    i_out: complex  # output current
    v_dc: float
    v_abc: tuple[float, ...]
    i_abc: tuple[float, ...]
    i_out_abc: tuple[float, ...]
    shadow: bool  # the decision will be compared, not applied


class Controller:
    """Derive from this, and name the class in a scenario: `controller = "mine.py:Mine"`."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    def step(self, measurement: Measurement) -> int:
        """Return a switching state: bits 0, 1 and 2 put legs a, b and c high; 8 blocks."""
        raise NotImplementedError(f"{type(self).__name__} has no step method")

    def close(self) -> None:
        """Finish your own files. Called once, when the IBR disconnects or the run ends."""


class ControllerError(RuntimeError):
    """A user's controller raised, or returned nonsense. The text holds its traceback."""


class PluginRunner:
    """Calls a user's controller, and makes a new one each time its IBR rejoins the grid."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._modules: local_modules.LocalModules | None = None
        self._unclosed: ControllerError | None = None
        self.sources: dict[str, str] = {}  # the user's files that have run, with their hashes
        try:
            self._class = self._find_class()
            self._controller: Controller | None = self._class(parameters)
        except (Exception, SystemExit) as error:
            raise self._failure("could not be loaded", error) from None
        finally:
            if self._modules:
                self._modules.leave()

    def __call__(self, step: int, values: list[float], shadow: bool) -> int:
        if self._modules:
            self._modules.enter()
        if values[9] <= 0:
            self._retire()
            return BLOCKED
        v, i, i_out = tuple(values[0:3]), tuple(values[3:6]), tuple(values[6:9])
        vectors = space_vector(v), space_vector(i), space_vector(i_out)
        try:
            if self._controller is None:
                self._controller = self._class(self._parameters)
            decision = self._controller.step(
                Measurement(step, *vectors, values[9], v, i, i_out, shadow)
            )
        except (Exception, SystemExit) as error:
            raise self._failure(f"raised at step {step}", error) from None
        try:
            if not isinstance(decision, bool) and 0 <= operator.index(decision) <= BLOCKED:
                return operator.index(decision)
        except TypeError:
            pass
        raise ControllerError(
            f"{self._parameters.controller} returned {decision!r:.80} at step {step}:"
            " a switching state is an integer from 0 to 7, or 8 to block"
        )

    def close(self) -> None:
        """Raises ControllerError if the `close` of any object made here did."""
        if self._modules:
            self._modules.enter()
        try:
            self._retire()
        finally:
            if self._modules:
                self._modules.leave()
        if self._unclosed:
            raise self._unclosed

    def _retire(self) -> None:
        controller, self._controller = self._controller, None
        if controller is None:
            return
        try:
            self._class.close(controller)
        except (Exception, SystemExit) as error:
            self._unclosed = self._unclosed or self._failure("raised in close()", error)
        _flush_files([controller, self._class, *(self._modules.loaded if self._modules else ())])

    def _find_class(self) -> type[Controller]:
        source, _, name = self._parameters.controller.rpartition(":")
        if source.endswith(".py"):
            self._modules = local_modules.LocalModules(Path(source).absolute())
            self.sources, module = self._modules.sources, self._modules.load()
        else:
            module = importlib.import_module(source)
            with contextlib.suppress(OSError, TypeError):  # it need not be in a file
                file = Path(vars(module).get("__file__", ""))
                self.sources[str(file)] = local_modules.source_hash(file.read_bytes())
        found = getattr(module, name)
        if not (isinstance(found, type) and issubclass(found, Controller)):
            raise TypeError(f"{name} is not a subclass of droopline.Controller")
        return found

    def _failure(self, what: str, error: BaseException) -> ControllerError:
        report = traceback.TracebackException.from_exception(error)
        report.stack[:] = [
            frame
            for frame in report.stack
            if frame.filename not in (__file__, local_modules.__file__)
            and "importlib" not in frame.filename
        ]
        text = "".join(report.format()).rstrip()
        return ControllerError(f"{self._parameters.controller} {what}:\n{text}")


def _flush_files(holders: list[object]) -> None:
    """The garbage collector may close a forgotten file before it empties that file's buffer."""
    for _ in range(5):  # far enough for an object's CSV writer's file
        found = {id(item): item for item in gc.get_referents(*holders) if gc.is_tracked(item)}
        holders = [i for i in found.values() if not isinstance(i, ModuleType | type | FunctionType)]
        for file in holders:
            if type(file) in (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom):
                with contextlib.suppress(OSError, ValueError, RuntimeError):
                    cast(io.IOBase, file).flush()
