"""A scenario's linear study, and the switching run that it is held against."""

import droopline
from droopline.scenario import load_scenario
from droopline.studies.stability.study import study


def examine(case, overrides=None):
    return study(load_scenario(case, overrides)).document


def first_island(case, overrides=None):
    return examine(case, overrides)["intervals"][0]["islands"][0]


def simulate(case, overrides, folder):
    try:
        return droopline.run(case, overrides=overrides, out=folder, in_process=True, report=False)
    except droopline.RunFailed as failure:
        return failure.run


def is_lost(run):
    return run.summary["status"] == "tripped" or bool(run.summary["warnings"])
