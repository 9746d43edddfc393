"""What a sweep takes for the same sweep, and what for another."""

import shutil

import numpy as np
import pandas
import pytest
from support import ROOT

import droopline
from droopline.scenario import load_scenario
from droopline.studies.sweep.class_digest import class_digest
from droopline.studies.sweep.fingerprint import fingerprint
from droopline.studies.sweep.plan import make_plan

CELL = """
import dataclasses, enum, functools
import numpy as np
import droopline

GAINS, NAMES, UNUSED = np.array([1.0, 2.0]), {"a", "b", "c"}, 10

class Mode(enum.Enum):
    SOFT = 3

@dataclasses.dataclass
class Helper:
    weight: float = 4.0

    @property
    def twice(self):
        return 2 * self.weight + 5

@functools.cache
def scale(x, by=6):
    return x * by

def make(offset):
    class Mine(droopline.Controller):
        limit = 7

        def step(self, m):
            super().step(m)
            return [scale(GAINS[0]) + offset + Helper().twice for _ in NAMES], Mode.SOFT, np.sin
    return Mine

Mine = make(8)
"""


def digest_of(source, name="cell"):
    exec(compile(source, name, "exec"), namespace := {"__name__": "__main__"})
    return class_digest(namespace["Mine"])


def test_a_class_is_the_same_in_another_cell():
    assert digest_of(CELL) == digest_of("\n# again\n" + CELL.replace("10", "11"), "other")


@pytest.mark.parametrize("part", ["2.0", '"c', "= 3", "4.0", "+ 5", "=6", "= 7", "(8", "np.sin"])
def test_any_change_to_what_a_class_uses_is_noticed(part):
    assert digest_of(CELL) != digest_of(CELL.replace(part, part + "1"))


def test_a_folder_of_the_first_release_resumes(tmp_path, capsys):
    out = shutil.copytree(ROOT / "tests" / "data" / "sweep1", tmp_path / "sweep")
    journal, stored = (out / "points.jsonl").read_bytes(), pandas.read_csv(out / "sweep.csv")
    laws = {"ibr.ibr1.controller": ["droop_mpc", "droop_pi_pwm"]}
    table = droopline.sweep("three_ibr", vary=laws, duration=0.1, out=out)
    assert "Resuming: 2 of 2" in capsys.readouterr().err
    assert list(table.outcome) == ["ok", "unsettled"]
    assert (out / "points.jsonl").read_bytes() == journal
    assert pandas.read_csv(out / "sweep.csv")[stored.columns].equals(stored)
    later_key = {"ibr.ibr1.record_signals": True}
    with pytest.raises(ValueError, match="different sweep"):
        droopline.sweep("three_ibr", vary=laws, duration=0.1, out=out, overrides=later_key)


@pytest.mark.parametrize("key", ["controller", "outer_loop", "inner_loop"])
def test_the_file_of_any_law_counts_and_may_lie_above(tmp_path, key):
    file, found = tmp_path / "mine.py", set()
    for text in "GAIN = 1", "GAIN = 2":
        file.write_text(text)
        scenario = load_scenario(None, {f"ibr.ibr1.{key}": f"{file}:Mine"})
        found.add(fingerprint(scenario, class_digest))
    assert len(found) == 2
    assert make_plan([f"ibr.*.{key}=v1/../a.py:A"]).axes[0].values == ("v1/../a.py:A",)
    assert len(make_plan([f"ibr.*.{key}=v1..v2.py:A,b.py:B"]).points) == 2


@pytest.mark.parametrize(
    ("key", "values", "text"),
    [
        ("run.sample_time", [1e-5, "25us"], "10us,25us"),
        ("run.seed", np.arange(2), "0,1"),
        ("ibr.*.current_limit", np.array([20, np.inf]), "20A,none"),
        ("load.load4.connected", (True, np.False_), "true,false"),
        ("ibr.*.options.gain", [1, 2.5, "soft"], "1,2.5,soft"),
    ],
)
def test_a_list_is_the_plan_that_its_text_is(key, values, text):
    assert repr(make_plan([(key, values)])) == repr(make_plan([f"{key}={text}"]))


@pytest.mark.parametrize("values", [3, [], [None], [int], {1, 2}])
def test_what_is_no_list_of_values_is_refused(values):
    with pytest.raises(ValueError, match=r"run\.seed: (give|a value is)"):
        make_plan([("run.seed", values)])
