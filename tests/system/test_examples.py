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
IN_C = {"ibr.*.controller": f"{ROOT}/examples/my_controller.c"}


def using(key):
    return {f"ibr.*.{key}": f"{ROOT}/examples/{EXAMPLES[key]}"}


def summary(case, folder, overrides=None, **options):
    options |= {"in_process": True, "report": False, "force": True, "out": folder}
    return droopline.run(case, overrides=overrides, **options).summary


def test_the_vsm_is_short_and_as_clean_as_the_built_in_law(tmp_path):
    assert len((ROOT / "examples/vsm.py").read_text().splitlines()) < 25
    result = summary("three_ibr", tmp_path, using("outer_loop"))
    assert_paper_result(result)
    figures = [ibr for interval in result["intervals"] for ibr in interval["ibrs"].values()]
    assert max(ibr["i_peak_a"] for ibr in figures) < 10 and not result["warnings"]


def last_figures(case, folder, overrides, duration):
    return summary(case, folder, overrides, duration=duration)["intervals"][-1]["ibrs"]


def assert_same_level(example, own, volts):
    for name, figures in example.items():
        assert figures["v_peak"] == pytest.approx(own[name]["v_peak"], rel=volts)
    total, wanted = (sum(ibr["p_w"] for ibr in each.values()) for each in (example, own))
    assert total == pytest.approx(wanted, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("key", EXAMPLES)
@pytest.mark.parametrize("case", bundled_cases())
def test_it_does_as_well_as_the_cases_own_law(tmp_path, case, key):
    duration = min(0.4, 20_000 * load_scenario(case).run.sample_time)
    keys = using(key)
    own, example = (last_figures(case, tmp_path, each, duration) for each in (None, keys))
    assert_same_level(example, own, volts=0.01)
    if case in ("modulated_10khz", "pi_pwm_10khz") and key != "outer_loop":
        # These switch on samples, so their ripple is that of FCS-MPC and not of a modulator.
        own = last_figures(case, tmp_path, {"ibr.*.inner_loop": "mpc"}, duration)
    for name, figures in example.items():
        assert figures["thd_percent"] < 1.5 * own[name]["thd_percent"]
        assert figures["i_peak_a"] < 1.5 * own[name]["i_peak_a"]


@pytest.mark.slow
@pytest.mark.parametrize("case", bundled_cases())
def test_the_example_in_c_holds_each_case(tmp_path, case):
    """For longer, as its damping takes a second to give back the voltage that it costs."""
    run = load_scenario(case).run
    duration = min(run.duration, 1.6, 100_000 * run.sample_time)
    # It has no virtual impedance, which these two add to the network of `three_ibr`.
    peer = "three_ibr" if case in ("sampled_10khz", "three_ibr_lan") else case
    own = last_figures(peer, tmp_path, None, duration)
    example = last_figures(case, tmp_path, IN_C, duration)
    assert_same_level(example, own, volts=0.02)
    for name, figures in example.items():
        # It does not allow for the rectifier case's dead time.
        assert figures["thd_percent"] < (3 if case == "rectifier" else 0.5)
        assert figures["i_peak_a"] < 1.5 * own[name]["i_peak_a"]


def test_the_example_in_c_refuses_a_lag_that_it_cannot_damp(tmp_path):
    with pytest.raises(RuntimeError, match="the delay and half the control period must be under"):
        summary("three_ibr_lan", tmp_path, IN_C | {"run.delay_samples": 12})
