"""The switching check, remedies and limits."""

import pytest
from support import paper_case
from support.verdicts import examine, is_lost, simulate

import droopline


@pytest.mark.parametrize(
    ("overrides", "linear", "words"),
    [
        ({"run.delay_samples": 4}, "stable", "is distorted"),
        ({"ibr.*.link_delay": 5e-5}, "fast-unstable", "is distorted"),
        ({"ibr.*.p_droop": 1.1e-4}, "unstable", "mode of the droop"),
    ],
)
def test_a_lost_run_is_called_unstable_and_the_remedy_cures_it(tmp_path, overrides, linear, words):
    found = droopline.stability(paper_case(2), overrides=overrides)
    assert (found.verdict, found["linear_verdict"]) == ("unstable", linear)
    assert repr(found).startswith("Verdict: unstable")
    assert words in " ".join(repr(found).split())
    assert is_lost(simulate(paper_case(2), overrides, tmp_path / "given"))
    assert not is_lost(simulate(paper_case(2), overrides | found["remedy"], tmp_path / "cured"))


def test_a_fast_mode_that_is_only_ripple_is_stable():
    quick = {"ibr.*.delay_compensation": False, "run.sample_time": 10e-6}
    found = droopline.stability(paper_case(1), overrides=quick)
    assert (found.verdict, found["linear_verdict"]) == ("stable", "fast-unstable")
    assert found["remedy"] is None


def test_a_trip_fails_the_check():
    found = droopline.stability(paper_case(1), overrides={"ibr.*.trip_current": 7.5})
    assert (found.verdict, found["linear_verdict"]) == ("unstable", "stable")
    assert "trip" in found["intervals"][0]["islands"][0]["switching"]["trouble"]


def test_a_verdict_without_a_check_says_so(monkeypatch):
    assert "Not all of it" in repr(droopline.stability(paper_case(1), check=False))
    monkeypatch.setattr("droopline.studies.stability.switching.MOST_WORK", 1)
    assert "would take too long" in repr(droopline.stability(paper_case(1)))


@pytest.mark.parametrize(
    ("key", "side", "inside", "outside"),
    [("p_droop", "above", 0.99, 1.01), ("ibr.*.voltage_kp", "below", 1.01, 0.99)],
)
def test_the_verdict_changes_at_the_limit(key, side, inside, outside):
    limit = droopline.stability(paper_case(1), limit=key, check=False)["limit"]
    for factor, verdict in (inside, "stable"), (outside, "unstable"):
        change = {limit["key"]: factor * limit[side]["value"]}
        assert examine(paper_case(1), change)["verdict"] == verdict


@pytest.mark.parametrize("key", ["p_drop", "predictor", "virtual_resistance", "ibr.no.p_droop", ""])
def test_a_key_that_cannot_be_scaled_is_refused(key):
    with pytest.raises(ValueError, match="--limit"):
        droopline.stability(paper_case(1), limit=key)


def test_the_command_draws_the_root_locus(spawn, tmp_path):
    process = spawn("stability", "--duration", "0.5", "--limit", "p_droop", "--no-check")
    process.ends_with(0, "becomes unstable at 8.7")
    assert (tmp_path / "stability" / "locus.png").read_bytes().startswith(b"\x89PNG")
