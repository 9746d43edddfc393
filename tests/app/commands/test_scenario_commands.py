import json
import subprocess
import sys

import pytest

from droopline.scenario import load_scenario
from droopline.scenario.bundled import bundled_case, bundled_cases

PAPER = bundled_case("three_ibr").read_text()


@pytest.fixture
def command(tmp_path):
    def run(*arguments):
        line = [sys.executable, "-m", "droopline", *arguments]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=60)

    return run


def test_check_prints_json_alone_on_stdout(command, tmp_path):
    (tmp_path / "s.toml").write_text(PAPER.replace('"4 s"', '"2 s"'))
    done = command("check", "s.toml", "--json")
    assert done.returncode == 0
    assert json.loads(done.stdout)["ibr"][0]["filter_inductance"] == 0.0035
    assert done.stderr.startswith("warning: s.toml: run.duration")


def test_check_exits_2_with_file_key_and_cause(command, tmp_path):
    (tmp_path / "s.toml").write_text(PAPER.replace("3.5 mH", "3.5 mF"))
    done = command("check", "s.toml")
    assert (done.returncode, done.stdout) == (2, "")
    assert "s.toml: ibr_defaults.filter_inductance: the unit must be H" in done.stderr


def test_check_looks_for_a_controllers_file_and_runs_none_of_it(command, tmp_path):
    text = PAPER.replace('name = "ibr1"', 'name = "ibr1"\ncontroller = "mine.py:Mine"')
    text = text.replace('name = "ibr2"', 'name = "ibr2"\ncontroller = "mine:Mine"')
    (tmp_path / "s.toml").write_text(text)
    done = command("check", "s.toml")
    assert done.returncode == 2 and "mine.py' does not exist" in done.stderr
    (tmp_path / "mine.py").write_text("open('ran', 'w')")
    assert command("check", "s.toml").returncode == 0
    assert not (tmp_path / "ran").exists()


def test_cases_lists_prints_and_copies_without_overwriting(command, tmp_path):
    listing = dict(line.split(maxsplit=1) for line in command("cases").stdout.splitlines())
    assert listing == {name: load_scenario(name).title for name in bundled_cases()}
    assert command("cases", "three_ibr").stdout == PAPER
    assert command("cases", "three_ibr", "mine.toml").returncode == 0
    assert command("cases", "pogaku", "mine.toml").returncode == 2
    assert (tmp_path / "mine.toml").read_text() == PAPER


def test_import_writes_a_scenario_and_names_what_it_leaves(command, tmp_path):
    def frame(*rows):
        content = {"columns": list(rows[0]), "index": list(range(len(rows)))}
        content["data"] = [list(row.values()) for row in rows]
        return {"_class": "DataFrame", "_object": json.dumps(content)}

    # pandapower would import this module, which `python -m` finds in the working folder.
    (tmp_path / "planted.py").write_text("open('ran', 'w')")
    planted = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    tables = {
        "bus": frame({"name": "Shed\n[run]", "vn_kv": 0.4}),
        "sgen": frame({"name": "roof\n[grid]", "bus": 0, "p_mw": 0.01}),
        "controller": frame({"object": planted}),
        "extra": planted,
    }
    (tmp_path / "net.json").write_text(json.dumps({"_class": "pandapowerNet", "_object": tables}))
    done = command("import", "net.json", "--ibr", "0=20 kVA", "--out", "s.toml")
    assert done.returncode == 0 and "sgen 'roof [grid]'" in done.stderr
    assert load_scenario(tmp_path / "s.toml").buses == ["Shed [run]"]
    assert not (tmp_path / "ran").exists()
    again = command("import", "net.json", "--ibr", "0", "--out", "s.toml")
    assert again.returncode == 2 and "20 kVA" in (tmp_path / "s.toml").read_text()
