"""One run never reads, or destroys, another's folder by accident."""

import shutil

import pytest
from support import paper_case, wait_for

import droopline

LAYOUTS = pytest.mark.parametrize("in_process", [True, False])


def run(folder, duration=0.005, in_process=True):
    options = {"in_process": in_process, "report": False, "force": True}
    return droopline.run(paper_case(duration), out=folder, **options)


@pytest.mark.parametrize("removed", [False, True])
@pytest.mark.parametrize(
    "read", [lambda run: run["ibr1.v_a"], lambda run: run.scenario, lambda run: run.to_dataframe()]
)
def test_a_run_says_that_its_folder_was_replaced(tmp_path, read, removed):
    run(tmp_path / "case")
    first = droopline.load(tmp_path / "case")
    if removed:
        shutil.rmtree(tmp_path / "case")
    else:
        read(run(tmp_path / "case"))
    with pytest.raises(ValueError, match="was replaced or removed"):
        read(first)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--in-process"], []])
def test_a_run_under_way_is_not_replaced(spawn, tmp_path, flags):
    options = "--out", "case", "--no-report", *flags
    first = spawn("run", *options, "--duration", "inf", "--speed", 0.01)
    wait_for((tmp_path / "case" / "reserve.tmp").exists, "the first run")
    for words in ("run", *options, "--duration", 0.01), ("run", "--out", "case", "--in-process"):
        spawn(*words, "--force").ends_with(2, "a run is under way in case")
    first.terminate()
    first.ends_with(130)
    assert droopline.load(tmp_path / "case").scenario.steps is None
    assert run(tmp_path / "case").summary["steps"] == 200


@LAYOUTS
def test_a_run_that_is_refused_leaves_the_earlier_one(tmp_path, in_process):
    first = run(tmp_path / "case")
    with pytest.raises((OSError, ValueError), match="MB of disk"):
        run(tmp_path / "case", 1e9, in_process)
    assert len(first["ibr1.v_a"]) == 200
    assert droopline.load(tmp_path / "case").summary == first.summary
