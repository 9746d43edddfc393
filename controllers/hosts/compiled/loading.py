"""From the file that a scenario names to a law."""

import contextlib
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from droopline.controllers.hosts.compiled.binary_format import check_loadable
from droopline.controllers.hosts.compiled.c_law import CLaw
from droopline.controllers.hosts.compiled.compiler import Build
from droopline.controllers.hosts.compiled.fmu import Fmu
from droopline.controllers.hosts.compiled.library import CompiledLaw, Library
from droopline.controllers.hosts.compiled.model import Model
from droopline.controllers.hosts.compiled.port_law import PortLaw
from droopline.controllers.hosts.compiled.real_code import RealCode
from droopline.controllers.hosts.compiled.wiring import Wiring
from droopline.controllers.hosts.user_object import ControllerError
from droopline.controllers.parameters import Parameters


def compiled_law(parameters: Parameters) -> CompiledLaw:
    """Raises ControllerError if it cannot be built, loaded or started."""
    path = Path(parameters.controller).absolute()
    try:
        with contextlib.ExitStack() as undo:
            files = files_of(path, parameters.options)
            sources = {str(file): _hash(file) for file in files}
            model = _open(path, parameters.options, undo)
            if isinstance(model, Library):
                law: CompiledLaw = CLaw(model, parameters, sources)
            else:
                model.label = path.name
                wiring = Wiring(model, parameters)
                model.load()
                undo.callback(model.library.close)
                undo.callback(_abandon, model)
                law = PortLaw(model, wiring, parameters, sources)
            undo.pop_all()
            return law
    except (ValueError, OSError) as error:
        raise ControllerError(f"{path} could not be loaded: {error}") from None


def describe(path: Path, options: Mapping[str, Any]) -> Model | None:
    """None for a controller that is written against droopline.h. Raises ValueError."""
    try:
        with contextlib.ExitStack() as undo:
            model = _open(path, options, undo)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return None if isinstance(model, Library) else model


def _open(path: Path, options: Mapping[str, Any], undo: contextlib.ExitStack) -> Model | Library:
    if path.suffix.lower() == ".fmu":
        return Fmu(path)
    binary = build_of(path, options).library() if is_source(path) else path
    check_loadable(binary)
    undo.callback((library := Library(binary)).close)
    if library.has("droopline_step"):
        return library
    if library.has("Model_GetInfo"):
        return RealCode(library)
    raise ValueError(
        "it defines neither droopline_step (droopline.h) nor Model_GetInfo (IEEE/CIGRE real code)."
        " An FMU is named as its .fmu file"
    )


def _abandon(model: Model) -> None:
    if not model.library.crashed:
        with contextlib.suppress(ValueError):  # the first failure is the one to report
            model.finish()


def _hash(file: Path) -> str:
    """As `source_hash` gives it, without the whole file in memory."""
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:32]


def is_source(path: Path) -> bool:
    return path.suffix.lower() == ".c"


def files_of(path: Path, options: Mapping[str, Any]) -> list[Path]:
    """The user's files that make up a controller, itself first."""
    if not path.is_file():
        raise ValueError("there is no such file")
    return build_of(path, options).files() if is_source(path) else [path]


def build_of(path: Path, options: Mapping[str, Any]) -> Build:
    table, keys = options.get("build", {}), ("sources", "include_dirs", "defines")
    if not isinstance(table, Mapping) or not all(
        key in keys and isinstance(items, list) and all(isinstance(i, str) and i for i in items)
        for key, items in table.items()
    ):
        raise ValueError(f"options.build is a table of {', '.join(keys)}, each an array of texts")
    sources, folders = ([path.parent / name for name in table.get(key, [])] for key in keys[:2])
    return Build(list(dict.fromkeys([path, *sources])), folders, table.get("defines", []))
