"""A sweep's folder: what it is a sweep of, a journal of finished points, and the table."""

import contextlib
import csv
import fcntl
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from droopline.results.export.formats import spreadsheet_text
from droopline.results.files import drafted
from droopline.studies.sweep.plan import Plan

FORMAT = 1
MANIFEST, JOURNAL, TABLE, PLOT = "sweep.json", "points.jsonl", "sweep.csv", "sweep.png"
OUTCOMES = ("ok", "unsettled", "diverged", "tripped", "invalid", "failed")
METRICS = {  # and the label of each on a plot
    "thd_percent": "Highest THD (%)",
    "thd50_percent": "Highest THD, orders 2 to 50 (%)",
    "i_peak_a": "Peak inductor current (A)",
    "v_min_peak": "Lowest voltage (V peak)",
    "v_max_peak": "Highest voltage (V peak)",
    "frequency_min_hz": "Lowest frequency (Hz)",
    "frequency_max_hz": "Highest frequency (Hz)",
    "switching_hz": "Highest switching frequency (Hz)",
    "dip_v": "Deepest dip (V)",
    "recovery_s": "Longest recovery (s)",
    "simulated_s": "Time survived (s)",
}

Row = dict[str, Any]

_SCRATCH = ".scratch"
_ADVICE = "choose another --out, or replace it with --force"


class SweepFolder:
    """Made by `open_sweep`."""

    def __init__(self, path: Path, journal: IO[bytes]) -> None:
        self.path, self.scratch, self._journal = path, path / _SCRATCH, journal
        self.rows: dict[int, Row] = {}  # by point; a later try replaces an earlier one
        journal.seek(0)
        whole = 0
        for line in journal:
            if not line.endswith(b"\n"):  # torn by a kill
                journal.truncate(whole)
                break
            whole += len(line)
            with contextlib.suppress(ValueError, TypeError, KeyError):  # that point runs again
                if (row := json.loads(line))["outcome"] in OUTCOMES:
                    self._keep(row)

    def add(self, row: Row) -> None:
        self._journal.write(json.dumps(row, allow_nan=False).encode() + b"\n")
        self._journal.flush()
        os.fsync(self._journal.fileno())
        self._keep(row)

    def _keep(self, row: Row) -> None:
        self.rows[row["point"]] = {key: value for key, value in row.items() if key != "intervals"}

    def different(self, what: str) -> ValueError:
        return _different(self.path, what)

    def table(self, plan: Plan) -> Iterator[list[Any]]:
        """The names of the columns, and then each finished point."""
        keys, results = [axis.key for axis in plan.axes], ["outcome", *METRICS, "digest", "reason"]
        results.sort(key=lambda key: key == "thd50_percent")  # last: readers may count columns
        yield ["point", *keys, *results]
        for number, point in enumerate(plan.points):
            if row := self.rows.get(number):
                values = (str(v) if isinstance(v, str) else v for v in point.values())  # no class
                yield [number, *values, *map(row.get, results)]

    def write_table(self, plan: Plan) -> None:
        with drafted(self.path / TABLE) as draft, draft.open("w", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerows(map(_cell, row) for row in self.table(plan))


@contextlib.contextmanager
def open_sweep(path: Path, identity: Mapping[str, Any], force: bool) -> Iterator[SweepFolder]:
    """Start a sweep there, or resume the same one. `identity` is all that tells sweeps apart."""
    manifest = json.loads(json.dumps({"format": FORMAT, **identity}))
    path.mkdir(parents=True, exist_ok=True)
    if not (path / MANIFEST).exists() and any(p.name != JOURNAL for p in path.iterdir()):
        raise FileExistsError(f"{path} is not empty and holds no sweep: choose another --out")
    with (path / JOURNAL).open("a+b") as journal:
        try:
            fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(f"another sweep is running in {path}") from None
        if force:
            journal.truncate(0)
            for name in TABLE, PLOT:
                (path / name).unlink(missing_ok=True)
        if not (journal.seek(0, os.SEEK_END) and (path / MANIFEST).exists()):  # nothing to lose
            with drafted(path / MANIFEST) as draft:
                draft.write_text(json.dumps(manifest, indent=1) + "\n")
        _require_same(path, manifest)
        folder = SweepFolder(path, journal)
        shutil.rmtree(folder.scratch, ignore_errors=True)  # left by a sweep that was killed
        try:
            yield folder
        finally:
            shutil.rmtree(folder.scratch, ignore_errors=True)


def _require_same(path: Path, manifest: Mapping[str, Any]) -> None:
    try:
        earlier = dict(json.loads((path / MANIFEST).read_bytes()))
    except (ValueError, TypeError):
        raise ValueError(f"{path / MANIFEST} is damaged: {_ADVICE}") from None
    if changed := [key for key, value in manifest.items() if earlier.get(key) != value]:
        raise _different(path, " and ".join(changed))


def _different(path: Path, what: str) -> ValueError:
    return ValueError(f"{path} holds a different sweep (it differs in {what}): {_ADVICE}")


def _cell(value: Any) -> Any:
    """Text stays on one line, and a spreadsheet takes it as text."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return spreadsheet_text(" ".join(value.split()))
    return value
