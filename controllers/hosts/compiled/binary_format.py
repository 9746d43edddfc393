"""Whether a file is a library for this machine, told from its first bytes."""

import platform
from pathlib import Path

_MACHINES = {3: "32-bit x86", 40: "32-bit Arm", 62: "x86_64", 183: "aarch64", 243: "RISC-V"}
_MAC = b"\xcf\xfa\xed\xfe", b"\xce\xfa\xed\xfe", b"\xca\xfe\xba\xbe"


def check_loadable(path: Path) -> None:
    """Raises ValueError with what the file is instead."""
    here = platform.machine()
    if here not in ("x86_64", "aarch64"):
        raise ValueError(f"compiled controllers run on x86_64 and aarch64, and this is {here}")
    with path.open("rb") as file:
        head = file.read(64)
    if head.startswith(b"MZ"):
        what = "a Windows DLL"
    elif head.startswith(_MAC):
        what = "a macOS library"
    elif not head.startswith(b"\x7fELF") or len(head) < 64:
        what = "not a shared library"
    elif (machine := _MACHINES.get(_number(head[18:20]), "another processor")) != here:
        what = f"built for {machine}"
    elif _number(head[40:48]) > path.stat().st_size:  # the loader would crash, holding its lock
        what = "cut short"
    else:
        return
    raise ValueError(
        f"it is {what}. This machine needs a .so built for Linux on {here}, or the C source"
    )


def _number(field: bytes) -> int:
    return int.from_bytes(field, "little")
