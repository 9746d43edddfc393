import os

import pytest

from droopline.scenario import ScenarioError, load_scenario, to_toml
from droopline.scenario.bundled import bundled_case
from droopline.scenario.reading.profile_csv import MAX_ROWS

ROWS = ((0, 1500, 200), (0.5, 1500, 200), (0.5, 2250, -400))


@pytest.fixture
def scenario_file(tmp_path):
    extra = '[[load]]\nname = "house"\nbus = "bus1"\nprofile = "house.csv"\n'
    (tmp_path / "s.toml").write_text(bundled_case("three_ibr").read_text() + extra)
    return tmp_path / "s.toml"


def load_with(scenario_file, text, encoding="utf-8", overrides=None):
    scenario_file.with_name("house.csv").write_bytes(text.encode(encoding))
    return load_scenario(scenario_file, overrides)


@pytest.mark.parametrize(
    "text",
    [
        "time,p,q\n0,1500,200\n0.5,1500,200\n0.5,2250,-400",
        "Time (ms),P [kW],q_kvar\r\n0,1.5,0.2\r\n500,1.5,0.2\r\n\r\n,,\r\n500,2.25,-0.4\r\n",
        "t, p, q\n0 s, 1.5 kW, 200 var\n500 ms, 1.5 kW, 200\n# step\n.5, 2250, -0.4 kVAr\n",
        "sep=;\nMy house;;\ntime;p;q\ns;kW;kvar\n0;1,500;0,2\n0,5;1,5;0,2\n0,5;2,25;-0,4\n",
        "time;p;q\n0;1.500;200\n0,5;1.500;200\n0,5;2.250;-400\n",
        'time,p,q\n0,"1,500",200\n0.5,"1,500",200\n0.5,"2,250",-400\n',
        "q\tnote\tp\ttime\r200\ta, b\t1500\t0\r200\t\t1500\t0.5\r-400\t\t2250\t0.5\r",
        "Time [s],Active power [kW],Power factor,Reactive power [kvar]\n"
        "0,1.5,1,0.2\n0.5,1.5,1,0.2\n0.5,2.25,1,-0.4",
        "time_s,p_mw,q_mvar\n0,0.0015,0.0002\n0.5,0.0015,0.0002\n0.5,0.00225,-0.0004",
        "Datum;Uhrzeit;Wirkleistung [kW];Blindleistung [var]\n31.12.2024;23:59:59,5;1,5;200\n"
        "01.01.2025;00:00:00;1,5;200\n01.01.2025;00:00:00;2,25;-400",
        "Date,Power\ndate,timestamp,time,p,q,Power (kVA)\n"
        "1/2/25,9:00,0,1500,200,7\n1/2/25,9:01,0.5,1500,200,7\n2/2/25,9:02,0.5,2250,-400,7",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_spreadsheet_dialects_give_the_same_rows(scenario_file, text, encoding):
    load = load_with(scenario_file, text, encoding).loads[-1]
    assert (load.profile, load.p, load.q) == (ROWS, 1500, 200)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('time,p\n0,"1,500"', "line 2, p: '1,500' is ambiguous"),
        ("time;p\n0;1.500", "line 2, p: '1.500' is ambiguous"),
        ("time,p\n0,1,500", "line 2 has more cells"),
        ("time,p\n1,5\n0,5", "line 3, time: is earlier"),
        ("time,p\n0,1\n#N/A,5", "line 3, time"),
        ("time,p\n0,1\n1,", "line 3, p"),
        ("time,p\n0,-5", "at least 0"),
        ("time,p\n12:30,5\n7,5", "line 3, time: '7' is not a time"),
        ("time,p\n12:61,5", "line 2, time"),
        ("time (s),p\n12:30,5", "hh:mm"),
        ("time,p\n02:45,5\n02:00,5", "line 3, time: .*clocks went back"),
        ("time,p\n01/02/2025 23:00,5\n02/02/2025 00:00,5", "day or the month"),
        ("time,p\n2025-02-30 01:00,5", "no such date"),
        ("time,p\n2025-02-03 01:00,5\n02:00,5", "line 3, time: some rows have a date"),
        ("time,p\n01:00Z,5\n02:00,5", "line 3, time: the time zone changes"),
        ("time,p\n01:00 CET,5\n03:00 CEST,5", "the time zone changes"),
        ("Timestamp,Power\n45746.25,5", "not a clock time"),
        ("Timestamp,T,Power\n12:00,21,5", "two columns for time"),
        ("Time,Active power [kWh]\n0,5", "must be W"),
        ("time,p [mw]\n0,5", "ambiguous"),
        ("time,p (kVA)\n0,5", "must be W"),
        ("time,p (kW)\ns,W\n0,5", "another unit"),
        ("time,p,P\n0,5,6", "two columns"),
        ("time,p,reactive\n0,5,6", "must be headed q"),
        ("0,5\n1,6", "needs a header"),
        ("time,p\n", "no rows"),
    ],
)
def test_a_doubtful_profile_is_refused_with_the_place(scenario_file, text, cause):
    with pytest.raises(ScenarioError, match=f"load.house.profile: house.csv: .*{cause}"):
        load_with(scenario_file, text)


