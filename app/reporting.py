"""A run's report, with the phasor solution beside what was measured."""

import contextlib
import gc
import importlib
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from droopline.results.report.tabulation import Predicted
    from droopline.results.run import Run

_LIBRARIES = "droopline.results.report.page", "droopline.studies.steady.prediction"


def make_report(run: "Run", last_job: bool = False) -> Path:
    """If it is the `last_job` of a process that is ours, it may fork and leave garbage behind."""
    from droopline.results.report.page import write_report

    predicted = _predicted(run)
    if last_job:
        gc.freeze()  # collecting after each figure, and at exit, then passes over the libraries
    return write_report(run, predicted, fork=last_job)


def make_figures(run: "Run", formats: Sequence[str], size: str) -> list[str]:
    """The report's figures in those formats and at that size. Returns their files' names."""
    from droopline.results.report.page import write_figures

    return write_figures(run, _predicted(run), formats, size, fork=True)


def load_libraries() -> None:
    """For a process that would otherwise only wait for the run."""
    with contextlib.suppress(Exception):  # the report meets it again, and says so
        for name in _LIBRARIES:
            importlib.import_module(name)


def _predicted(run: "Run") -> "Predicted | None":
    from droopline.results.metrics.summary import measured_summary
    from droopline.studies.steady.prediction import predict_intervals

    intervals = measured_summary(run)["intervals"]
    try:
        return predict_intervals(run, intervals)
    except Exception as error:  # the measurements are worth a report without it
        logging.getLogger("droopline").warning(
            "warning: the report shows no predicted values, as working them out failed: %r", error
        )
        return None
