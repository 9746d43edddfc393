"""Opening run folders: whole, cut short, damaged, and from an earlier version."""

import json
import os
import platform

import numpy as np
import pytest
from support import ROOT
from support.synthetic_runs import PEAK, make_run

from droopline.plant.replay import replay
from droopline.results.folder import store
from droopline.results.folder.recording import Recording
from droopline.results.metrics.summary import measure, measured_summary
from droopline.results.run import load

STORED = ROOT / "tests" / "data" / "format1"


def test_channels_by_name(tmp_path):
    run = make_run(tmp_path, switching=lambda steps: steps % 32, duration=4)
    assert np.array_equal(run["time_s"], np.arange(40000) / 1e4)
    assert run["ibr1.v_b"] == pytest.approx(
        PEAK * np.cos(100 * np.pi * run.time - 2 * np.pi / 3), abs=1e-3
    )
    assert np.array_equal(run["bus1.v_b"], run["ibr1.v_b"])
    assert list(run["ibr1.s_b"][:32]) == 2 * ([0, 0, 1, 1, 0, 0, 1, 1] + 8 * [-1])
    assert "ibr1.io_c" in run
    assert list(run) == run.channels


def test_an_unknown_channel_gets_a_suggestion(tmp_path):
    with pytest.raises(ValueError, match=r"no channel 'ibr1\.va'; did you mean 'ibr1\.v_a'"):
        make_run(tmp_path)["ibr1.va"]


def test_dataframe_of_chosen_channels_and_times(tmp_path):
    run = make_run(tmp_path, names=["a[1]", "a1"])
    frame = run.to_dataframe(["a[1].v_?", "a1.s_a"], "30 ms", 0.07)
    assert list(frame) == ["a[1].v_a", "a[1].v_b", "a[1].v_c", "a1.s_a"]
    assert (frame.index.name, frame.index[0], frame.index[-1]) == ("time_s", 0.03, 0.0699)
    assert np.array_equal(frame["a[1].v_c"], run["a[1].v_c"][300:700])
    assert run.to_dataframe().shape == (2000, len(run.channels) - 1)


def test_a_killed_writer_leaves_a_folder_that_opens(tmp_path):
    whole = make_run(tmp_path, journal=[(10, "lost", "ibr1")])["ibr1.i_a"]
    os.truncate(tmp_path / "waveforms.npy", 128 + 1500 * 36 + 7)
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write('{"step": 20, "act')
    run = load(tmp_path)
    assert run.summary["status"] == "incomplete"
    assert np.array_equal(run["ibr1.i_a"], whole[:1500])
    assert len(run["ibr1.s_a"]) == len(run.time) == 1500
    assert [event["action"] for event in measure(run)["events"]] == ["lost"]

    for name in ("waveforms.npy", "switching.npy", "summary.json", "journal.jsonl"):
        (tmp_path / name).unlink()
    assert load(tmp_path).summary["status"] == "incomplete"
    assert load(tmp_path).to_dataframe().empty


def test_a_copy_that_was_cut_short_is_not_taken_for_complete(tmp_path):
    interval = {"start_s": 0, "end_s": 0.2, "ibrs": {}, "buses": {}}
    summary = {"status": "completed", "steps": 2000, "intervals": [interval], "events": []}
    assert measured_summary(make_run(tmp_path, summary=summary)) == {"format": 1} | summary
    os.truncate(tmp_path / "switching.npy", 128 + 1500)
    found = measured_summary(load(tmp_path))
    assert (found["status"], found["intervals"][-1]["end_s"]) == ("incomplete", 0.15)
    assert "1,500 of the 2,000 steps" in found["reason"]


def test_an_endless_run_starts_at_its_oldest_segment(tmp_path):
    source = make_run(tmp_path / "source", events=[0.02, 0.15])
    ((_, waveforms, switching),) = Recording(source.folder).chunks()
    writer = store.RunWriter(
        tmp_path,
        (source.folder / "scenario.toml").read_text(),
        Recording(source.folder).columns,
        ["ibr1"],
    )
    for first in range(0, 2000, 700):
        if first:
            writer.rotate(first, np.zeros(1, np.uint8))
        writer.append(waveforms[first : first + 700], switching[first : first + 700])
    writer.close()
    run = load(tmp_path)
    assert np.array_equal(run.time, source.time[700:])
    assert np.array_equal(run["ibr1.v_a"], source["ibr1.v_a"][700:])
    assert np.isnan(run["ibr1.p"][:199]).all()
    assert np.array_equal(run["ibr1.p"][199:], source["ibr1.p"][899:])
    blocks = Recording(tmp_path).chunks(1000, 1500)
    assert [(step, len(rows)) for step, rows, _ in blocks] == [(1000, 400), (1400, 100)]
    assert [i["start_s"] for i in measure(run)["intervals"]] == [0.07, 0.15]


