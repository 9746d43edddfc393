import copy
import json
import math
import re
import subprocess
import sys
import tomllib
import unicodedata
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from droopline.scenario import ScenarioError, load_scenario, model, to_document, to_toml
from droopline.scenario.bundled import bundled_case
from droopline.scenario.keys import KEYS
from droopline.scenario.reading.tables import MAX_IBRS
from droopline.scenario.reading.text import MAX_FILE_BYTES

PAPER = bundled_case("three_ibr").read_text()
EVERYTHING = (
    PAPER
    + """
[[ibr]]
name = "Süd \\"1\\". <b>"
bus = "bus3"
controller = "code/mine.py:Mine"
options = { gain = 2, label = "inf", table = { steps = [1, 2.5, { a = true }] } }
trip_current = "unlimited"
[[load]]
name = "ramp"
bus = "bus1"
profile = [[0, "1 kW"], ["1 s", "2 kW", "-1 kvar"]]
[[capacitor]]
name = "bank"
bus = "bus2"
capacitance = "10 uF"
[[fault]]
name = "short"
bus = "bus2"
resistance = 1
phases = "AC"
[[event]]
at = 2
apply = "short"
[[event]]
at = 1
set = "ibr2"
p_setpoint = "1 kW"
"""
)


def problems_of(source, overrides=None):
    with pytest.raises(ScenarioError) as caught:
        load_scenario(tomllib.loads(source) if isinstance(source, str) else source, overrides)
    return str(caught.value)


def test_the_default_case_resolves_to_si_numbers_and_derived_defaults():
    scenario = load_scenario()
    ibr = scenario.ibrs[0]
    assert (scenario.steps, scenario.warnings) == (160_000, ())
    assert (ibr.filter_inductance, ibr.model_inductance) == (0.0035, 0.0035)
    assert (ibr.voltage_setpoint, ibr.frequency_setpoint) == (220, 50)
    assert ibr.adc_voltage_range == pytest.approx(466.69, abs=0.01)
    assert ibr.adc_current_range == ibr.trip_current
    assert scenario.lines[0] == model.Line(
        name="line1", from_bus="bus1", to_bus="bus2", resistance=0.2, inductance=0.0003
    )


def test_defaults_are_derived_after_overrides():
    first, second, third = load_scenario(
        None,
        {
            "grid.frequency": "60",
            "ibr.ibr2.model_capacitance": "100 uF",
            "ibr.ibr3.voltage_kp": 0.3,
        },
    ).ibrs
    assert first.frequency_setpoint == 60
    assert second.voltage_kp == pytest.approx(2 * first.voltage_kp)
    assert third.voltage_ki / 0.3 == pytest.approx(first.voltage_ki / first.voltage_kp)


def test_overrides_take_command_line_text_and_leave_the_source_alone():
    document = tomllib.loads(EVERYTHING)
    before = copy.deepcopy(document)
    scenario = load_scenario(
        document,
        {
            "run.duration": "inf",
            "run.delay_samples": "2",
            "ibr_defaults.link_delay": "50 us",
            "ibr_defaults.options.mode": "fast",
            "load.load4.connected": "true",
            "line.*.resistance": "0.5",
            "event.1.at": "3.5",
            'ibr.Süd "1". <b>.options.gain': "0.5",
        },
    )
    assert document == before
    assert (scenario.run.duration, scenario.run.delay_samples) == (math.inf, 2)
    assert {ibr.link_delay for ibr in scenario.ibrs} == {5e-5}
    assert {line.resistance for line in scenario.lines} == {0.5}
    assert scenario.loads[3].connected is True
    assert [event.at for event in scenario.events] == [1, 2, 3, 3.5]
    assert scenario.ibrs[0].options == {"mode": "fast"}
    assert scenario.ibrs[3].options.items() >= {("mode", "fast"), ("gain", 0.5)}


def test_a_default_that_reaches_no_ibr_is_refused():
    resolved = load_scenario()
    assert "use 'ibr.*.p_droop'" in problems_of(resolved, {"ibr_defaults.p_droop": 1e-4})
    assert {i.p_droop for i in load_scenario(resolved, {"ibr.*.p_droop": 1e-4}).ibrs} == {1e-4}


