"""Each built-in outer loop against its equations, its averaged model and a fault."""

import math

import numpy as np
import pytest
from scipy.optimize import least_squares
from support import IBRS, PHASOR_TABLE, paper_case

import droopline
from droopline.scenario import load_scenario
from droopline.scenario.loops import LOOPS
from droopline.studies.forming.rigs import DEFAULT_UNIT
from droopline.studies.stability.study import study

OUTER = list(LOOPS["outer_loop"])
QUIET = {"ibr.*.inner_loop": "modulated_mpc", "ibr.*.control_period": 4}  # no wandering power


@pytest.fixture
def simulate(tmp_path):
    return lambda case, overrides: droopline.run(
        case, overrides=overrides, out=tmp_path / "run", force=True, in_process=True, report=False
    )


def on_three(law):
    if law == "grid_following":
        return {"ibr.ibr2.outer_loop": law, "ibr.ibr2.p_setpoint": 2000, "ibr.ibr2.q_setpoint": 300}
    return {"ibr.*.outer_loop": law}


def settled(run):
    return run.summary["intervals"][-1]["ibrs"]


def island(case, overrides):
    return study(load_scenario(case, overrides)).document["intervals"][0]["islands"][0]


def beside_a_source(ratio, duration, events, **tables):
    source = {"name": "grid", "bus": "bus", "rated_power": 1e4, "x_over_r": 6}
    return DEFAULT_UNIT | {
        "run": {"duration": duration, "sample_time": 25e-6, "start": "steady"},
        "source": [source | {"short_circuit_ratio": ratio}],
        "event": events,
        **tables,
    }


@pytest.mark.parametrize("law", ["vsm", "dvoc"])
def test_it_settles_at_the_droops_frequency(simulate, law):
    for name, found in settled(simulate(paper_case(1), on_three(law))).items():
        assert found["frequency_hz"] == pytest.approx(
            PHASOR_TABLE[0][name]["frequency_hz"], abs=2e-4
        )


def test_resistive_droop_pairs_voltage_with_p_and_frequency_with_q(simulate):
    for found in settled(simulate(paper_case(1), on_three("resistive_droop"))).values():
        assert found["v_peak"] == pytest.approx(220 * 2**0.5 - 4e-3 * found["p_w"], abs=0.1)
        assert found["frequency_hz"] == pytest.approx(
            50 + 6e-5 * found["q_var"] / math.tau, abs=2e-4
        )


def test_washout_restores_the_frequency_at_its_rate(simulate):
    run = simulate(paper_case(1), on_three("washout") | QUIET | {"ibr.*.options.residual_droop": 0})
    early, late = 50 - run["ibr2.frequency"][[16_000, 36_000]]
    assert late / early == pytest.approx(math.exp(-2 * 0.5), rel=0.05)


def test_a_vsms_inertia_sets_its_first_rate_of_change_of_frequency(simulate):
    load = {"name": "load", "bus": "bus", "p": 5000, "connected": False}
    case = DEFAULT_UNIT | {"load": [load], "event": [{"at": 0.1, "connect": "load"}]}
    keys = {"ibr.*.outer_loop": "vsm", "ibr.*.options.time_constant": 2, "run.duration": 0.3}
    run = simulate(case, keys | {"ibr.*.record_signals": True})
    fall = math.tau * (run["unit.frequency_ref"][6000] - run["unit.frequency_ref"][10_000]) / 0.1
    assert fall == pytest.approx(run["unit.p"][8000] * 1.26e-3 / 2 * math.exp(-0.1 / 2), rel=0.02)


@pytest.mark.parametrize("inner", [*LOOPS["inner_loop"], "lan"])
@pytest.mark.parametrize("law", OUTER[1:])
def test_it_starts_black_with_every_inner_loop(simulate, law, inner):
    case = "three_ibr_lan" if inner == "lan" else "three_ibr"
    keys = on_three(law) | {"run.duration": 0.8 if law == "grid_following" else 0.4}
    keys |= {} if inner == "lan" else {"ibr.*.inner_loop": inner}
    found = settled(simulate(case, keys))
    for each in found.values():
        # The sampled carrier of pi_pwm has 8 samples to a period here.
        assert each["thd_percent"] < (2.5 if inner == "pi_pwm" else 1.2)
        assert each["v_peak"] == pytest.approx(306, abs=12)
    if law == "grid_following":
        assert (found["ibr2"]["p_w"], found["ibr2"]["q_var"]) == pytest.approx((2000, 300), abs=100)