def test_what_is_not_a_run_folder_says_why(tmp_path):
    make_run(tmp_path / "inner")
    for path, cause in [
        (tmp_path / "nothing", "does not exist"),
        (tmp_path / "inner" / "summary.json", "is a file"),
        (tmp_path, "did you mean .*inner"),
    ]:
        with pytest.raises(ValueError, match=f"is not a run folder: .*{cause}"):
            load(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("channels.json", '{"format": 2}', "has format 2 .* upgrade"),
        ("summary.json", '{"format": 3}', "has format 3 .* upgrade"),
        ("channels.json", '{"format": 1, "waveforms": []}', "does not list the channels"),
        ("summary.json", "[]", "no format number"),
        ("summary.json", '{"form', "summary.json is damaged"),
        ("summary.json", '{"format": 1, "steps": "many"}', "'steps' is not a value"),
        ("summary.json", '{"format": 1, "intervals": [{}]}', "'intervals.0.start_s' is missing"),
        ("summary.json", '{"format": 1, "intervals": []}', "'events' is missing"),
        ("summary.json", '{"format": 1, "timing": 3}', "'timing' is not a value"),
        ("waveforms.npy", "", "no NumPy header"),
    ],
)
def test_damaged_and_newer_folders_are_refused(tmp_path, name, content, message):
    make_run(tmp_path)
    (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=message):
        load(tmp_path)


def test_opening_a_folder_runs_no_code(tmp_path):
    folder, proof = make_run(tmp_path / "run").folder, tmp_path / "ran"
    (folder / "law.py").write_text(f"open({str(proof)!r}, 'w')")
    scenario = folder / "scenario.toml"
    scenario.write_text(scenario.read_text().replace('"droop_mpc"', '"law.py:Law"'))
    assert load(folder).scenario.ibrs[0].controller.endswith("law.py:Law")
    assert measure(load(folder))["intervals"]

    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(proof),)

    np.save(folder / "waveforms.npy", np.full((2, 9), MakesFolder(), object))
    with pytest.raises(ValueError, match="expected 9 columns of float32"):
        load(folder)
    assert not proof.exists()


def test_a_stored_format_2_folder_opens_with_its_edges_and_replays():
    """It started steadily, and is never regenerated either."""
    run = load(STORED.with_name("format2"))
    assert (run.summary["format"], len(run.time)) == (2, 24)
    assert run["ibr1.v_a"][0] == pytest.approx(310, abs=2)
    duties = run["ibr1.duty_a"]
    assert ((duties > 0) & (duties < 1)).any()
    if platform.machine() == "x86_64":  # where it was made
        assert replay(run)[1] == run.summary["digest"]


def test_a_stored_format_1_folder_opens_whole():
    """This folder is never regenerated: every later version must read it as it is."""
    run = load(STORED)
    assert (run.summary["format"], run.summary["status"]) == (1, "completed")
    assert run.scenario.ibrs[0].filter_inductance == 3.5e-3
    assert len(run.time) == run.summary["steps"] == 60

    columns = json.loads((STORED / "channels.json").read_text())["waveforms"]
    waveforms, switching = np.load(STORED / "waveforms.npy"), np.load(STORED / "switching.npy")
    assert set(run.channels[:-4]) == {"time_s", *columns, "ibr1.s_a", "ibr1.s_b", "ibr1.s_c"}
    assert run.channels[-4:] == ["ibr1.p", "ibr1.q", "ibr1.frequency", "ibr1.v_peak"]
    assert np.isnan(run["ibr1.p"]).sum() == 60  # it is shorter than a cycle
    for name, column in columns.items():
        assert np.array_equal(run[name], waveforms[:, column])
        assert run[name].any()
    assert np.array_equal(run["ibr1.s_c"] == 1, switching[:, 0] & 12 == 4)

    again = measure(run)["intervals"]
    assert len(again) == 2
    for stored, measured in zip(run.summary["intervals"], again, strict=True):
        figures = stored["ibrs"]["ibr1"]
        assert {key: measured["ibrs"]["ibr1"][key] for key in figures} == pytest.approx(figures)