def test_both_written_forms_load_back_equal_from_another_folder(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/s.toml").write_text(EVERYTHING)
    scenario = load_scenario(tmp_path / "a/s.toml", {"run.duration": "inf"})
    assert scenario.ibrs[3].controller == f"{tmp_path}/a/code/mine.py:Mine"
    assert [event.action for event in scenario.events] == ["connect", "set", "apply", "disconnect"]
    (tmp_path / "s.toml").write_text(to_toml(scenario))
    (tmp_path / "s.json").write_text(json.dumps(to_document(scenario), allow_nan=False))
    for source in (tmp_path / "s.toml", tmp_path / "s.json", to_document(scenario), scenario):
        assert load_scenario(source) == scenario


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends_do_not_change_the_result(tmp_path, encoding):
    text = PAPER.replace("load4", "Café nº 4").replace("uF", "µF")
    (tmp_path / "s.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    scenario = load_scenario(tmp_path / "s.toml")
    assert scenario == load_scenario(tomllib.loads(text))
    assert ("Windows-1252" in "".join(scenario.warnings)) == (encoding == "cp1252")


def test_names_that_look_alike_are_one_name():
    decomposed = unicodedata.normalize("NFD", "Café\u00a04 ")
    text = PAPER.replace('name = "load4"', f'name = "{decomposed}"').replace("load4", "Café 4")
    assert load_scenario(tomllib.loads(text)).loads[3].name == "Café 4"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"line.line1.inductanse": 1}, "line.line1.inductanse: unknown key"),
        ({"run.sead": 1}, "run.sead: unknown key; did you mean 'seed'"),
        ({"run.frequency": 1}, r"belongs in \[grid\]"),
        ({"duration": 1}, "did you mean 'run.duration'"),
        ({"load.lod4.p": 1}, "did you mean 'load4'"),
        ({"event.0.at": 1}, "numbered from 1"),
        ({"line.line1.inductance": "-1 mH"}, "line.line1.inductance: must be at least 0"),
        ({"line.line1.inductance": "inf"}, "must be finite"),
        ({"line.line1.inductance": 0, "line.line1.resistance": 0}, "above 0"),
        ({"line.line1.to": "bus1"}, "both ends"),
        ({"load.load1.name": "ibr1"}, r"duplicate name; an earlier \[\[ibr\]\]"),
        ({"load.load1.name": "a\x1b[2Jb"}, r"U\+001B"),
        ({"load.load1.name": "x" * 101}, "limit of 100"),
        ({"load.load1.name": " "}, "empty"),
        ({"load.load1.bus": "Bus1"}, "no IBR can feed bus 'Bus1'.*did you mean 'bus1'"),
        ({"load.load1.p": -1}, "at least 0"),
        ({"load.load1.connected": "perhaps"}, "true or false"),
        ({"load.load1.phases": "a"}, "'abc', 'ab', 'bc' or 'ca'"),
        ({"load.load1.phases": "ab", "load.load1.model": "power"}, "must be an impedance"),
        ({"load.ramp.phases": "ab"}, "cannot have a profile"),
        ({"load.load1.phases": "ab", "load.load1.p": 0, "load.load1.q": -1}, "needs p above 0"),
        ({"fault.short.resistance": 0}, "above 0"),
        ({"event.1.connect": "load 4"}, "event.1.connect: no element.*did you mean 'load4'"),
        ({"event.1.connect": "short"}, "takes apply or clear"),
        ({"event.1.disconnect": "load1"}, "exactly one"),
        ({"event.1.p_setpoint": 1}, "goes with set"),
        ({"ibr.ibr1.controller": "droop_mcp"}, "did you mean 'droop_mpc'"),
        ({"ibr.ibr1.controller": "mine.py"}, "file.py:Class"),
        ({"ibr.ibr1.options.gain": "nan"}, "finite numbers"),
        ({"ibr.ibr1.link_delay": "60 ms", "ibr.ibr1.link_jitter": "40 ms"}, "4000 samples"),
        ({"ibr_defaults.adc_bits": 12}, "adc_current_range: must be finite"),
        ({"ibr_defaults.options.table": "x" * 10**6}, "options together exceed the limit"),
        ({"run.delay_samples": 17}, "at most 16"),
        ({"run.delay_samples": 1.5}, "integer"),
        ({"run.delay_samples": True}, "whole number"),
        ({"run.duration": "1 us"}, "shorter than one sample"),
        ({"run.sample_time": 25}, "is its unit missing"),
    ],
)
def test_each_error_names_its_key_and_cause(overrides, message):
    assert re.search(message, problems_of(EVERYTHING, overrides))


