"""Writes chosen channels in other programs' formats, a block of rows at a time."""

import csv
import re
import struct
import unicodedata
from pathlib import Path

import numpy as np

from droopline.results.export.comtrade import write_comtrade
from droopline.results.files import drafted, refuse_to_overwrite
from droopline.results.selection import Selection
from droopline.scenario.model import Scenario

_ROW_GROUP_BYTES = 32 << 20
_MAT_VARIABLE_BYTES = 2**31 - 256
_MAT_NAME_LENGTH = 63
# The types of a .mat file's elements, and the classes of its arrays.
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 9, 14, 17, 18
_CELL_CLASS, _CHAR_CLASS, _DOUBLE_CLASS = 1, 4, 6


def export(chosen: Selection, scenario: Scenario, path: Path, force: bool = False) -> list[Path]:
    """In the format that the extension names; returns the files written."""
    writers = {".csv": _write_csv, ".mat": _write_mat, ".parquet": _write_parquet}
    extension = path.suffix.lower()
    if extension not in (*writers, ".cfg"):
        raise ValueError(
            f"{path}: the extension sets the format, and must be .csv, .mat, .parquet or .cfg"
            " (COMTRADE)"
        )
    paths = [path]
    if extension == ".cfg":
        paths.append(path.with_suffix(".DAT" if path.suffix.isupper() else ".dat"))
    for taken in () if force else paths:
        refuse_to_overwrite(taken)
    with drafted(path) as draft:
        if extension in writers:
            writers[extension](chosen, draft)
        else:
            with drafted(paths[1]) as samples:
                write_comtrade(chosen, scenario, draft, samples)
    return paths


def spreadsheet_text(text: str) -> str:
    """An apostrophe keeps a spreadsheet from taking a cell for a formula.

    Where the list separator is not a comma, a cell may also start in the middle of the text.
    """
    return re.sub(r"""(?:^|(?<=[;,\t\r\n]))(?=[\s"]*[-=+@])""", "'", text)


def _write_csv(chosen: Selection, path: Path) -> None:
    # Nine digits give back the recorded float32 exactly.
    line = ",".join({8: "%.15g", 4: "%.9g", 1: "%d"}[d.itemsize] for d in chosen.dtypes) + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        header = map(spreadsheet_text, chosen.names)
        csv.writer(file, lineterminator="\n").writerow(header)
        for block in chosen.blocks():
            columns = ((values + 0).tolist() for values in block)  # + 0: no negative zeros
            text = "".join(line % row for row in zip(*columns, strict=True))
            file.write(text.replace("nan", "NaN").replace("inf", "Inf"))  # as MATLAB and R write


def _write_parquet(chosen: Selection, path: Path) -> None:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise ValueError("writing Parquet needs pyarrow: pip install pyarrow") from None
    schema = pyarrow.schema(
        pyarrow.field(name, pyarrow.from_numpy_dtype(dtype), False, {"unit": channel.unit})
        for name, channel, dtype in zip(chosen.names, chosen.channels, chosen.dtypes, strict=True)
    )
    rows = max(1, _ROW_GROUP_BYTES // sum(dtype.itemsize for dtype in chosen.dtypes))
    with (
        path.open("wb") as file,
        pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=False) as writer,
    ):
        for first in range(0, len(chosen.steps), rows):
            group = chosen.part(first, first + rows).arrays(widen=False)
            writer.write_table(pyarrow.table(group, schema))


def _write_mat(chosen: Selection, path: Path) -> None:
    """Level 5. SciPy's writer needs whole arrays, and Octave cuts its non-ASCII text short."""
    size = 8 * len(chosen.steps)
    if size > _MAT_VARIABLE_BYTES:
        raise ValueError("a .mat variable holds under 2 GB: choose less with --start and --end")
    variables = _matlab_names(chosen.names)
    with path.open("wb") as file:
        file.write(struct.pack("=116s8x2H", b"MATLAB 5.0 MAT-file".ljust(116), 0x100, 0x4D49))
        cells = b"".join(map(_mat_text, [*variables, *chosen.names]))
        file.write(_mat_header("channels", _CELL_CLASS, (len(variables), 2), len(cells)) + cells)
        offsets = []
        for variable in variables:
            file.write(_mat_header(variable, _DOUBLE_CLASS, (len(chosen.steps), 1), 8 + size))
            file.write(struct.pack("=2I", _DOUBLE, size))
            offsets.append(file.tell())
            file.seek(size, 1)
        written = 0
        for block in chosen.blocks():
            for offset, values in zip(offsets, block, strict=True):
                file.seek(offset + written)
                file.write(values.astype(np.float64).data)
            written += 8 * len(block[0])


def _mat_header(name: str, array_class: int, shape: tuple[int, int], size: int) -> bytes:
    """What precedes the `size` bytes of an array's content."""
    parts = (
        _mat_element(_UINT32, struct.pack("=2I", array_class, 0))
        + _mat_element(_INT32, struct.pack("=2I", *shape))
        + _mat_element(_INT8, name.encode())
    )
    return struct.pack("=2I", _MATRIX, len(parts) + size) + parts


def _mat_text(text: str) -> bytes:
    """A unit for each letter, as readers disagree on the length of any other text."""
    kind, unit = (_UTF16, "H") if max(text) <= "\uffff" else (_UTF32, "I")
    content = _mat_element(kind, struct.pack(f"={len(text)}{unit}", *map(ord, text)))
    return _mat_header("", _CHAR_CLASS, (1, len(text)), len(content)) + content


def _mat_element(kind: int, content: bytes) -> bytes:
    return struct.pack("=2I", kind, len(content)) + content + bytes(-len(content) % 8)


def _matlab_names(channels: list[str]) -> list[str]:
    """Distinct identifiers: ibr1.v_a becomes ibr1_v_a."""
    names: dict[str, None] = {}
    for channel in channels:
        plain = unicodedata.normalize("NFKD", channel).encode("ascii", "ignore").decode()
        owner, _, signal = re.sub(r"[^\w.]", "_", plain).rpartition(".")
        owner = re.sub(r"^(?![A-Za-z])", "x", owner.replace(".", "_"))
        signal = signal[: _MAT_NAME_LENGTH - 8]  # an owner's letter and a copy's number must fit
        owner = owner[: _MAT_NAME_LENGTH - len(signal) - 7]
        name, copy = f"{owner}_{signal}" if "." in channel else signal, 1
        while name in names:
            copy += 1
            name = f"{owner}_{copy}_{signal}"
        names[name] = None
    return list(names)
