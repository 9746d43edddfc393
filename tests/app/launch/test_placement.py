"""Where an unpaced run's processes go: the chooser on made-up rates, then real processes."""

import os
import random
from collections import Counter

import pytest

import droopline
from droopline.launch.chooser import Chooser

SEEDS = range(10)


def progress(rate, seconds, seed, cores=(2, 5)):
    """The steps made in that time, and the chooser. `rate` takes the place and the time."""
    chooser, now, steps = Chooser(cores, 16, random.Random(seed)), 0.0, 0
    while now < seconds:
        assert chooser.place in (None, *cores)
        spent = chooser.seconds
        made = int(rate(chooser.place, now) * spent)
        chooser.observe(made, spent)
        now, steps = now + spent, steps + made
    return steps / now, chooser


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("spread", "together"), [(9e4, 6e4), (2e4, 6e4), (9e4, 0), (300, 100)])
def test_it_keeps_the_faster_place_and_trials_cost_little(spread, together, seed):
    rate, chooser = progress(lambda place, _: spread if place is None else together, 30, seed)
    assert (chooser.chosen is None) == (spread > together)
    assert rate > 0.97 * max(spread, together)


@pytest.mark.parametrize("seed", SEEDS)
def test_it_follows_a_host_whose_load_comes_and_goes(seed):
    def rate(place, now):
        return 6e4 if place is not None else 2e4 if 10 < now < 20 else 9e4

    assert [progress(rate, t, seed)[1].chosen is None for t in (9, 12, 23)] == [True, False, True]


def test_a_small_lead_or_one_lucky_window_moves_nothing():
    assert progress(lambda place, _: 1e5 if place is None else 1.05e5, 30, 0)[1].chosen is None
    chooser = Chooser((0, 1), 16, random.Random(0))
    for steps in 1000, 1500, 500:
        chooser.observe(steps, 0.02)
    assert (chooser.trials, chooser.chosen, chooser.place) == (1, None, None)


def test_a_run_that_stands_still_is_not_tried():
    assert progress(lambda *_: 0, 100, 0)[1].trials == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_two_runs_end_up_on_a_core_each(seed):
    runs = [Chooser((0, 1), 16, random.Random(2 * seed + n)) for n in range(2)]
    steps, spent = Counter(), Counter()
    for _ in range(5000):  # ms
        places = [run.place for run in runs]
        for run, place in zip(runs, places, strict=True):
            steps[run] += 20 if place is None else 60 // places.count(place)
            spent[run] += 1e-3
            if spent[run] >= run.seconds:
                run.observe(steps.pop(run), spent.pop(run))
    assert {run.chosen for run in runs} == {0, 1}


WATCHER = """
import os, droopline
class Watcher(droopline.Controller):
    masks = ()
    def step(self, m):
        if not self.masks:
            {first}
        self.masks = {{*self.masks, tuple(sorted(os.sched_getaffinity(0)))}}
        return 0
    def close(self):
        open({path!r}, "w").write("\\n".join(" ".join(map(str, mask)) for mask in self.masks))
"""

CORES = sorted(os.sched_getaffinity(0))
needs_two_cores = pytest.mark.skipif(len(CORES) < 2, reason="there is one place only")


def watched(tmp_path, first="pass", **options):
    """A run's summary, and every set of cores that its second node was allowed."""
    seen = tmp_path / "masks"
    (tmp_path / "watcher.py").write_text(WATCHER.format(first=first, path=str(seen)))
    overrides = {"ibr.ibr2.controller": f"{tmp_path}/watcher.py:Watcher"}
    overrides["ibr.*.trip_current"] = "inf"
    options = {"overrides": overrides, "duration": 0.6, "report": False, "force": True} | options
    summary = droopline.run(out=tmp_path / "run", **options).summary
    return summary, {tuple(map(int, line.split())) for line in seen.read_text().splitlines()}


@pytest.mark.slow
@needs_two_cores
def test_a_default_run_tries_both_and_gives_the_results_of_a_pinned_one(tmp_path):
    for duration in 0.6, 2.4, 9.6:  # on a busy machine, a trial may pass without a step
        summary, masks = watched(tmp_path, duration=duration)
        if len(masks) > 1:
            break
    assert tuple(CORES) in masks
    assert masks & {(core,) for core in CORES}
    assert summary["placement"]["chosen"] in ("one core", "spread")
    assert 0 < summary["placement"]["one_core_share"] < 1
    assert sorted(os.sched_getaffinity(0)) == CORES
    pinned, masks = watched(tmp_path, cpus=CORES[:2], duration=duration)
    assert (masks, pinned["digest"]) == ({(CORES[1],)}, summary["digest"])
    assert "placement" not in pinned


@needs_two_cores
def test_a_paced_run_is_not_moved(tmp_path):
    assert watched(tmp_path, pace="soft")[1] == {tuple(CORES)}


@pytest.mark.slow
@needs_two_cores
def test_a_node_that_pins_itself_stays_there(tmp_path):
    summary, masks = watched(tmp_path, first=f"os.sched_setaffinity(0, [{CORES[1]}])")
    assert (masks, summary["placement"]["chosen"]) == ({(CORES[1],)}, "left as set")


@needs_two_cores
def test_an_inherited_mask_is_kept(tmp_path):
    os.sched_setaffinity(0, CORES[1:2])
    try:
        assert watched(tmp_path)[1] == {(CORES[1],)}
    finally:
        os.sched_setaffinity(0, CORES)
