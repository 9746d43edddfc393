"""Runs the points of a sweep that its folder does not yet hold."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from droopline.controllers.hosts.local_modules import source_hash
from droopline.scenario import ScenarioError, load_scenario, missing_controller_files
from droopline.scenario.class_parcel import Parcel
from droopline.scenario.class_reference import ClassReference, packed
from droopline.scenario.model import Scenario
from droopline.studies.sweep.class_digest import class_digest
from droopline.studies.sweep.cluster import connect, run_points
from droopline.studies.sweep.fingerprint import RESULTS_VERSION, digest, fingerprint
from droopline.studies.sweep.folder import Row, SweepFolder
from droopline.studies.sweep.plan import Plan

_TRIED = 200  # points, in search of one that is valid


class Sweep:
    """Scenarios are resolved here, so a worker needs no file but a user's own controller."""

    def __init__(self, source: Any, overrides: Mapping[str, Any], plan: Plan) -> None:
        if both := [axis.key for axis in plan.axes if axis.key in overrides]:
            raise ValueError(f"{both[0]} is both set and varied")
        self.plan, self._source, self._overrides = plan, source, overrides
        self._code: dict[str, str] = {}  # each of the user's files that a point ran, and its hash
        self._pack, self._class_digest = functools.cache(Parcel), functools.cache(class_digest)
        self._witness = self._first_valid()
        # A class that cannot travel is refused before any point runs.
        self._packed(self._resolve(self._witness))
        for value in (value for axis in plan.axes for value in axis.values):
            if isinstance(value, ClassReference):
                self._pack(value.load())
        self.identity = {
            "version": RESULTS_VERSION,
            "scenario": self._fingerprint(self._resolve(self._witness)),
            "axes": [asdict(axis) for axis in plan.axes],
            "points": digest(plan.points),
        }

    def remaining(self, folder: SweepFolder) -> list[int]:
        """A point that failed is tried again: its cause may have been the machine's."""
        due = []
        for number in range(len(self.plan.points)):
            row = folder.rows.get(number)
            if row is None or row["outcome"] == "failed":
                due.append(number)
            elif row.get("scenario") != self._fingerprint(self._resolve(number)):
                raise folder.different(f"the scenario of point {number}")
            elif edited := self._edited_code(row, _hash_on_disk):
                raise folder.different(edited)
        return due

    def run(
        self,
        folder: SweepFolder,
        numbers: list[int],
        scheduler: str | None,
        workers: int,
        finished: Callable[[Row], None],
    ) -> None:
        fingerprints: dict[int, str] = {}

        def record(number: int, row: Row) -> None:
            if edited := self._edited_code(row, row.get("code", {}).get):
                raise ValueError(f"{edited} was edited during the sweep: undo that to resume")
            about = {"point": number, "values": self.plan.points[number]}
            folder.add(about | {"scenario": fingerprints.pop(number)} | row)
            finished(row)

        def valid() -> Iterator[tuple[int, Scenario]]:
            for number in numbers:
                scenario = self._resolve(number)
                if self._fingerprint(self._resolve(self._witness)) != self.identity["scenario"]:
                    raise ValueError(
                        "the scenario was edited during the sweep: undo that to resume"
                    )
                fingerprints[number] = self._fingerprint(scenario)
                if isinstance(scenario, ScenarioError):
                    record(number, {"outcome": "invalid", "reason": str(scenario)})
                else:
                    yield number, self._packed(scenario)

        with connect(scheduler, min(workers, len(numbers)), folder.scratch) as client:
            for number, row in run_points(client, valid()):
                record(number, row)

    def _edited_code(self, row: Row, first_hash: Callable[[str], str]) -> str | None:
        """A file that this point ran in another version than the sweep's."""
        for file, found in row.get("code", {}).items():
            if file not in self._code:
                self._code[file] = first_hash(file)
            if found != self._code[file]:
                return str(file)
        return None

    def _resolve(self, number: int) -> Scenario | ScenarioError:
        try:
            scenario = load_scenario(self._source, {**self._overrides, **self.plan.points[number]})
        except ScenarioError as error:
            return error
        if scenario.steps is None:
            return ScenarioError("run.duration: a sweep's runs must end; give --duration")
        missing = missing_controller_files(scenario)
        return ScenarioError("\n".join(missing)) if missing else scenario

    def _fingerprint(self, scenario: Scenario | ScenarioError) -> str:
        return (
            "" if isinstance(scenario, ScenarioError) else fingerprint(scenario, self._class_digest)
        )

    def _packed(self, scenario: Any) -> Any:
        return replace(scenario, ibrs=tuple(packed(ibr, self._pack) for ibr in scenario.ibrs))

    def _first_valid(self) -> int:
        """If there is none, the fault is in the file or a key, and it is raised."""
        count = len(self.plan.points)
        # A stride coprime to any count spreads the tries over every axis.
        for number in (n * 1_000_003 % count for n in range(min(count, _TRIED))):
            if isinstance(self._resolve(number), Scenario):
                return number
        raise ScenarioError(str(self._resolve(0)))


def _hash_on_disk(file: str) -> str:
    return source_hash(Path(file).read_bytes()) if Path(file).is_file() else ""
