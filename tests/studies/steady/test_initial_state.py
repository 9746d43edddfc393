"""A start at the steady state, against the end of a black start."""

import numpy as np
import pytest
from support import PATIENT, paper_case

import droopline
from droopline.plant.replay import replay
from droopline.scenario import load_scenario, to_document

STEADY = {"run.start": "steady"}
DAMPED = {"virtual_inductance": 2e-3, "virtual_resistance": 0.3}


def simulate(case, duration, folder, **overrides):
    settings = {"in_process": True, "report": False, "overrides": overrides}
    return droopline.run(case, duration=duration, out=folder, **settings)


def figures(run, start, end):
    """Rows of P, Q, V and f, with a column for each IBR."""
    rows, columns = (run.time >= start) & (run.time < end), []
    for ibr in run.scenario.ibrs:
        v, i = (
            a + 1j * (b - c) / np.sqrt(3)
            for kind in ("v", "io")
            for a, b, c in [[run[f"{ibr.name}.{kind}_{p}"][rows].astype(float) for p in "abc"]]
        )
        power, angle = (1.5 * v * i.conj()).mean(), np.unwrap(np.angle(v))
        half = len(angle) // 2  # whole periods of an unbalance's ripple
        turned = (angle[half : 2 * half] - angle[:half]).mean()
        hertz = turned / (2 * np.pi * half * run.scenario.run.sample_time)
        columns.append([power.real, power.imag, abs(v).mean(), hertz])
    return np.array(columns).T


def bundled(name):
    return to_document(load_scenario(name)) | {"event": []}


def varied(load=(), ibr=(), events=(), **tables):
    case = paper_case(1, list(events))
    case["load"][2] |= dict(load)
    case["ibr_defaults"] |= DAMPED | dict(ibr)
    return case | tables


MAINS = {"name": "mains", "bus": "bus1", "resistance": 0.5, "inductance": 5e-3, "phase": 40}
LINK = {"dc_capacitance": 5e-3, "dc_resistance": 10}
RECTIFIER = {
    "name": "r",
    "bus": "bus1",
    "model": "rectifier",
    "dc_resistance": 100,
    "inductance": 2e-3,
}
CASES = {
    **{
        name: bundled(name)
        for name in ("three_ibr", "three_ibr_lan", "pi_pwm_10khz", "modulated_10khz", "pogaku")
    },
    "unbalanced": varied({"phases": "bc"}),
    "constant power": varied({"model": "power"}),
    "generation": varied({"model": "power", "p": -1000}),
    "profile": varied({"profile": [[0, 2000, 500], [5, 2000, 500]]}),
    "islands": varied(events=[{"at": 0, "disconnect": "line2"}, {"at": 0, "connect": "load4"}]),
    "unbalanced beside a source": varied(
        {"phases": "bc", "p": 1000}, {"p_setpoint": 2500}, source=[MAINS]
    ),
    "transformers": bundled("cigre_lv_grid"),
    "DC link, dead time and damping": varied(
        ibr=LINK | {"dead_time": 1e-6, "damping_resistance": 0.2}
    ),
    "no delay": varied(ibr={"delay_samples": 0}),
}
CASES["sparse solver"] = varied({"phases": "bc"})
CASES["sparse solver"]["run"]["solver"] = "sparse"


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_first_cycles_equal_the_end_of_a_black_start(name, tmp_path):
    end = 5 if name == "unbalanced beside a source" else 1.2  # a weak grid takes its share slowly
    settled = figures(simulate(CASES[name], end, tmp_path / "black"), end - 0.1, end)
    run = simulate(CASES[name], 0.06, tmp_path / "steady", **STEADY)
    power = 0.03 * np.hypot(*settled[:2]).max()  # switching alone moves a cycle's by half of that
    for start in 0, 0.02, 0.04:
        errors = abs(figures(run, start, start + 0.02) - settled).max(axis=1)
        assert (errors < [power, power, 0.4, 0.01]).all(), (start, errors)
    assert not (np.load(run.folder / "switching.npy") & (8 | 16)).any()  # blocked, or missed
    assert replay(run)[1] == run.summary["digest"]


def test_processes_start_alike_and_a_replay_takes_the_stored_state(tmp_path):
    case = varied({"model": "power"})
    settings = {"duration": 0.01, "report": False, "overrides": PATIENT | STEADY}
    run = droopline.run(case, out=tmp_path / "a", **settings)
    assert run.summary["digest"] == simulate(case, 0.01, tmp_path / "b", **STEADY).summary["digest"]
    state = np.load(run.folder / "state.npy")
    np.save(run.folder / "state.npy", np.zeros_like(state))
    with pytest.raises(RuntimeError, match="differs from the recording at step 0"):
        replay(run)
    (run.folder / "state.npy").unlink()
    with pytest.raises(ValueError, match=r"lacks state\.npy"):
        replay(run)


def test_a_dc_link_starts_where_its_load_holds_it(tmp_path):
    black = simulate(varied(ibr=LINK), 1, tmp_path / "black")["ibr1.v_dc"]
    steady = simulate(varied(ibr=LINK), 0.02, tmp_path / "steady", **STEADY)["ibr1.v_dc"]
    assert black[0] - black[-1] > 15
    assert steady == pytest.approx(black[-1], abs=0.3)


class OwnDroop(droopline.OuterLoop):
    def step(self, m):
        return m.omega_set, m.v_set


def test_a_users_loop_starts_where_droop_would_and_is_told_so(tmp_path):
    case = varied()
    case["ibr"][0]["outer_loop"] = OwnDroop
    run = simulate(case, 0.02, tmp_path / "run", **STEADY)
    assert figures(run, 0, 0.02)[2] == pytest.approx(310, abs=3)
    assert any("droop would settle with the keys of ibr1" in w for w in run.summary["warnings"])


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (varied(ibr={"current_limit": 1}), "above its current_limit"),
        (
            varied(source=[MAINS], events=[{"at": 0, "set": "mains", "frequency": 49, "ramp": 1}]),
            "mains is ramped",
        ),
        (varied() | {"load": [RECTIFIER]}, "no model of a rectifier"),
        (varied(ibr={"p_droop": 0}), "nothing sets their shares"),
        (
            varied(fault=[{"name": "f", "bus": "bus1", "resistance": 1, "connected": True}]),
            "a fault is applied",
        ),
    ],
)
def test_no_steady_state_is_refused_with_its_cause(case, cause, tmp_path):
    with pytest.raises(ValueError, match=f"no steady state was found to start at: .*{cause}"):
        simulate(case, 0.01, tmp_path / "run", **STEADY)
