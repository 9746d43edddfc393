"""Every example controller works on every bundled case."""

import pytest
from support import ROOT, assert_paper_result

import droopline
from droopline.scenario import load_scenario
from droopline.scenario.bundled import bundled_cases

EXAMPLES = {
    "outer_loop": "vsm.py:Vsm",
    "inner_loop": "my_cost.py:LossAware",
    "controller": "my_controller.py:MyDroop",
}


def summary(case, folder, key=None, **options):
    overrides = {f"ibr.*.{key}": f"{ROOT}/examples/{EXAMPLES[key]}"} if key else {}
    options |= {"in_process": True, "report": False, "force": True, "out": folder}
    return droopline.run(case, overrides=overrides, **options).summary


def test_the_vsm_is_short_and_as_clean_as_the_built_in_law(tmp_path):
    assert len((ROOT / "examples/vsm.py").read_text().splitlines()) < 25
    result = summary("three_ibr", tmp_path, "outer_loop")
    assert_paper_result(result)
    figures = [ibr for interval in result["intervals"] for ibr in interval["ibrs"].values()]
    assert max(ibr["i_peak_a"] for ibr in figures) < 10 and not result["warnings"]


# The other two examples switch on samples, so they are no match for a modulator's exact edges.
MODULATED = {"modulated_10khz", "pi_pwm_10khz"}
PAIRS = [(c, k) for c in bundled_cases() for k in (["outer_loop"] if c in MODULATED else EXAMPLES)]
PAIRS.remove(("cigre_lv_grid", "controller"))  # that example does not join a live bus


@pytest.mark.slow
@pytest.mark.parametrize(("case", "key"), PAIRS)
def test_it_does_as_well_as_the_cases_own_law(tmp_path, case, key):
    duration = min(0.4, 20_000 * load_scenario(case).run.sample_time)
    own, example = (
        summary(case, tmp_path, each, duration=duration)["intervals"][-1]["ibrs"]
        for each in (None, key)
    )
    for name, figures in example.items():
        assert figures["v_peak"] == pytest.approx(own[name]["v_peak"], rel=0.01)
        assert figures["thd_percent"] < 1.5 * own[name]["thd_percent"]
        assert figures["i_peak_a"] < 1.5 * own[name]["i_peak_a"]
    total, wanted = (sum(ibr["p_w"] for ibr in each.values()) for each in (example, own))
    assert total == pytest.approx(wanted, rel=0.02)
