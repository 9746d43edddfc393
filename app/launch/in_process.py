"""`--in-process`: a run with no other process, which shows its progress and takes Ctrl-C."""

from droopline.console import Progress
from droopline.interrupts import on_interrupt
from droopline.plant.stepping.pacing import Pacing
from droopline.results.folder.claiming import new_run_folder
from droopline.results.run import Run
from droopline.scenario.model import Scenario
from droopline.settings import Settings
from droopline.studies.in_process import LocalRun


def run_in_process(scenario: Scenario, settings: Settings, verbose: bool) -> Run:
    progress = Progress(verbose)
    with new_run_folder(settings.out, settings.force) as folder:
        local = LocalRun(scenario, folder, Pacing(*settings.pacing(), settings.tuning()))
        with on_interrupt(local.session.end):
            local.step_through(lambda: progress(local.session))
            progress.clear()
        return local.conclude()
