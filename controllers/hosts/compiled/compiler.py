"""From C sources to a shared library."""

import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from droopline.controllers.hosts.compiled.cache import cached

INCLUDE = Path(__file__).resolve().parent.parent / "include"
_TIMEOUT_S = 600
_MOST_TEXT = 1400  # of the compiler's, so that a node's message holds it
# Without fused multiply-add, a board computes the same bits.
_FLAGS = ["-O2", "-g", "-fPIC", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing"]
# Models are often written for Microsoft's compiler.
_FLAGS += ["-D__declspec(x)=", "-D__cdecl=", "-D__stdcall=", "-Dsprintf_s=snprintf", "-fcommon"]
# Without -Bsymbolic, a model's own `step` or `index` would be taken for the C library's.
_LINKING = ["-shared", "-Wl,-Bsymbolic", "-Wl,--no-undefined", "-lm", "-ldl", "-pthread"]


@dataclass(frozen=True)
class Build:
    sources: Sequence[Path]
    include_dirs: Sequence[Path] = ()
    defines: Sequence[str] = ()  # "NAME" or "NAME=value"

    def library(self) -> Path:
        """From the cache, if it is there. Raises ValueError with the compiler's words."""
        key = self._key()

        def fill(folder: Path) -> None:
            self.write(folder / "controller.so")
            if self._key() != key:
                raise ValueError("it was edited while it was being compiled; try again")

        return cached(key, fill) / "controller.so"

    def write(self, library: Path) -> None:
        """Compile it to there, with no cache."""
        cxx = ["-lstdc++"] * any(source.suffix != ".c" for source in self.sources)
        self._compiler("-o", str(library), *_LINKING, *cxx)

    def files(self) -> list[Path]:
        """The sources, and the user's headers that they include."""
        rules = os.fsdecode(self._compiler("-MM", "-MT", "_")).replace("\\\n", " ")
        words = [word for word in re.findall(r"(?:\\ |\S)+", rules) if word != "_:"]
        names = (re.sub(r"\\([ #])|\$(\$)", r"\1\2", word) for word in words)
        found = dict.fromkeys(Path(os.path.abspath(name)) for name in names)
        return [file for file in found if INCLUDE not in file.parents]

    def _key(self) -> str:
        """The preprocessor's output has all that any header adds."""
        command = _command()
        tool = command, os.stat(command[0]).st_mtime, platform.machine(), platform.libc_ver()
        text = self._compiler("-E", "-fno-working-directory")
        return hashlib.sha256(repr((tool, _FLAGS, _LINKING)).encode() + text).hexdigest()[:32]

    def _compiler(self, *arguments: str) -> bytes:
        command = [*_command(), *_FLAGS, *(f"-D{define}" for define in self.defines)]
        command += [f"-I{folder.absolute()}" for folder in self.include_dirs]
        command += ["-idirafter", str(INCLUDE), "-idirafter", str(INCLUDE / "standards")]
        command += [*(str(source.absolute()) for source in self.sources), *arguments]
        try:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT_S
            )
        except subprocess.TimeoutExpired:
            raise ValueError(f"the compiler did not finish in {_TIMEOUT_S} s") from None
        if done.returncode:
            lines = done.stderr.decode(errors="replace").splitlines()
            errors = (n for n, line in enumerate(lines) if re.search("error|undefined ref", line))
            text = "\n".join(lines[next(errors, 0) :])[:_MOST_TEXT]
            if "undefined ref" in text:
                text += "\nName any further C files in options.build.sources"
            raise ValueError(f"it does not compile:\n{text}")
        return done.stdout


def _command() -> list[str]:
    name, *flags = shlex.split(os.environ.get("CC", "")) or ["cc"]
    if not (program := shutil.which(name)):
        raise ValueError(f"there is no C compiler called {name!r}: install gcc, or set CC")
    return [program, *flags]
