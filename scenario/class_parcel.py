"""A user's classes, pickled with the globals and helpers that they use, for another process."""

import contextlib
import functools
import io
import linecache
import marshal
import os
import pickle
import site
import sys
from collections.abc import Callable, Iterator
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

CACHED_FUNCTION = type(functools.cache(print))


class Parcel:
    """The classes as they are now. Raises ValueError if one of them cannot be pickled."""

    def __init__(self, *classes: type) -> None:
        pickler = _Pickler(file := io.BytesIO())
        try:
            with _by_value(classes):
                pickler.dump(classes)
        except Exception as error:  # an object's own __reduce__ may raise anything
            names = " with ".join(class_.__name__ for class_ in classes)
            raise ValueError(
                f"{names} cannot be sent to another process: {error}. The class, or a global that"
                " it uses, holds such a thing as an open file or a lock: make that in __init__,"
                " or give droopline.run in_process=True"
            ) from None
        self._pickled = file.getvalue()
        self._cells = {
            name: linecache.getlines(name) for name in pickler.files if not os.path.isfile(name)
        }

    @functools.cached_property
    def classes(self) -> tuple[type, ...]:
        """Unpickled on first use, and not when the parcel itself is."""
        for name, lines in self._cells.items():  # so that a traceback shows them
            linecache.cache[name] = (sum(map(len, lines)), None, lines, name)
        return tuple(pickle.loads(self._pickled))


def own_source(module: ModuleType | None) -> str | None:
    """The file of a module that the user wrote; None for a library, or for `__main__`."""
    file = getattr(module, "__file__", None)
    if not (module and isinstance(file, str) and file.endswith(".py") and os.path.isfile(file)):
        return None
    top = module.__name__.partition(".")[0]
    if top in ("__main__", "droopline") or top in sys.stdlib_module_names:
        return None
    return None if file.startswith((*site.getsitepackages(), site.getusersitepackages())) else file


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.files: set[str] = set()  # where the pickled code was written

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            self.files.add(thing.co_filename)
            return marshal.loads, (marshal.dumps(thing),)  # cloudpickle would drop that name
        if isinstance(thing, CACHED_FUNCTION):  # which would go by its name alone
            home = sys.modules.get(thing.__module__)
            if thing.__module__ == "__main__" or own_source(home):
                return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def _cached(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


@contextlib.contextmanager
def _by_value(classes: tuple[type, ...]) -> Iterator[None]:
    """An import at the far end might give another class: the file may have been edited since."""
    with contextlib.ExitStack() as stack:
        for name in {base.__module__ for class_ in classes for base in class_.__mro__}:
            module = sys.modules.get(name)
            if own_source(module) and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
