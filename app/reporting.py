"""A run's report, with the phasor solution beside what was measured."""

import logging
from pathlib import Path

from droopline.results.metrics.summary import measured_summary
from droopline.results.report.page import write_report
from droopline.results.run import Run
from droopline.studies.steady.prediction import predict_intervals


def make_report(run: Run) -> Path:
    intervals = measured_summary(run)["intervals"]
    try:
        predicted = predict_intervals(run, intervals)
    except Exception as error:  # the measurements are worth a report without it
        logging.getLogger("droopline").warning(
            "warning: the report shows no predicted values, as working them out failed: %r", error
        )
        predicted = None
    return write_report(run, predicted)
