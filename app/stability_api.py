"""A stability study, for `droopline.stability` and for the command (docs/stability.md)."""

import json
import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from droopline.results.report.terminal import printed
from droopline.results.run import Run, load
from droopline.scenario.model import Scenario
from droopline.settings import PathLike, ScenarioSource, load_overridden
from droopline.studies.stability.text import print_stability
from droopline.studies.stability.variation import Overrides, Vary, advised_study
from droopline.studies.steady.forecast import voltage_warnings


class Stability(dict[str, Any]):
    """What `droopline stability --json` prints, as a dict that displays as the command's tables."""

    @property
    def verdict(self) -> str:
        """One of "stable", "marginal", "unknown", "fast-unstable" and "unstable"."""
        return str(self["verdict"])

    def __repr__(self) -> str:
        return printed(lambda console: print_stability(self, console))


def stability(
    scenario: ScenarioSource = None,
    *,
    run: Run | PathLike | None = None,
    duration: float | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    limit: str | None = None,
    check: bool = True,
) -> Stability:
    """Say whether a scenario is stable, and if not, what would help. Leaves no file.

    Raises ValueError or OSError on bad input, and nothing for any verdict.

    Args:
        scenario: A file, a bundled case's name or a mapping. Default: that of `run`, or else the
            three-IBR case.
        run: A run or its folder, whose intervals are studied and whose tracking error is
            measured. Default: none.
        duration: Simulated time, in s. Default: the scenario's.
        overrides: Dotted keys and their values, such as {"ibr.*.p_droop": 1e-4}. Default: none.
        limit: A key, such as "p_droop", to scale until stability ends. Default: none.
        check: Whether short switching runs confirm the modes. Default: True.
    """
    subject, vary, studied, warnings = find_subject(scenario, run, overrides, duration)
    for warning in warnings:
        logging.getLogger("droopline").warning("warning: %s", warning)
    document = advised_study(subject, vary, studied, check, limit).document
    return Stability(json.loads(json.dumps(document)))


def find_subject(
    source: ScenarioSource,
    given: Run | PathLike | None,
    overrides: Mapping[str, Any] | None,
    duration: float | str | None,
) -> tuple[Scenario, Vary, Run | None, list[str]]:
    """The scenario to study, a way to vary it, any run of it, and the warnings to give first."""
    if isinstance(source, Run):
        raise ValueError("give a run as run=..., not as the scenario")
    run = given if given is None or isinstance(given, Run) else load(given)
    if source is None and run is not None:
        source = run.scenario
    scenario = load_overridden(source, overrides, duration)
    if run is not None:
        length = replace(scenario.run, duration=run.scenario.run.duration)
        if replace(scenario, run=length) != run.scenario:
            raise ValueError(
                f"{run.folder} is a run of another scenario: give --run alone to study it"
            )
        scenario = run.scenario

    def vary(change: Overrides) -> Scenario:
        kept = {key: value for key, value in (overrides or {}).items() if key not in change}
        return load_overridden(source, kept | change, duration)

    return scenario, vary, run, [*scenario.warnings, *voltage_warnings(scenario)]
