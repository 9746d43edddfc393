"""An object of a user's class: how it is found, called and closed."""

import contextlib
import gc
import importlib
import io
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, cast

from droopline.controllers.hosts import local_modules
from droopline.controllers.hosts.local_modules import LocalModules, source_hash
from droopline.controllers.parameters import Parameters
from droopline.controllers.tape import Tape
from droopline.scenario.class_reference import ClassReference, why_absent

UNFINISHED = "its controller did not finish within run.step_timeout, so its own files may be cut"

_KEYS = {"Controller": "controller", "OuterLoop": "outer_loop", "InnerLoop": "inner_loop"}


class ControllerError(RuntimeError):
    """A user's controller raised, or returned nonsense. The text holds its traceback."""


class UserCode:
    """All of the user's code that one IBR runs. Its two loops may share a file."""

    def __init__(self, parameters: Parameters, tape: Tape) -> None:
        self.parameters, self.tape = parameters, tape
        self.objects: list[UserObject] = []
        self.sources: dict[str, str] = {}  # the user's files that have run, with their hashes
        self.files: dict[str, tuple[LocalModules, ModuleType]] = {}

    def make(self, reference: str, base: type) -> "UserObject":
        self.objects.append(UserObject(self, reference, base))
        return self.objects[-1]

    def close(self) -> None:
        """Raises ControllerError if the `close` of any object made here did."""
        for user in self.objects:
            user.retire()
        for modules, _ in self.files.values():
            modules.leave()
        if failures := [str(user.unclosed) for user in self.objects if user.unclosed]:
            raise ControllerError("\n".join(failures))


class UserObject:
    """After `retire`, the next call makes a new object."""

    def __init__(self, code: UserCode, reference: str, base: type) -> None:
        self._code, self._reference = code, reference
        self._modules: LocalModules | None = None
        self.unclosed: ControllerError | None = None
        try:
            with self._blamed("could not be loaded"):
                self._class = self._find_class()
                if base not in (bases := getattr(self._class, "__mro__", ())):
                    name = reference.rpartition(":")[2]
                    keys = [_KEYS[b.__name__] for b in bases if b.__name__ in _KEYS]
                    hint = f"; name it as {keys[0]}" if keys else ""
                    raise TypeError(f"{name} is not a subclass of droopline.{base.__name__}{hint}")
                self.instance: Any = self._class(code.parameters)
        finally:
            if self._modules:
                self._modules.leave()

    def call(self, method: str, m: Any) -> Any:
        if self._modules:
            self._modules.enter()
        try:
            if self.instance is None:
                self.instance = self._class(self._code.parameters)
            result = getattr(self.instance, method)(m)
        except (Exception, SystemExit) as error:
            raise self._failure(f"raised at step {m.step}", error) from None
        if due := self.instance._signals_due:
            try:
                if not getattr(m, "tentative", False):
                    self._code.tape.record(m.step, due)
            except ValueError as error:
                raise ControllerError(
                    f"{self._reference} cannot record at step {m.step}: {error}"
                ) from None
            due.clear()
        return result

    def nonsense(self, result: object, step: int, rule: str) -> ControllerError:
        return ControllerError(f"{self._reference} returned {result!r:.80} at step {step}: {rule}")

    def retire(self) -> None:
        instance, self.instance = self.instance, None
        if instance is None:
            return
        if self._modules:
            self._modules.enter()
        try:
            with self._blamed("raised in close()"):
                self._class.close(instance)
        except ControllerError as error:
            self.unclosed = self.unclosed or error
        _flush_files([instance, self._class, *(self._modules.loaded if self._modules else ())])

    def _find_class(self) -> Any:
        if isinstance(self._reference, ClassReference):
            return self._reference.load()
        if why := why_absent(self._reference):
            raise ImportError(why)
        code, (source, _, name) = self._code, self._reference.rpartition(":")
        if source in code.files:
            self._modules, module = code.files[source]
            self._modules.enter()
        elif source.endswith(".py"):
            self._modules = LocalModules(Path(source).absolute(), code.sources)
            code.files[source] = self._modules, (module := self._modules.load())
        else:
            module = importlib.import_module(source)
            with contextlib.suppress(OSError, TypeError):  # it need not be in a file
                file = Path(vars(module).get("__file__", ""))
                code.sources[str(file)] = source_hash(file.read_bytes())
        return getattr(module, name)

    @contextlib.contextmanager
    def _blamed(self, what: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            raise self._failure(what, error) from None

    def _failure(self, what: str, error: BaseException) -> ControllerError:
        report = traceback.TracebackException.from_exception(error)
        ours = __file__, local_modules.__file__
        report.stack[:] = [
            frame
            for frame in report.stack
            if frame.filename not in ours
            and "importlib" not in frame.filename
            and not frame.name.startswith("droopline.")  # compiled
        ]
        return ControllerError(f"{self._reference} {what}:\n{''.join(report.format()).rstrip()}")


def _flush_files(holders: list[object]) -> None:
    """The garbage collector may close a forgotten file before it empties that file's buffer."""
    for _ in range(5):  # far enough for an object's CSV writer's file
        found = {id(item): item for item in gc.get_referents(*holders) if gc.is_tracked(item)}
        holders = [i for i in found.values() if not isinstance(i, ModuleType | type | FunctionType)]
        for file in holders:
            if type(file) in (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom):
                with contextlib.suppress(OSError, ValueError, RuntimeError):
                    cast(io.IOBase, file).flush()
