"""`droopline bench` reports what it should. How fast things are is for benchmarks/."""

import json
import tomllib

import pytest

from droopline.scenario import load_scenario
from droopline.studies.bench.advice import advise
from droopline.studies.bench.display import keys_to_paste
from droopline.studies.bench.measure import _shortest_sample_time


def result_of(process):
    process.ends_with(0)
    return json.JSONDecoder().raw_decode(process.output[process.output.index("{") :])[0]


@pytest.mark.slow
def test_every_set_up_is_measured_beside_the_floor(spawn, tmp_path):
    result = result_of(spawn("bench", "--nodes", "2", "--seconds", "0.05", "--json"))
    assert [(row["transport"], row["link"], row["nodes"]) for row in result["rows"]] == [
        (transport, link, 2)
        for transport in ("ipc", "tcp")
        for link in ("floor", "direct", "pyzmq")
    ]
    for row in result["rows"]:
        timing = row["back_to_back"]
        assert 0 < timing["p50_us"] <= timing["p99_us"] <= timing["max_us"]
        assert row["paced"]["period_us"] >= min(2e6 / timing["steps_per_second"], 700_000)
    assert (result["control_period"]["nodes"], result["control_period"]["plans"]) == (2, True)
    assert not list(tmp_path.glob("*.png"))


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--plans"]])
def test_a_node_started_elsewhere_is_no_faster_than_it_computes(flags, spawn, tmp_path):
    source = "import time, droopline\nclass Slow(droopline.Controller):\n    def step(self, m):\n"
    (tmp_path / "slow.py").write_text(source + "        time.sleep(0.002)\n        return 0\n")
    bench = spawn(
        "bench", "--external", "mine", "--bind", "127.0.0.1:0", "--seconds", "0.2", *flags
    )
    address = bench.expect(r"--broker (\S+)")[1]
    spawn("node", "mine", "--broker", address, "--controller", "slow.py:Slow").ends_with(0)
    bench.ends_with(0)
    assert int(bench.expect(r"external +(\d+)")[1]) <= 500
    assert int(bench.expect(r"Shortest sample time held.*: (\d+) µs")[1]) >= 2000
    delay = bench.expect(r"delay_samples = (\d+)|No control period")[1]
    assert delay is None or int(delay) >= 100  # a busy host may hold none
    assert (tmp_path / "bench.png").read_bytes().startswith(b"\x89PNG")


def test_the_shortest_sample_time_is_the_first_that_holds():
    row = {"transport": "ipc", "link": "direct", "nodes": 3}
    row["back_to_back"] = {"steps_per_second": 50_000}
    found = _shortest_sample_time(row, lambda seconds, period: {"replies": 9, "p99_us": 45}, 1)
    assert found["period_us"] == 50
    found = _shortest_sample_time(row, lambda seconds, period: {"replies": 0, "p99_us": None}, 1)
    assert found["period_us"] is None


@pytest.mark.parametrize(
    ("rate", "p99_us", "period", "delay"),
    [(1e5, 15, 1, 1), (1e5, 130, 8, 7), (4500, 30, 12, 2), (500, 5100, 256, 255)],
)
def test_the_advised_keys_cover_the_round_trip_and_can_be_pasted(rate, p99_us, period, delay):
    timing = {"steps_per_second": rate, "replies": 900, "p99_us": p99_us}
    text = keys_to_paste({"control_period": advise(lambda *_: timing, 1, plans=True)})
    keys = tomllib.loads(text)["ibr_defaults"]
    scenario = load_scenario(None, {f"ibr.*.{key}": value for key, value in keys.items()})
    ibr = scenario.ibrs[0]
    assert (scenario.step_at(ibr.control_period), ibr.delay_samples) == (period, delay)


@pytest.mark.parametrize(("replies", "p99_us"), [(0, None), (900, 5200)])
def test_no_keys_are_advised_for_a_link_that_holds_none(replies, p99_us):
    timing = {"steps_per_second": 1e4, "replies": replies, "p99_us": p99_us}
    text = keys_to_paste({"control_period": advise(lambda *_: timing, 1, plans=True)})
    assert "No control period" in text
    assert not tomllib.loads(text)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words", [["--nodes", "0"], ["--seconds", "nan"], ["--out", "plot.doc"], ["--out", "kept.png"]]
)
def test_bad_options_are_refused_before_measuring(words, spawn, tmp_path):
    (tmp_path / "kept.png").touch()
    spawn("bench", *words).ends_with(2, words[1])
