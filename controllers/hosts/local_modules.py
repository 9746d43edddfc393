"""The modules beside a user's controller: read afresh, and private to one IBR of one run.

They keep their own names, as pickle and `importlib.import_module` need. So each IBR's set is put
into `sys.modules` while its code runs, and the caller's modules of those names are put back after.
"""

import builtins
import hashlib
import os
import sys
import threading
from collections.abc import Sequence
from importlib import machinery, util
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, ClassVar

_RESERVED = sys.stdlib_module_names | {"__main__", "droopline"}
_INSTALLED = "site-packages", "dist-packages"


class LocalModules:
    """Call `enter` before each call into the user's code, and `leave` after the last."""

    _entered: ClassVar["LocalModules | None"] = None
    _lock = threading.RLock()

    def __init__(self, file: Path, sources: dict[str, str]) -> None:
        self.sources = sources  # each file that was run, with the hash of what it held
        self.loaded: list[ModuleType] = []
        self.builtins = vars(builtins) | {"__import__": self._import}
        self._file, self._folder = file, str(file.parent)
        with self._lock:
            self._leave_any()
            self._outer_path = frozenset(sys.path)
            self._path = [*sys.path, self._folder]
            beside = {name.partition(".")[0] for name in os.listdir(self._folder)}
            taken = {name for name in beside & sys.modules.keys() if self._find_top(name)}
            # What `sys.modules` is to hold under each of our names after the next swap.
            self._aside: dict[str, ModuleType | None] = dict.fromkeys(
                name for name in list(sys.modules) if name.partition(".")[0] in taken
            )

    def load(self) -> ModuleType:
        """Run the controller's own file."""
        name, path = f"droopline_plugin_{self._file.stem}", str(self._file)
        spec = util.spec_from_file_location(name, path, loader=_SourceLoader(name, path, self))
        assert spec and spec.loader
        with self._lock:
            self.enter()
            self._aside.setdefault(name, None)
            module = sys.modules[name] = util.module_from_spec(spec)
            spec.loader.exec_module(module)
        return module

    def enter(self) -> None:
        if LocalModules._entered is not self:
            with self._lock:
                self._leave_any()
                self._swap()
                sys.meta_path.insert(0, self)
                LocalModules._entered = self

    def leave(self) -> None:
        with self._lock:
            if LocalModules._entered is self:
                self._leave_any()

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> machinery.ModuleSpec | None:
        """As an entry of `sys.meta_path`."""
        if path is None:
            spec = self._find_top(name)
        else:
            spec = self._find(name, path) if name.rpartition(".")[0] in self._aside else None
        if spec:
            self._aside.setdefault(name, None)
        return spec

    @staticmethod
    def _leave_any() -> None:
        if entered := LocalModules._entered:
            LocalModules._entered = None
            sys.meta_path.remove(entered)
            entered._swap()

    def _swap(self) -> None:
        sys.path, self._path = self._path, sys.path
        for name, module in self._aside.items():
            self._aside[name] = sys.modules.pop(name, None)
            if module is not None:
                sys.modules[name] = module

    def _import(self, name: str, *args: Any, **keywords: Any) -> ModuleType:
        """A run in another thread may have entered since this one's call began."""
        with self._lock:
            before = LocalModules._entered
            self.enter()
            try:
                return builtins.__import__(name, *args, **keywords)
            finally:
                if before is None:  # after the run, as from `atexit`
                    self.leave()

    def _find_top(self, name: str) -> machinery.ModuleSpec | None:
        """In the controller's folder, or in one that its code has added to `sys.path`."""
        added = [folder for folder in sys.path if folder not in self._outer_path]
        spec = None if name in _RESERVED else self._find(name, [*added, self._folder])
        if spec is None:
            return None
        # An installed library comes first, and any real module comes before a mere folder.
        installed = [at for at in self._outer_path if Path(at).name in _INSTALLED]
        rival = machinery.PathFinder.find_spec(name, installed if spec.loader else sys.path)
        return None if rival and rival.loader else spec

    def _find(self, name: str, folders: Sequence[str]) -> machinery.ModuleSpec | None:
        """With new finders, as the usual ones remember a folder's files."""
        loaders: Any = (
            (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
            (lambda name, path: _SourceLoader(name, path, self), machinery.SOURCE_SUFFIXES),
            (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
        )
        found = [machinery.FileFinder(os.fspath(at), *loaders).find_spec(name) for at in folders]
        return min(filter(None, found), key=lambda spec: spec.loader is None, default=None)


class _SourceLoader(machinery.SourceFileLoader):
    """It passes over cached bytecode, which misses an edit made within the same second."""

    def __init__(self, name: str, path: str, owner: LocalModules) -> None:
        super().__init__(name, path)
        self._owner = owner

    def get_code(self, fullname: str) -> CodeType:
        source = self.get_data(self.path)
        self._owner.sources[self.path] = source_hash(source)
        return self.source_to_code(source, self.path)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._owner.builtins
        self._owner.loaded.append(module)
        super().exec_module(module)


def source_hash(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()[:32]
