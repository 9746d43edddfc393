"""The grid-forming tests from Python (docs/grid-forming.md)."""

import json
import logging
import math
import re
import tempfile
import time
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from droopline.api import execute, warn
from droopline.results.files import free_name
from droopline.scenario import load_scenario
from droopline.scenario.control import law_name
from droopline.scenario.document import to_toml
from droopline.scenario.model import Scenario
from droopline.scenario.problems import listed, printable
from droopline.scenario.units import parse_quantity
from droopline.settings import PathLike, ScenarioSource, Settings
from droopline.studies.forming.criteria import Traces, judge, traces_of
from droopline.studies.forming.report import lines, write_report
from droopline.studies.forming.rigs import DEFAULT_UNIT, LIMIT, RIGS, Bench, Rig, departures

FORMAT = 1
VERDICTS = "forming.json"
_NOTICE = "These are simulations after published tests, and certify nothing."
_OURS = re.compile(rf"forming\.json|report\.html|({'|'.join(RIGS)})(_[a-z]+)?\.(png|toml)")
_SHORTEST_HOLD = 0.2  # s; a swing is measured over a quarter of it


@dataclass(frozen=True, repr=False)
class FormingTests:
    """What `forming_tests` found. It prints as the command's text.

    Attributes:
        document: the verdicts, as `--json` prints them.
        traces: by each rig's name, arrays of `time_s`, `p_pu`, `q_pu`, `v_pu`, `frequency_hz` and
            `p_fast_pu`.
        folder: where the report is; None if none was asked for.
    """

    document: dict[str, Any]
    traces: dict[str, Traces] = field(compare=False)
    folder: Path | None

    @property
    def passed(self) -> bool:
        """Whether every criterion of every test was met."""
        return bool(self.document["passed"])

    def __repr__(self) -> str:
        return "\n".join(map(printable, lines(self.document)))


def forming_tests(
    scenario: ScenarioSource = None,
    *,
    name: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    rating: float | str | None = None,
    tests: str | Sequence[str] = (),
    hold: float | str = 2.0,
    out: PathLike | None = None,
    force: bool = False,
    report: bool = True,
    external: bool = False,
    bind: str | None = None,
    key: PathLike | None = None,
    trusted_network: bool = False,
) -> FormingTests:
    """Put one IBR, with its controller, through the grid-forming tests.

    Args:
        scenario: A file, a case's name or a mapping, from which the IBR, [grid] and [run] are
            taken. Default: a 10 kVA unit named "unit".
        name: The IBR. Default: the first.
        overrides: Dotted keys and their values, such as {"ibr.*.outer_loop": "vsm"}. Default: none.
        rating: 1 per unit of power, in VA or as text. Default: that of which the IBR's
            `current_limit` is 1.5 times.
        tests: Any of "source_loss", "rocof", "phase_jump" and "scr". Default: all.
        hold: The time from each disturbance to the next (s). Default: 2; published, 5.
        out: The report's folder. Default: runs/forming-DATE-TIME.
        force: Replace an earlier report in that folder. Default: False.
        report: Write the report, the verdicts and each rig's scenario. If False, no file is kept.
            Default: True.
        external: Leave the IBR to a node started elsewhere, once for each rig. Default: False.
        bind: With `external`, the address at which the broker listens. Default: as for `run`.
        key: With `external`, a key file from `droopline keys`. Default: the user's local key.
        trusted_network: With `external`, allow listening beyond loopback without CURVE keys.
            Default: False.

    Returns:
        The verdicts. A criterion that is not met, or a trip, raises nothing.

    Raises:
        ValueError, OSError: on bad input.
        RuntimeError: if a run ends for another cause than a trip, such as a controller's error.
    """
    chosen = list(dict.fromkeys([tests] if isinstance(tests, str) else tests or RIGS))
    if unknown := [test for test in chosen if test not in RIGS]:
        raise ValueError(f"there is no test {unknown[0]!r}; they are {', '.join(RIGS)}")
    if not external and (bind or key or trusted_network):
        raise ValueError("--bind, --key and --trusted-network need --external")
    if out is not None and not report:
        raise ValueError("--out needs a report")
    loaded = load_scenario(DEFAULT_UNIT if scenario is None else scenario, overrides)
    bench = _bench(loaded, name, rating, hold, with_copy=not external)
    settings = Settings(
        report=False,
        in_process=not external,
        external=[bench.ibr.name] * external,
        bind=bind,
        key=key,
        trusted_network=trusted_network,
    )
    rigs = [(t, rig, settings.scenario(rig.document)) for t in chosen for rig in RIGS[t](bench)]
    folder = _vacant(out, force) if report else None
    warn(text for text in loaded.warnings if bench.ibr.name in text)

    results, traces = [], {}
    for test, rig, built in rigs:
        logging.getLogger("droopline").info("%s", rig.title)
        traces[rig.name], trip = _run(built, settings, bench, rig)
        results.append(_verdict(test, bench, rig, traces[rig.name], trip))
    document = {
        "format": FORMAT,
        "passed": all(each["passed"] for each in results),
        "ibr": bench.ibr.name,
        "law": "an external node" if external else law_name(bench.ibr),
        "rating_va": bench.rating,
        "hold_s": bench.hold,
        "tests": results,
        "departures": departures(bench, chosen),
        "notice": _NOTICE,
    }
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        for earlier in [path for path in folder.iterdir() if _OURS.fullmatch(path.name)]:
            earlier.unlink()
        (folder / VERDICTS).write_text(json.dumps(document, indent=2), "utf-8")
        for _, rig, built in rigs:
            (folder / f"{rig.name}.toml").write_text(to_toml(built), "utf-8")
        write_report(folder, document, traces)
    return FormingTests(document, traces, folder)