@pytest.mark.parametrize(
    ("heading", "first", "second", "seconds"),
    [
        ("Time", "23:45", "00:15", 1800),
        ("Time [hh:mm]", "23:45", "24:00", 900),
        ("Time (mm:ss)", "01:30", "02:00", 30),
        ("Time", "01:30.5", "02:00.0", 29.5),
        ("Time", "11:59:59 PM", "12:00:01 AM", 2),
        ("Time of day", "11:30 am", "12:30 pm", 3600),
        ("Timestamp", "2024-02-28 12:00", "2024-03-01 12:00", 2 * 86400),
        ("Time (UTC)", "2025-01-01T00:00:00.1Z", "2025-01-01T00:00:00.3Z", 0.2),
        ("date_time", "2025-10-26T02:45+02:00", "2025-10-26T02:00+01:00", 900),
        ("Date/Time", "2025-03-09 01:45-0500", "2025-03-09 03:00-0400", 900),
        ("Date", "1/31/2025 23:00", "2/1/2025", 3600),
        ("Date", "31/01/2025 23:00", "01/02/2025 01:00", 7200),
        ("time", "01/02/2025 10:00", "01/02/2025 10:01", 60),
        ("time (mm/dd/yyyy)", "01/02/2025 10:00", "02/02/2025 10:00", 31 * 86400),
        ("time", "31-Mar-2025 23:00", "01-Apr-2025 00:00", 3600),
        ("Timestamp", "1743339900", "1743339902.5", 2.5),
        ("timestamp", "1743339900000", "1743339900020", 0.02),
    ],
)
def test_clocks_count_from_the_first_row(scenario_file, heading, first, second, seconds):
    load = load_with(scenario_file, f"{heading},Power [W]\n{first},5\n{second},6").loads[-1]
    assert load.profile == ((0, 5, 0), (seconds, 6, 0))


def test_clocks_that_start_apart_are_warned_of(scenario_file):
    scenario_file.with_name("shop.csv").write_text("time,p\n09:00,1\n")
    with scenario_file.open("a") as file:
        file.write('[[load]]\nname = "shop"\nbus = "bus1"\nprofile = "shop.csv"\n')
    (warning,) = load_with(scenario_file, "time,p\n08:00,5").warnings
    assert "starts at '09:00', and another profile at '08:00'" in warning


def test_check_takes_overrides(spawn):
    spawn("check", "--set", "run.duration=7").ends_with(0, "is valid.* for 7 s")
    spawn("check", "--set", "load.load4.p=1 kV").ends_with(2, "load4.p")


def test_without_a_q_column_the_loads_q_holds_and_its_p_is_called_idle(scenario_file):
    overrides = {"load.house.q": 70, "load.house.p": 1}
    scenario = load_with(scenario_file, "time,p\n1,5\n2,6", overrides=overrides)
    assert scenario.loads[-1].profile == ((1, 5, 70), (2, 6, 70))
    assert scenario.warnings == ("load.house.p: has no effect, as the profile gives it",)


def test_a_written_scenario_needs_no_csv(scenario_file):
    scenario = load_with(scenario_file, "time,p\n0,5\n2,6")
    scenario_file.with_name("house.csv").unlink()
    scenario_file.write_text(to_toml(scenario))
    assert load_scenario(scenario_file) == scenario


def test_too_many_rows_are_refused(scenario_file):
    with pytest.raises(ScenarioError, match=f"limit of {MAX_ROWS} rows"):
        load_with(scenario_file, "time,p\n" + "0,1\n" * (MAX_ROWS + 1))


def test_a_pipe_is_not_waited_for(scenario_file):
    os.mkfifo(scenario_file.with_name("house.csv"))
    with pytest.raises(ScenarioError, match="no such file"):
        load_scenario(scenario_file)
