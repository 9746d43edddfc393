"""Runs a folder's recorded switch positions, edges and operator actions through the plant again.

No controller runs, so it holds for hardware nodes and missed deadlines, and it runs no code
named in the folder.
"""

from collections import deque

import numpy as np

from droopline.plant.model.microgrid import POLE_ACTIONS, Microgrid
from droopline.plant.stepping.operator_actions import SWITCHING_ACTIONS, check_operable
from droopline.results.folder.recording import Recording
from droopline.results.folder.store import segment_path
from droopline.results.run import Run


def replay(run: Run) -> tuple[int, str]:
    """Returns the count of steps and the digest; raises RuntimeError at the first difference."""
    recording = Recording(run.folder)
    grid = Microgrid(run.scenario, solver=recording.solver)
    # `run.record`, or an earlier release, may have kept only some of the channels, in their order.
    pairs = {
        (column, grid.signals.channels.get(name, -1)) for name, column in recording.columns.items()
    }
    stored, columns = np.array(sorted(pairs)).T
    if (stored != np.arange(len(stored))).any() or (np.diff(columns, prepend=-1) <= 0).any():
        raise RuntimeError("the replay differs: the waveforms do not fit the scenario")
    operated = deque(
        (entry["step"], (entry["action"], entry["target"]))
        for entry in recording.journal
        if entry["action"] in (*SWITCHING_ACTIONS, *POLE_ACTIONS)
    )
    for _, action in operated:
        if action[0] not in POLE_ACTIONS or action[1] not in run.scenario.self_timed:
            check_operable(run.scenario, *action)
    if first := recording.first_step:
        earlier = [operated.popleft() for at, _ in list(operated) if at < first]
        grid.resume(first, np.load(segment_path(run.folder, "state", first)), earlier)
    elif run.scenario.run.start == "steady":
        if not (path := segment_path(run.folder, "state", 0)).is_file():
            raise ValueError(f"{run.folder} is damaged: it lacks {path.name}, its initial state")
        grid.apply_due_events()
        grid.circuit.restore(0, np.load(path))

    while (start := grid.circuit.step) < recording.end_step:
        grid.apply_due_events()
        while operated and operated[0][0] <= start:
            grid.switch([operated.popleft()[1]])
        end = min(operated[0][0], recording.end_step) if operated else recording.end_step
        for step, recorded, switching in recording.chunks(start, end):
            again = grid.drive(switching, recording.edges(step, switching)).take(columns, axis=1)
            if len(rows := np.flatnonzero((again.view("u4") != recorded.view("u4")).any(axis=1))):
                time = (step + rows[0]) * run.scenario.run.sample_time
                raise RuntimeError(
                    f"the replay differs from the recording at step {step + rows[0]} ({time:g} s)"
                )

    digest, recorded_digest = grid.circuit.digest, run.summary.get("digest")
    if recorded_digest not in (None, digest):
        raise RuntimeError(f"the replay's digest {digest} differs from the run's {recorded_digest}")
    return recording.end_step - first, digest