def _quantity(label: str, given: float | str, unit: str, least: float) -> float:
    try:
        value = parse_quantity(given, unit)
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None
    if not least <= value < math.inf:
        raise ValueError(f"{label} must be finite and at least {least:g} {unit}, not {value:g}")
    return value


def _bench(
    scenario: Scenario,
    name: str | None,
    rating: float | str | None,
    hold: float | str,
    with_copy: bool,
) -> Bench:
    ibrs = {ibr.name: ibr for ibr in scenario.ibrs}
    ibr = scenario.ibrs[0] if name is None else ibrs.get(unicodedata.normalize("NFC", name))
    if ibr is None:
        raise ValueError(f"--name {name}: the IBRs are {listed(list(ibrs))}")
    if not ibr.p_droop:
        raise ValueError(f"the criteria refer to the droop, so {ibr.name} needs a p_droop above 0")
    if rating is None:
        if ibr.current_limit == math.inf:
            raise ValueError(f"{ibr.name} has no current_limit to tell its rating: give --rating")
        power = 1.5 * scenario.grid_at(ibr.bus).voltage_peak * ibr.current_limit / LIMIT
        rating = float(f"{power:.4g}")
    rated, held = (
        _quantity("--rating", rating, "VA", 1),
        _quantity("--hold", hold, "s", _SHORTEST_HOLD),
    )
    return Bench(scenario, ibr, rated, held, with_copy)


def _vacant(out: PathLike | None, force: bool) -> Path:
    """An earlier report stays there until the new one is ready."""
    if out is None:
        return free_name(Path("runs", time.strftime("forming-%Y%m%d-%H%M%S"))).absolute()
    folder = Path(out).expanduser().absolute()
    if folder.exists() and any(folder.iterdir()):
        if not (folder / VERDICTS).is_file():
            raise FileExistsError(f"{folder} is not empty: choose a new folder with --out")
        if not force:
            raise FileExistsError(
                f"{folder} holds an earlier report: choose another --out, or give --force"
            )
    return folder


def _run(scenario: Scenario, settings: Settings, bench: Bench, rig: Rig) -> tuple[Traces, str]:
    """The unit's traces, and the trip that ended the run, if one did."""
    with tempfile.TemporaryDirectory(prefix="droopline-") as scratch:
        run = execute(scenario, replace(settings, out=Path(scratch, "run")), verbose=False)
        status, reason = run.summary["status"], str(run.summary.get("reason"))
        if status == "interrupted":
            raise KeyboardInterrupt
        if status not in ("completed", "tripped"):
            raise RuntimeError(f"{rig.name} has no verdict: {reason}")
        return traces_of(run, bench), reason if status == "tripped" else ""


def _verdict(test: str, bench: Bench, rig: Rig, traces: Traces, trip: str) -> dict[str, Any]:
    criteria, unsteady = judge(test, bench, rig, traces, trips=int(bool(trip)))
    return {
        "test": test,
        "name": rig.name,
        "title": rig.title,
        "passed": all(each["passed"] for each in criteria),
        "trip": trip,
        "unsteady": unsteady,
        "stages": [{"name": s.name, "start_s": s.start, "end_s": s.end} for s in rig.stages],
        "criteria": criteria,
    }
