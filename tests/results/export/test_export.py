"""Each export, read back by a reader that is not ours."""

import csv
import re
import shutil
import subprocess
import sys

import comtrade
import numpy as np
import pyarrow.parquet
import pytest
import scipy.io
from click.testing import CliRunner
from support.synthetic_runs import make_run, rotating

from droopline.commands.export import command
from droopline.results import channels
from droopline.results.export import formats
from droopline.results.folder import recording

NAMES = ["ibr1", "=SUM(1,2)", 'é "$x$"/<b>', "a.b", "a b", "逆变器", "Süd \U00020bb7"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(recording, "_CHUNK_BYTES", 1)  # several blocks
    monkeypatch.setattr(channels, "_BLOCK_VALUES", 1)
    offsets = np.arange(len(NAMES))[:, None]
    return make_run(
        tmp_path / "run",
        lambda t: rotating(t, 300 + offsets),
        lambda t: rotating(t, 10 + offsets, phase=-1),
        names=NAMES,
        switching=lambda steps: (steps + offsets) % 9,
        duration=0.07,
        events=[0.03],
    )


def write(*arguments):
    return CliRunner().invoke(command, ["run", *arguments], catch_exceptions=False).output


def read_csv(name):
    with open(name, encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return header, np.array(rows, float)


def test_csv_has_the_promised_columns_and_exact_values(run):
    assert "warning: the run's status is incomplete" in write("out.csv")
    header, rows = read_csv("out.csv")
    assert ",".join(header[:11]) == (
        "time_s,ibr1.v_a,ibr1.i_a,ibr1.s_a,ibr1.v_b,ibr1.i_b,ibr1.s_b,ibr1.v_c,ibr1.i_c,ibr1.s_c,"
        "'=SUM(1,2).v_a"
    )
    assert np.array_equal(rows[:, 0], run.time)
    for name, column in zip(run.channels[1:], rows.T[1:], strict=True):
        assert np.array_equal(column.astype("f4"), run[name], equal_nan=True)


def test_channel_and_time_selection(run):
    chosen = ["--channels", "ibr1.io_*, a b.s_c", "--channels", "=SUM(1,2).i_?"]
    write("out.csv", *chosen, "--start", "10 ms", "--end", "0.03")
    header, rows = read_csv("out.csv")
    assert header[:6] == [
        "time_s",
        "ibr1.io_a",
        "ibr1.io_b",
        "ibr1.io_c",
        "a b.s_c",
        "'=SUM(1,2).i_a",
    ]
    assert np.array_equal(rows[:, 0], run.time[100:300])
    assert np.array_equal(rows[:, 4], run["a b.s_c"][100:300])


def test_matlab(run):
    write("out.mat", "--start", "1ms")
    content = scipy.io.loadmat("out.mat")
    variables = {channel.item(): variable.item() for variable, channel in content["channels"]}
    assert list(variables) == run.channels
    assert (variables["time_s"], variables["ibr1.v_a"]) == ("time_s", "ibr1_v_a")
    for channel, variable in variables.items():
        assert re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,62}", variable)
        assert np.array_equal(content[variable], run[channel][10:, None], equal_nan=True)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_reads_whole_names(run):
    write("out.mat")
    script = r"load out.mat; printf('%s\n', channels{:, 2}); printf('%.17g', ibr1_v_a(8))"
    octave = ["octave-cli", "--norc", "--eval", script]
    *names, value = subprocess.check_output(octave, timeout=60, encoding="utf-8").splitlines()
    assert (names, float(value)) == (run.channels, run["ibr1.v_a"][7])


@pytest.mark.parametrize("name", ["a;=1", "a; +1", "a,@b", "a\t-1", 'a;"=1', "a\n=1", "=1;=2"])
@pytest.mark.parametrize("separator", ",;\t")
def test_no_separator_makes_a_formula_of_a_name(name, separator):
    guarded = formats.spreadsheet_text(name)
    cells = re.split(f"[{separator}\n]", guarded)
    assert not any(cell.lstrip(' "').startswith(tuple("=+-@")) for cell in cells)
    assert guarded.replace("'", "") == name


def test_parquet(run, monkeypatch):
    monkeypatch.setattr(formats, "_ROW_GROUP_BYTES", 100_000)
    write("out.parquet", "--end", "60ms")
    file = pyarrow.parquet.ParquetFile("out.parquet")
    table = file.read()
    assert file.num_row_groups > 1
    assert table.column_names == run.channels
    assert table.schema.field("ibr1.io_a").metadata == {b"unit": b"A"}
    for name in run:
        assert np.array_equal(table[name], run[name][:600], equal_nan=True)


def test_comtrade(run, tmp_path):
    write("out.cfg", "--start", "10ms")
    record = comtrade.load("out.cfg", "out.dat", use_double_precision=True)
    assert (record.rev_year, record.frequency) == ("2013", 50)
    assert record.time == pytest.approx(run.time[100:] - 0.01)
    assert record.trigger_time == pytest.approx(0.02)
    assert record.analog_count == 16 * len(NAMES)
    for channel, values in zip(record.cfg.analog_channels, record.analog, strict=True):
        assert np.array_equal(values, run[channel.name.replace(";", ",")][100:], equal_nan=True)
        ending = channel.name.rpartition(".")[2]
        units = {"p": "W", "q": "var", "frequency": "Hz"}
        assert channel.uu == units.get(ending, "V" if ending.startswith("v_") else "A")
        assert channel.cmin <= np.nanmin(values) <= np.nanmax(values) <= channel.cmax
    status = dict(zip(record.status_channel_ids, map(np.array, record.status), strict=True))
    for name in NAMES:
        written = name.replace(",", ";")
        for leg in ("s_a", "s_b", "s_c"):
            position = status[f"{written}.{leg}"] - status[f"{written}.blocked"]
            assert np.array_equal(position, run[f"{name}.{leg}"][100:])
    assert (tmp_path / "out.cfg").read_bytes().endswith(b"\r\n")


@pytest.mark.parametrize(("channels", "counts"), [("ibr1.s_a", (0, 2)), ("ibr1.v_a", (1, 0))])
def test_comtrade_with_one_kind_of_channel(run, channels, counts):
    write("out.cfg", "--channels", channels)
    record = comtrade.load("out.cfg", "out.dat")
    assert (record.analog_count, record.status_count, len(record.time)) == (*counts, 700)


@pytest.mark.parametrize(("taken", "asked"), [("out.csv", "out.csv"), ("out.dat", "out.cfg")])
def test_nothing_is_overwritten_unasked(run, tmp_path, taken, asked):
    (tmp_path / taken).write_text("mine")
    with pytest.raises(FileExistsError, match="--force"):
        write(asked)
    assert (tmp_path / taken).read_text() == "mine"
    write(asked, "--force")
    assert (tmp_path / taken).stat().st_size > 1000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["out.xlsx"], "must be .csv, .mat, .parquet or .cfg"),
        (["out.csv", "--channels", "ibr9.*"], "no channel 'ibr9"),
        (["out.csv", "--start", "2 s"], "recorded from 0 to 0.07 s"),
        (["out.csv", "--start", "0.02", "--end", "0.01"], "no samples lie between"),
        (["out.csv", "--end", "3 V"], "end: the unit must be s"),
        (["nowhere/out.mat"], "cannot write nowhere/out.mat"),
        (["out.parquet"], "needs pyarrow"),
    ],
)
def test_bad_requests_name_their_cause_and_leave_nothing(run, monkeypatch, arguments, message):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises((ValueError, OSError), match=message):
        write(*arguments)
    assert [path.name for path in run.folder.parent.iterdir()] == ["run"]
