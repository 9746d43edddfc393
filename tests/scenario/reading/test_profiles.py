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
        ("time,p\n12:30,5", "line 2, time"),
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
