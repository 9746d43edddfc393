"""The report, the terminal's table and the overlay of two runs."""

import base64
import io
import logging
import os
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.font_manager import fontManager
from pytest import approx
from rich.console import Console
from support import no_warnings
from support.synthetic_runs import PEAK, make_run, rotating

from droopline.commands import compare, report
from droopline.results.folder.claiming import earlier_run
from droopline.results.folder.store import MISSED
from droopline.results.metrics.waveforms import Signals
from droopline.results.report import figures, fonts, plotting
from droopline.results.report.page import write_report
from droopline.results.report.terminal import print_results

ODD_NAMES = ["<script>x</script>", r"_$\nonsense{$", "[red]é/逆[/]"]


@pytest.fixture(autouse=True)
def small_figures(monkeypatch):
    monkeypatch.setattr(plotting, "_DPI", 50)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.images, self.links, self.text = set(), [], [], ""
        self.files = {file.read_bytes(): file.name for file in path.parent.glob("*.png")}
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        for source in (value for key, value in attrs if key == "src"):
            held = base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True)
            self.images.append(self.files[held])
        self.links += [value for key, value in attrs if key == "href"]

    def handle_data(self, data):
        self.text += data


def paced_summary(names):
    node = {"p50_us": 11.5, "p99_us": 40, "p99_9_us": 90, "max_us": 900, "replies": 1001}
    node |= {"misses": 17, "rejected_messages": 0, "histogram": [[11.5, 1000], [900, 1]]}
    silent = dict.fromkeys(node) | {"replies": 0, "misses": 0, "histogram": []}
    timing = {"worst_lag_s": 0.0021, "plant_stalls": 1, "plant_stalled_s": 0.002}
    return {
        "status": "tripped",
        "reason": f"{names[0]} tripped",
        "settings": {"pace": "hard", "speed": 0.5},
        "timing": timing | {"nodes": dict.fromkeys(names, node) | {names[-1]: silent}},
    }


def printed(run, width=80):
    console = Console(file=io.StringIO(), width=width)
    print_results(run, console)
    return console.file.getvalue()


@no_warnings
def test_a_full_report_keeps_names_as_text(tmp_path, monkeypatch):
    monkeypatch.setitem(matplotlib.rcParams, "text.usetex", True)  # a user's own setting
    run = make_run(
        tmp_path,
        names=ODD_NAMES,
        events=[0.1],
        journal=[(1000, "lost", ODD_NAMES[0])],
        switching=lambda steps: MISSED * (steps % 400 == 0),
        summary=paced_summary(ODD_NAMES),
    )
    predicted = {ODD_NAMES[0]: {"p_w": 4321, "q_var": 1, "v_peak": 311, "frequency_hz": 50}}
    page = Page(write_report(run, [None, predicted]))
    assert "script" not in page.tags
    for words in (*ODD_NAMES, "4666.9 (4321.0)", "Tripped", "900.0", "2.1 ms", "15 samples"):
        assert words in page.text
    assert {name.removesuffix(".png") for name in page.images} == {
        *("voltages", "currents", "output_currents", "power_frequency", "reactive_voltage"),
        *("event_1", "spectrum", "latency", "misses"),
    }
    assert all((tmp_path / name).is_file() for name in page.images + page.links)

    assert set(earlier_run(tmp_path)) == set(tmp_path.iterdir())  # the next run inherits no figure


@pytest.mark.slow
@no_warnings
@pytest.mark.parametrize(("samples", "level"), [(0, 1), (1, 1), (450, 0), (700, np.nan)])
def test_the_command_reports_on_whatever_a_killed_run_left(tmp_path, samples, level):
    make_run(tmp_path, lambda t: level * rotating(t), duration=samples / 1e4, events=[3e-4])
    before = (tmp_path / "summary.json").read_bytes()
    result = CliRunner().invoke(report.command, [str(tmp_path)], catch_exceptions=False)
    assert "Status: incomplete" in result.output
    page = Page(tmp_path / "report.html")
    assert "Incomplete" in page.text
    assert ("currents.png" in page.images) == bool(samples)
    assert (tmp_path / "summary.json").read_bytes() == before


def test_a_link_in_the_folder_is_not_written_through(tmp_path):
    run, mine = make_run(tmp_path / "run", duration=0), tmp_path / "mine"
    mine.write_text("mine")
    (run.folder / "report.html").symlink_to(mine)
    assert "No samples" in Page(write_report(run)).text
    assert mine.read_text() == "mine"


def test_many_ibrs_are_summarized_and_the_most_loaded_is_drawn(tmp_path):
    names, amperes = [f"unit{n}" for n in range(30)], np.roll(np.arange(1, 31), 7)[:, None]
    run = make_run(tmp_path, output=lambda t: rotating(t, amperes), names=names, duration=0.1)
    assert re.search(r"lowest +466\.7.*\n.*mean +7233\.7.*\n.*highest +14000\.7", printed(run))
    with plotting.house_style():
        plate = next(figures.waveform_plates(Signals(run)))
    titles = [axes.get_title("left") for axes in plate.figure.axes[::2]]
    assert titles == ["unit6", "unit21", "unit7"]