def test_all_of_a_files_errors_come_at_once_and_once_each(tmp_path):
    text = PAPER.replace("dc_voltage", "dc_voltge").replace('"3.5 mH"', "nan")
    text = text.replace('"3 kW"', '"3,000 W"').replace('disconnect = "load4"', 'disconnect = "x"')
    (tmp_path / "s.toml").write_text(text)
    lines = problems_of(tmp_path / "s.toml").splitlines()[1:]
    assert [line.strip().split(": ")[:2] for line in lines] == [
        [f"{tmp_path}/s.toml", key]
        for key in (
            "ibr_defaults.dc_voltge",
            "ibr_defaults.filter_inductance",
            "load.load3.p",
            "event.2.disconnect",
        )
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PAPER.replace('"3.5 mH"', "3.5 mH").encode(), 'line 18.*need quotes.*"3.5 mH"'),
        (PAPER.replace('"3.5 mH"', "“3.5 mH”").encode(), "straight quotes"),
        (PAPER.replace("format = 1", "format = 2").encode(), "newer.*upgrade"),
        (b"[ibr]\nname = 'a'", r"head each one \[\[ibr\]\]"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"\x89PNG\x81\0\0\0\1", "is not text"),
        (b"", "is empty"),
        (b"#" * (MAX_FILE_BYTES + 1), "limit of 16 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_scenario_says_why(tmp_path, content, message):
    (tmp_path / "s.toml").write_bytes(content)
    assert re.search(message, problems_of(tmp_path / "s.toml"))


def test_the_most_ibrs_load_and_one_more_is_refused():
    document = tomllib.loads(PAPER)
    document["ibr"] = [{"name": f"ibr{n}", "bus": "bus1"} for n in range(MAX_IBRS)]
    assert len(load_scenario(document).ibrs) == MAX_IBRS >= 1000
    document["ibr"].append({})
    assert f"limit of {MAX_IBRS}" in problems_of(document)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"grid.phase_voltage_rms": 400}, "dc_voltage.*line-to-line.*231 V"),
        ({"run.sample_time": "200 us"}, "run.sample_time: 200 us is long"),
        ({"ibr.ibr2.filter_inductance": 3.5}, "ibr.ibr2.*lack its unit"),
        ({"ibr.ibr2.frequency_setpoint": 60}, "far from the grid's 50 Hz"),
        ({"event.1.at": "1.00001"}, "off the sample grid: 1.00001 s moves to 1 s"),
        ({"run.duration": 0.5}, r"^run.duration: 2 events at or after the end \(0.5 s\)"),
        ({"ibr.ibr2.bus": "bus1"}, "ibr1.*ibr2.*coupling_inductance"),
        ({"load.load4.connected": True}, "changes nothing.*connect 'load4' at 1 s"),
    ],
)
def test_each_likely_slip_is_one_warning(overrides, message):
    (warning,) = load_scenario(None, overrides).warnings
    assert re.search(message, warning)


def test_a_file_wins_over_a_case_of_its_name_and_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("three_ibr").write_text(PAPER.replace('"4 s"', '"5 s"'))
    Path("pogaku").mkdir()
    assert load_scenario("three_ibr").run.duration == 5
    assert load_scenario().run.duration == 4
    assert load_scenario("pogaku").ibrs[0].dc_voltage == 700
    assert "did you mean 'pogaku'" in problems_of(Path("pogacu"))


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.sampled_from([(t, k) for t in KEYS for k in (*KEYS[t], None)]), anything)
def test_any_value_anywhere_is_refused_or_survives_a_round_trip(place, value):
    document, (table, key) = tomllib.loads(EVERYTHING), place
    document["source"] = [{"name": "mains", "bus": "mv", "inductance": 0.1}]
    windings = {"from": "mv", "to": "bus1", "from_voltage": 11e3, "to_voltage": 381}
    document["transformer"] = [{"name": "t", "leakage": 0.04, "rated_power": 1e5, **windings}]
    if key is None:
        document[table] = value
    else:
        (document[table][0] if isinstance(document[table], list) else document[table])[key] = value
    try:
        scenario = load_scenario(document)
    except ScenarioError as error:
        assert all(line.isprintable() for line in str(error).split("\n"))
    else:
        assert load_scenario(tomllib.loads(to_toml(scenario))) == scenario


def test_imports_stay_light():
    script = (
        "import sys, droopline.scenario.model; assert 'pydantic' not in sys.modules;"
        "droopline.scenario.load_scenario(); assert 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)