def test_all_run_side_by_side_and_stay_at_their_predicted_steady_state(simulate):
    case = paper_case(0.2)
    case["ibr"] = [
        {"name": law, "bus": f"bus{n}", "outer_loop": law} for n, law in enumerate(OUTER)
    ]
    case["line"] = [
        case["line"][0] | {"name": f"line{n}", "from": f"bus{n - 1}", "to": f"bus{n}"}
        for n in range(1, len(OUTER))
    ]
    keys = QUIET | {"run.start": "steady", "ibr.grid_following.p_setpoint": 1000}
    predicted, run = island(case, keys), simulate(case, keys)
    assert predicted["verdict"] == "stable"
    for law in OUTER:
        for channel, key in ("p", "p_w"), ("q", "q_var"):
            assert np.nanmax(abs(run[f"{law}.{channel}"] - predicted["ibrs"][law][key])) < 25


@pytest.mark.parametrize("law", OUTER[1:])
def test_it_joins_a_live_bus_gently(simulate, law):
    case = paper_case(0.4, [{"at": 0.1, "connect": "ibr2"}])
    run = simulate(case, on_three(law) | QUIET | {"ibr.ibr2.connected": False})
    assert max(abs(run[f"ibr2.i_{phase}"][4800:]).max() for phase in "abc") < 15
    assert settled(run)["ibr2"]["p_w"] > 500


RINGING = {  # keys that leave one swing lightly damped
    "vsm": {"options.time_constant": 0.2},
    "dvoc": {"options.line_angle": 20, "q_droop": 0.01},
    "resistive_droop": {"power_filter": 6, "q_droop": 0.01},
    "washout": {"power_filter": 6},
    "grid_following": {"options.pll_kp": 8, "options.pll_ki": 600},
}


@pytest.mark.parametrize("law", OUTER[1:])
def test_a_switching_run_rings_down_in_a_predicted_mode(simulate, law):
    case = beside_a_source(3, 1, [{"at": 0.02, "set": "grid", "phase": 2}])
    keys = {"outer_loop": law, "p_setpoint": 3000, "record_signals": True} | RINGING[law]
    keys = QUIET | {f"ibr.*.{key}": value for key, value in keys.items()}
    hertz = simulate(case, keys)["unit.frequency_ref"][4000:].reshape(-1, 800).mean(axis=1) - 50
    time = 0.02 * np.arange(len(hertz))

    def unexplained(pole):
        wave = np.exp(complex(*pole) * time)
        basis = np.column_stack([wave.real, wave.imag, np.vander(time, 4)])
        return (hertz - basis @ np.linalg.lstsq(basis, hertz)[0]) / hertz.std()

    found = complex(*least_squares(unexplained, [-3, abs(np.fft.rfft(hertz)).argmax() * 7 + 3]).x)
    modes = island(case, keys)["modes"]
    poles = np.array([complex(m["real_per_s"], math.tau * m["frequency_hz"]) for m in modes])
    assert abs(found.imag) > 5
    assert min(abs(poles - complex(found.real, abs(found.imag)))) < 0.05 * abs(found)


def test_what_cannot_be_predicted_of_grid_following_is_said():
    assert (
        "nothing forms" in island(paper_case(1), {"ibr.*.outer_loop": "grid_following"})["notes"][0]
    )
    unbalanced = on_three("grid_following") | {"load.load1.phases": "ab", "run.start": "steady"}
    assert "under unbalance" in island(paper_case(1), unbalanced)["notes"][0]


def test_dvoc_needs_a_p_droop():
    with pytest.raises(droopline.ScenarioError, match="p_droop: must be above 0 with dvoc"):
        load_scenario(None, {"ibr.*.outer_loop": "dvoc", "ibr.*.p_droop": 0})


def in_step(law):
    return {"ibr.*.resync_rate": 10} if law == "droop" else {}


@pytest.mark.parametrize("law", OUTER)
def test_it_rides_through_the_fault_case(simulate, law):
    run = simulate("fault", on_three(law) | in_step(law) | {"run.duration": 1.2})
    for name in IBRS:
        assert abs(run[f"{name}.i_a"]).max() < 33
        power = run[f"{name}.p"]
        assert np.nanmax(abs(power[40_000:] - power[31_000])) < 600


def after_a_fault_beside_a_stiff_source(simulate, keys):
    """How far the power is from where it was, from 0.1 s after the fault."""
    fault = {"name": "short", "bus": "bus", "resistance": 0.1, "opening": "current_zero"}
    events = [{"at": 0.05, "apply": "short"}, {"at": 0.3, "clear": "short"}]
    run = simulate(
        beside_a_source(20, 0.6, events, fault=[fault]), keys | {"ibr.*.p_setpoint": 8e3}
    )
    return np.nanmax(abs(run["unit.p"][17_000:] - run["unit.p"][1400]))


@pytest.mark.parametrize("law", OUTER)
def test_it_stays_in_step_beside_a_stiff_source(simulate, law):
    keys = {"ibr.*.outer_loop": law} | in_step(law)
    assert after_a_fault_beside_a_stiff_source(simulate, keys) < 1000


def test_without_resync_rate_it_falls_out_of_step(simulate):
    assert after_a_fault_beside_a_stiff_source(simulate, {}) > 8000
