"""What a Run offers a notebook: plots, the table of metrics, and its own display."""

import shutil
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from IPython.lib.pretty import pretty
from pytest import approx
from support.synthetic_runs import PEAK, make_run, rotating


def test_the_default_plot_has_four_panels_of_every_ibr_with_events(tmp_path):
    run = make_run(tmp_path, names=["_a", r"$\b{$"], events=[0.1])
    with matplotlib.rc_context({"font.size": 23}):
        settings = matplotlib.rcParams.copy()
        figure = run.plot()
        assert matplotlib.rcParams.copy() == settings
        figure.savefig(tmp_path / "plot.pdf")
    for axes, unit, value in zip(
        figure.axes, ("W", "var", "Hz", "V peak"), (15 * PEAK, 0, 50, PEAK), strict=True
    ):
        *curves, event = axes.lines
        assert axes.get_ylabel().endswith(f"({unit})")
        assert [curve.get_ydata()[-1] for curve in curves] == approx([value] * 2, abs=1e-3)
        assert event.get_xdata()[0] == 0.1
    assert [t.get_text() for t in figure.axes[0].get_legend().get_texts()] == ["_a.p", r"$\b{$.p"]


def test_a_plot_groups_by_unit_and_keeps_a_single_samples_peak(tmp_path):
    run = make_run(tmp_path, lambda t: rotating(t, np.where(t == t[30000], 900, PEAK)), duration=5)
    volts, amperes = run.plot("ibr1.v_*", "*.io_a", "ibr1.v_peak", start="1 s", end=4.5).axes
    assert (len(volts.lines), len(amperes.lines), volts.get_xlim()) == (4, 1, (1, 4.5))
    time, values = volts.lines[0].get_data()
    assert len(time) <= 4000
    assert (time[values.argmax()], values.max()) == approx((3, 900), abs=2e-3)
    assert volts.get_ylim()[1] > 900


def test_what_cannot_be_plotted_says_why(tmp_path):
    run = make_run(tmp_path / "short", duration=0.002)
    assert run.plot().axes[0].texts[0].get_text() == "no values here"
    with pytest.raises(ValueError, match=r"did you mean 'ibr1\.frequency'"):
        run.plot("ibr1.frequncy")
    with pytest.raises(ValueError, match="horizontal axis"):
        run.plot("time_s")
    with pytest.raises(TypeError, match="named by text"):
        run.plot("ibr1.p", 0.1)
    with pytest.raises(ValueError, match="has no samples"):
        make_run(tmp_path / "empty", duration=0).plot()


def test_ipython_shows_a_plot_once_with_or_without_pyplot(tmp_path):
    make_run(tmp_path / "run", duration=0.05)
    script = """
import sys, droopline
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance(user_ns={"run": droopline.load("run")})
shell.display_formatter.active_types = shell.display_formatter.format_types
shell.enable_gui = lambda gui: None
shown = []
shell.displayhook.write_output_prompt = lambda: None
shell.displayhook.write_format_data = lambda data, metadata: shown.append(data)
shell.display_pub.publish = lambda data, **rest: shown.append(data)
for setup in ("pass", "%matplotlib inline"):
    shell.run_cell(setup).raise_error()
    shown.clear()
    shell.run_cell("run.plot('ibr1.p')").raise_error()
    print(sum("image/png" in data for data in shown), "matplotlib.pyplot" in sys.modules)
"""
    command = ["env", f"IPYTHONDIR={tmp_path}", sys.executable, "-c", script]
    output = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=60)
    assert output.split() == ["1", "False", "1", "True"]


def test_metrics_is_a_flat_table(tmp_path, monkeypatch):
    peaks = np.array([[300], [0]])
    run = make_run(tmp_path / "a", lambda t: rotating(t, peaks), names=["a", "b"], events=[0.1])
    table = run.metrics
    assert table.iloc[:, :3].to_numpy().tolist() == [
        [*span, ibr] for span in ((0, 0.1), (0.1, 0.2)) for ibr in "ab"
    ]
    assert list(table.p_w) == approx([4500, 0] * 2)
    assert list(table.frequency_hz) == approx([50, np.nan] * 2, nan_ok=True)
    empty = make_run(tmp_path / "b", duration=0).metrics
    assert (list(empty), len(empty)) == (list(table), 0)

    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"Run\.metrics needs pandas: pip install pandas"):
        _ = run.metrics


def test_a_run_displays_its_status_warnings_and_results(tmp_path):
    summary = {"status": "tripped", "reason": "<b>why", "warnings": ["<i>note\x1b[2J"]}
    run = make_run(tmp_path / "<u>", names=["<script>"], summary=summary)
    html, text = run._repr_html_(), pretty(run)
    for words in ("tripped: <b>why", "Warning: <i>note", "<script>", "<u>"):
        assert words in text
        assert words not in html
        assert words.replace("<", "&lt;").replace(">", "&gt;") in html
    assert "4666.9" in html and "4666.9" in text and "\x1b" not in text
    assert pretty([run]) == f"[{run!r}]"
    assert "\n" not in repr(run)

    shutil.rmtree(run.folder)
    run.__dict__.pop("scenario")
    assert "was replaced or removed" in run._repr_html_()
