"""From the file that a scenario names to a law."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from droopline.controllers.hosts.compiled.binary_format import check_loadable
from droopline.controllers.hosts.compiled.c_law import CLaw
from droopline.controllers.hosts.compiled.compiler import Build
from droopline.controllers.hosts.compiled.library import CompiledLaw, Library
from droopline.controllers.hosts.local_modules import source_hash
from droopline.controllers.hosts.user_object import ControllerError
from droopline.controllers.parameters import Parameters


def compiled_law(parameters: Parameters) -> CompiledLaw:
    """Raises ControllerError if it cannot be built, loaded or started."""
    path, library = Path(parameters.controller).absolute(), None
    try:
        files = files_of(path, parameters.options)
        sources = {str(file): source_hash(file.read_bytes()) for file in files}
        binary = build_of(path, parameters.options).library() if path.suffix == ".c" else path
        check_loadable(binary)
        library = Library(binary)
        return CLaw(library, parameters, sources)
    except (ValueError, OSError) as error:
        if library:
            library.close()
        raise ControllerError(f"{path} could not be loaded: {error}") from None


def files_of(path: Path, options: Mapping[str, Any]) -> list[Path]:
    """The user's files that make up a controller, itself first."""
    if not path.is_file():
        raise ValueError("there is no such file")
    return build_of(path, options).files() if path.suffix == ".c" else [path]


def build_of(path: Path, options: Mapping[str, Any]) -> Build:
    table, keys = options.get("build", {}), ("sources", "include_dirs", "defines")
    if not isinstance(table, Mapping) or not all(
        key in keys and isinstance(items, list) and all(isinstance(i, str) and i for i in items)
        for key, items in table.items()
    ):
        raise ValueError(f"options.build is a table of {', '.join(keys)}, each an array of texts")
    sources, folders = ([path.parent / name for name in table.get(key, [])] for key in keys[:2])
    return Build(list(dict.fromkeys([path, *sources])), folders, table.get("defines", []))
