"""Formats and sizes, units, events' names, cut peaks, many runs, and drawing in two processes."""

import itertools
import os
import re

import numpy as np
import pytest
from PIL import Image
from pytest import approx
from support.synthetic_runs import PEAK, make_run, rotating

import droopline
from droopline.results.folder.claiming import earlier_run
from droopline.results.metrics.waveforms import Signals
from droopline.results.report import figures, plotting, sharing


def power_axes(run):
    with plotting.house_style():
        figure = next(figures.trend_plates(Signals(run), [], None)).figure
        figure.draw_without_rendering()
    return figure.axes[0]


@pytest.mark.parametrize(
    ("amperes", "unit", "scale"), [(1, "W", 1), (10, "kW", 1e3), (1e5, "MW", 1e6)]
)
def test_ticks_are_in_the_unit_of_the_label(tmp_path, amperes, unit, scale):
    axes = power_axes(make_run(tmp_path, output=lambda t: rotating(t, amperes)))
    assert axes.get_ylabel() == f"Active power ({unit})"
    ticks = [float(text.get_text()) * scale for text in axes.get_yticklabels()]
    assert ticks == approx(axes.get_yticks(), rel=1e-9)
    assert not axes.texts


def test_a_start_up_peak_that_is_cut_off_is_given(tmp_path):
    def output(t):
        return rotating(t, np.where(t < 0.021, 100, 1))

    (note,) = power_axes(make_run(tmp_path, output=output, duration=1)).texts
    found = re.fullmatch(r"off scale: (\S+) kW at 0.02\d? s", note.get_text())
    assert float(found[1]) == approx(0.15 * PEAK, rel=1e-3)


@pytest.mark.parametrize("events", [[0.1], [0.1, 0.101, 0.5, 0.72, 0.99], np.arange(1, 99) / 100])
def test_every_event_is_named_or_counted_and_no_names_overlap(tmp_path, events):
    axes = power_axes(make_run(tmp_path, duration=1, events=list(map(float, events))))
    texts = [text.get_text() for text in axes.texts]
    counted = sum(int(n) for text in texts for n in re.findall(r"\+(\d+)", text))
    assert counted + sum("connect" in text for text in texts) == len(events)
    boxes = [text.get_window_extent() for text in axes.texts]
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
    assert boxes[-1].x1 < axes.figure.bbox.x1


def test_the_command_writes_slides_that_a_new_run_clears(spawn, tmp_path):
    folder = make_run(tmp_path / "run", duration=0.01).folder
    formats = "--format", "svg", "--format", "pdf", "--format", "png"
    spawn("report", "run", "--size", "slide", *formats).ends_with(0, "currents-slide.svg")
    assert b"<svg" in (folder / "voltages-slide.svg").read_bytes()
    assert (folder / "voltages-slide.pdf").read_bytes().startswith(b"%PDF")
    with Image.open(folder / "voltages-slide.png") as image:
        assert (image.size, image.convert("RGB").getpixel((0, 0))) == ((1920, 1080), (255,) * 3)
    assert set(earlier_run(folder)) == set(folder.iterdir())


def test_three_runs_are_compared(spawn, tmp_path):
    peaks = 300, 310, 320
    runs = [make_run(tmp_path / str(v), lambda t, v=v: rotating(t, v)) for v in peaks]
    figure = droopline.compare(runs[0], runs[1].folder, runs[2], size="slide")
    (voltage,) = (axes for axes in figure.axes if axes.get_ylabel() == "Voltage (V peak)")
    assert [line.get_ydata()[-1] for line in voltage.lines] == approx(peaks)
    assert len({line.get_color() for line in voltage.lines}) == 3
    spawn("compare", *map(str, peaks)).ends_with(0, r"ibr1 C +4800\.0")
    for count in 1, 9:
        with pytest.raises(ValueError, match="2 to 8 runs"):
            droopline.compare(*runs[:1] * count)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_second_process_draws_and_its_failure_is_not_lost(monkeypatch):
    monkeypatch.setattr(sharing.threading, "active_count", lambda: 1)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    here, there = sharing.both(os.getpid, os.getpid)
    assert here == os.getpid() != there
    with pytest.raises(ZeroDivisionError):
        sharing.both(os.getpid, lambda: 1 / 0)
