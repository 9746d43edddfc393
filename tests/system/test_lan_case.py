"""Planning FCS-MPC keeps the grid clean across a link that is slow and loses plans."""

import pytest

import droopline
from droopline.scenario import load_scenario


def worst(tmp_path, keys, case="three_ibr_lan", **options):
    keys = {f"ibr.*.{name}": value for name, value in keys.items()}
    run = droopline.run(
        case, out=tmp_path, in_process=True, report=False, overrides=keys, **options
    )
    groups = [list(interval["ibrs"].values()) for interval in run.summary["intervals"]]
    figures = {
        name: max(i[name] for g in groups for i in g) for name in ("thd_percent", "i_peak_a")
    }
    shares = [3 * i["p_w"] / sum(each["p_w"] for each in g) for g in groups for i in g]
    return figures | {"sharing": max(abs(share - 1) for share in shares)}, run.summary


@pytest.mark.parametrize("faults", [{}, {"link_loss": 0.1}, {"link_outage_share": 0.05}], ids=str)
def test_it_is_clean_and_shares(tmp_path, faults):
    figures, summary = worst(tmp_path, faults)
    assert figures["thd_percent"] < 1 and figures["i_peak_a"] < 15 and figures["sharing"] < 0.015
    assert not summary["warnings"]


@pytest.mark.parametrize(("real", "model"), [(0.8, 1), (1.2, 1), (1, 0.8), (1, 1.2)])
def test_it_bears_a_filter_that_is_a_fifth_off(tmp_path, real, model):
    keys = {"filter_inductance": 3.5e-3 * real, "filter_capacitance": 50e-6 * real}
    keys |= {"model_inductance": 3.5e-3 * model, "model_capacitance": 50e-6 * model}
    assert worst(tmp_path, keys)[0]["thd_percent"] < 2


@pytest.mark.parametrize(("period", "delay"), [(2, 0), (2, 2), (4, 4), (8, 1), (4, 8), (8, 8)])
def test_the_default_gains_follow_the_period_and_the_delay(tmp_path, period, delay):
    keys = {"control_period": period, "delay_samples": delay}
    figures, _ = worst(tmp_path, keys, "three_ibr", duration=0.9)
    assert figures["thd_percent"] < 1 and figures["i_peak_a"] < 15


@pytest.mark.parametrize("loop", ["mpc", "mine:Cost"])
def test_a_lag_that_is_too_long_warns(loop):
    keys = {"run.delay_samples": 16, "ibr.*.inner_loop": loop}
    (warning,) = load_scenario("three_ibr_lan", keys).warnings
    assert "may not damp the filter" in warning