@pytest.mark.parametrize("width", [80, 40])
def test_the_table_folds_names_and_never_cuts_a_number(tmp_path, width):
    names = ["[red]a", "a very long name " * 4 + "indeed"]
    text = printed(make_run(tmp_path, names=names, summary=paced_summary(names)), width)
    assert "[red]a" in text
    assert (
        len(re.findall(r"4666\.9 +0\.0 +311\.13 +50\.0000 +0\.00 +0\.00 +2\.91 +20\.0", text)) == 2
    )
    assert re.search(r"11\.5 +40\.0 +90\.0 +900\.0 +1001 +17", text)
    assert max(map(len, text.splitlines())) <= 80


def test_megawatts_at_medium_voltage_fit_80_columns(tmp_path):
    def voltage(t):
        return rotating(t, 16000) + rotating(t, 100, 250)

    run = make_run(tmp_path, voltage, lambda t: rotating(t, 400, phase=-1), names=["long name"])
    text = printed(run)
    assert re.search(r"5186902 +807812\d +16000\.00 +50\.0000 +0\.6\d +0\.6\d", text)
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["latin-1", "ascii"])
@pytest.mark.parametrize("words", ["report run", "compare run run", "export run 逆.csv"])
def test_commands_print_to_any_terminal(spawn, tmp_path, encoding, words):
    names = ["逆变器", "Süd"]
    make_run(tmp_path / "run", names=names, duration=0.002, summary=paced_summary(names))
    process = spawn(*words.split(), env=os.environ | {"PYTHONIOENCODING": encoding})
    process.ends_with(0, r"(?s)0-0\.002.*\\u9006.*(Report|Figure): |Wrote 20 samples")


def test_threads_draw_the_same_figures_and_leave_settings_alone(tmp_path):
    runs = [make_run(tmp_path / name, duration=0.002) for name in "abc"]
    settings, filters = matplotlib.rcParams.copy(), list(warnings.filters)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write_report, runs))
    assert dict.items(matplotlib.rcParams) == dict.items(settings)
    assert warnings.filters == filters
    for name in "voltages.png", "currents.png":
        assert len({(run.folder / name).read_bytes() for run in runs}) == 1


@pytest.mark.slow
@no_warnings  # matplotlib warns of each letter that it draws as a box
def test_names_are_drawn_in_another_font_or_told_apart(tmp_path, monkeypatch, caplog):
    own = [f for f in fontManager.ttflist if f.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(fontManager, "ttflist", own)
    monkeypatch.setattr(fonts, "_family_with", fonts._family_with.__wrapped__)
    monkeypatch.setattr(logging.getLogger("droopline"), "propagate", True)
    names = ["逆变器一", "逆变器二", "\N{SCRIPT SMALL G}1"]  # the last is in STIX alone
    with plotting.house_style():
        first, second, third = map(plotting.label, names)
        figure, ((axes,),) = plotting.panels(1, 1)
        axes.set_xticks([0, 1], [first, third])
        plotting.save(figure, tmp_path / "ticks.pdf")
    assert first != second and third == names[2]
    page = Page(write_report(make_run(tmp_path / "run", names=names, duration=0.06)))
    for text in page.text, caplog.text:
        assert f'{names[0]} as "{first}", {names[1]} as "{second}"' in text


def test_compare_overlays_two_runs_and_keeps_earlier_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_run(tmp_path / "a", events=[0.1])
    make_run(
        tmp_path / "b",
        lambda t: rotating(t, 300),
        events=[0.1],
        sample_time=5e-5,
        names=["ibr1", "x"],
    )

    def run(*arguments):
        return CliRunner().invoke(compare.command, ["a", "b", *arguments], catch_exceptions=False)

    assert re.search(r"ibr1 A +4666\.9.*\n +ibr1 B +4500\.0.*\n +x B", run().output)

    drawn = {}
    monkeypatch.setattr(plotting, "save", lambda figure, path: drawn.update({path.name: figure}))
    run("--channels", "*.v_a", "--start", "90ms", "--end", "0.13")
    axes = drawn["compare-2.png"].axes[0]
    assert [line.get_ydata().max() for line in axes.lines[:2]] == approx([PEAK, 300])
    assert axes.get_xlim() == (0.09, 0.13)
    run("--channels", "ibr1.p,ibr1.v_peak", "--out", "derived.png")
    power, voltage = drawn["derived.png"].axes
    assert (power.get_ylabel(), voltage.get_ylabel()) == ("Active power (kW)", "Voltage (V)")
    assert [line.get_ydata()[-1] for line in power.lines[:2]] == approx([15 * PEAK, 4500])
    with pytest.raises(ValueError, match=r"a: the run has no channel 'x\.p'"):
        run("--channels", "x.p")
    with pytest.raises(FileExistsError):
        run("--out", "compare.png")
    with pytest.raises(ValueError, match="choose 1 to 9"):
        run("--channels", "*")


@pytest.mark.parametrize("width", [60, 80, 84, 90, 120])
def test_a_narrow_terminal_cuts_no_time(tmp_path, width):
    run = make_run(tmp_path, names=["a rather long name"], events=[0.1001, 0.1501])
    text = printed(run, width)
    assert text.count("0.1001") == text.count("0.1501") == 2
    assert max(map(len, text.splitlines()[1:])) <= max(width, 80)
