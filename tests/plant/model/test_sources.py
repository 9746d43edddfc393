"""Sources and transformers, against ngspice, closed forms and the balance of energy."""

import math
import random
import subprocess
import tomllib

import numpy as np
import pytest
from support import paper_case, require_tools

import droopline
from droopline.plant.model.microgrid import Microgrid
from droopline.plant.replay import replay
from droopline.scenario import ScenarioError, load_scenario, to_toml
from droopline.studies.stability.study import study

SOURCE = {"name": "mains", "bus": "pcc", "resistance": 0.3, "inductance": 2e-3}
TRANSFORMER = {"name": "t", "from": "mv", "to": "pcc", "from_voltage": 11e3, "to_voltage": 400}
TRANSFORMER |= {"resistance": 0.1, "inductance": 1e-3, "phase_shift": 30}


def case(duration=0.04, ibr=(), **tables):
    return {
        "grid": {"line_voltage_rms": 400, "frequency": 50},
        "run": {"duration": duration, "sample_time": 25e-6},
        "ibr_defaults": paper_case(duration, [])["ibr_defaults"] | {"dc_voltage": 700},
        "ibr": [{"name": "g", "bus": "pcc", **dict(ibr)}],
        "source": [SOURCE],
        "load": [{"name": "town", "bus": "pcc", "resistance": 40, "inductance": 0.02}],
    } | tables


def passive(**tables):
    """The times, and a function that gives a signal's three phases, with the IBR out of circuit."""
    grid = Microgrid(scenario := load_scenario(case(ibr={"connected": False}, **tables)))
    rows = grid.drive(np.zeros((scenario.steps, 1), np.uint8)).astype(float)
    time = np.arange(len(rows)) * scenario.run.sample_time
    return time, lambda name: rows[:, grid.signals.channels[f"{name}_a"] :][:, :3].T


@pytest.mark.parametrize("strength", [{}, {"short_circuit_ratio": 3}])
def test_the_sparse_solver_agrees(strength):
    source = SOURCE | {"bus": "mv", "harmonics": [[5, 0.05]], "rated_power": 1e4}
    events = [{"at": 0.01, "set": "mains", "phase": 20, **strength}]
    exact, sparse = (
        passive(
            run={"duration": 0.02, "sample_time": 25e-6, "solver": solver},
            source=[source],
            transformer=[TRANSFORMER],
            event=events,
        )[1]("t.i")
        for solver in ("exact", "sparse")
    )
    assert abs(sparse - exact).max() < 1e-5 * abs(exact).max()


def run(document, tmp_path):
    return droopline.run(document, in_process=True, out=tmp_path / "run", report=False)


def test_a_distorted_source_and_a_delta_star_transformer_match_ngspice(tmp_path):
    require_tools("ngspice")
    source = {"name": "mains", "bus": "mv", "resistance": 30, "inductance": 0.4, "phase": 20}
    source |= {"unbalance": 0.1, "unbalance_angle": 40, "harmonics": [[5, 0.05], [7, 0.03]]}
    events = [
        {"at": 0.005, "connect": "mains"},
        {"at": 0.015, "set": "mains", "frequency": 52, "phase_voltage_rms": 5000, "ramp": 0.01},
        {"at": 0.03, "set": "mains", "phase": 45},
    ]
    time, signal = passive(
        source=[source | {"connected": False}],
        transformer=[TRANSFORMER | {"tap": 1.05}],
        capacitor=[{"name": "c", "bus": "pcc", "capacitance": 30e-6}],
        event=events,
    )
    ramp = "min(max(time-0.015,0),0.01)"
    angle = f"(2*pi*(50*time+100*{ramp}^2+2*max(time-0.025,0))+pi/180*(20+25*u(time-0.03)))"
    peak = f"u(time-0.005)*sqrt(2)*({11e3 / 3**0.5}+{(5000 - 11e3 / 3**0.5) / 0.01}*{ramp})"
    turns, cards = 400 / 11e3 / 1.05 / 3**0.5, ["transformer"]
    for n, (p, after) in enumerate(zip("abc", "bca", strict=True)):
        own = f"({angle}-{n}*2*pi/3)"
        negative = f"0.1*cos({angle}+40*pi/180+{n}*2*pi/3)"
        cards += [
            f"B{p} e{p} 0 V={peak}*(cos({own})+{negative}+0.05*cos(5*{own})+0.03*cos(7*{own}))",
            f"Vs{p} e{p} r{p} 0\nRs{p} r{p} l{p} 30\nLs{p} l{p} mv{p} 0.4",
            # Dyn1: the star winding of the next phase lies across that phase and this one.
            f"E{p} w{after} 0 mv{after} mv{p} {turns}\nF{p} mv{after} mv{p} Vt{after} {turns}",
            f"Vt{p} w{p} x{p} 0\nRt{p} x{p} y{p} 0.1\nLt{p} y{p} pcc{p} 1m",
            f"C{p} pcc{p} 0 30u\nRl{p} pcc{p} z{p} 40\nLl{p} z{p} 0 20m\nRm{p} mv{p} 0 1e8",
        ]
    probes = {"mains.i": "i(Vs{})", "t.i": "i(Vs{})", "t.io": "i(Vt{})", "pcc.v": "v(pcc{})"}
    saved = " ".join(probe.format(p) for probe in probes.values() for p in "abc")
    cards += [".options method=gear\n.tran 1u 0.04 0 1u uic\n.control\nset wr_singlescale\nrun"]
    cards += [f"wrdata out.txt {saved}\nquit\n.endc\n.end\n"]
    (tmp_path / "t.cir").write_text("\n".join(cards))
    subprocess.run(["ngspice", "-b", "t.cir"], cwd=tmp_path, capture_output=True, timeout=60)
    at, *columns = np.loadtxt(tmp_path / "out.txt").T
    for n, name in enumerate(probes):
        theirs = np.array([np.interp(time, at, column) for column in columns[3 * n : 3 * n + 3]])
        error = abs(signal(name) - theirs).max() / abs(theirs).max()
        print(f"{name}: {100 * error:.4f} % of peak")
        assert error < 1e-3


def test_it_starts_settled_and_follows_steps_and_ramps_of_strength():
    source = {"name": "mains", "bus": "pcc", "short_circuit_ratio": 20, "rated_power": 4e3}
    events = [
        {"at": 0.01, "set": "mains", "short_circuit_ratio": 2},
        {"at": 0.04, "set": "mains", "resistance": 1, "inductance": 0.01, "ramp": 0.01},
    ]
    time, signal = passive(duration=0.06, source=[source | {"x_over_r": 6}], event=events)
    unit = 400**2 / 4e3 * (1 + 6j) / 37**0.5
    for steps, z in (slice(400), unit / 20), (slice(1400, 1600), unit / 2), (-1, 1 + math.pi * 1j):
        current = 400 * (2 / 3) ** 0.5 / (z + 40 + 2j * math.pi)
        expected = (current * np.exp(100j * math.pi * time[steps])).real
        assert signal("mains.i")[0, steps] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_energy_balances_on_random_networks(seed):
    pick = random.Random(seed).uniform

    def series():
        return {"resistance": pick(0.2, 1), "inductance": pick(1e-3, 5e-3)}

    volts = {"pcc": 400, "x": 400, "y": 690, "z": 690}
    sources = [
        {"name": f"s{bus}", "bus": bus, "phase": pick(-90, 90), "frequency": pick(48, 52)}
        | {"unbalance": pick(0, 0.2), "harmonics": [[5, pick(0, 0.1)]], **series()}
        for bus in ("x", "z")
    ]
    ties = [{"name": a + b, "from": a, "to": b, **series()} for a, b in (("pcc", "x"), "yz")]
    transformers = [
        {"name": a + b, "from": a, "to": b, "from_voltage": volts[a], "to_voltage": volts[b]}
        | {"tap": pick(0.9, 1.1), "phase_shift": pick(-180, 180), **series()}
        for a, b in (("pcc", "y"), "zx")
    ]
    loads = [
        {"name": "town", "bus": "y", "resistance": pick(10, 50), "inductance": pick(0.01, 0.1)}
    ]
    time, signal = passive(source=sources, line=ties, transformer=transformers, load=loads)
    given = sum((signal(f"s{bus}.v") * signal(f"s{bus}.i")).sum(axis=0) for bus in "xz")
    lost = stored = 0
    for e in sources + ties + transformers + loads:
        squared = (signal(e["name"] + (".io" if e in transformers else ".i")) ** 2).sum(axis=0)
        lost, stored = lost + e["resistance"] * squared, stored + e["inductance"] * squared / 2
    balance = np.trapezoid(given - lost, time) - (stored[-1] - stored[0])
    assert abs(balance) < 1e-5 * np.trapezoid(lost, time)


@pytest.mark.parametrize(("phase", "law"), [(0, "mpc"), (100, "pi_pwm"), (-170, "mpc")])
def test_an_ibr_locks_on_from_the_start_and_then_carries_the_island(phase, law, tmp_path):
    document = case(
        0.4,
        {"inner_loop": law},
        source=[SOURCE | {"bus": "mv", "phase": phase}],
        transformer=[TRANSFORMER],
        event=[{"at": 0.2, "disconnect": "mains"}],
    )
    document["grid"]["line_voltage_rms"] = 11e3
    result = run(document, tmp_path)
    assert result.summary["status"] == "completed"
    assert not [w for w in result.summary["warnings"] if "rating" in w or "rated" in w]
    assert abs(result["g.i_a"][:8000]).max() < 15
    island = result.summary["intervals"][1]["ibrs"]["g"]
    assert island["p_w"] == pytest.approx(
        1.5 * island["v_peak"] ** 2 * 40 / (1600 + 39.5), rel=0.01
    )
    assert island["v_peak"] == pytest.approx(326.6, rel=0.02)
    assert replay(result)[1] == result.summary["digest"]


def test_generation_follows_its_profile_and_stops_on_a_dead_bus():
    pv = {"name": "pv", "bus": "pcc", "model": "power", "profile": [[0, 1e3], [0.1, -3e3]]}
    loads = [pv, {"name": "town", "bus": "pcc", "p": 12e3}]
    _, signal = passive(duration=0.6, load=loads, event=[{"at": 0.3, "disconnect": "mains"}])
    assert (signal("pcc.v") * signal("pv.i")).sum(axis=0)[11_999] == pytest.approx(-3e3, rel=1e-3)
    assert abs(signal("pcc.v")[:, -1]).max() < 1


def test_a_scenario_round_trips_and_the_modes_say_what_they_leave_out():
    events = [
        {"at": 0.01, "set": "mains", "phase": "5 deg", "ramp": "1 ms"},
        {"at": 0.02, "disconnect": "t"},
    ]
    transformer = {k: v for k, v in TRANSFORMER.items() if k not in ("resistance", "inductance")}
    transformer |= {"leakage": "5 %", "rated_power": "16 kVA", "x_over_r": 0.75}
    document = case(
        source=[SOURCE | {"bus": "mv", "unbalance": 0.02}], transformer=[transformer], event=events
    )
    document["grid"]["line_voltage_rms"] = 11e3
    scenario = load_scenario(document)
    assert not scenario.warnings
    assert scenario.transformers[0].resistance == pytest.approx(0.4)
    assert load_scenario(tomllib.loads(to_toml(scenario))) == scenario
    tied, _, alone = (each["islands"][0] for each in study(scenario).document["intervals"])
    assert "leave out an island with a source with unbalance" in tied["notes"][0]
    assert alone["ibrs"]["g"]["p_w"] == pytest.approx(3900, rel=0.02)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"source": [{"name": "s", "bus": "pcc"}]}, "needs a resistance"),
        ({"source": [SOURCE | {"short_circuit_ratio": 3}]}, "not both"),
        ({"source": [SOURCE | {"harmonics": [[3, 0.1]]}]}, "multiple of 3"),
        ({"event": [{"at": 0, "set": "mains", "short_circuit_ratio": 3}]}, "rated_power"),
        ({"event": [{"at": 0, "set": "g", "p_setpoint": 1, "ramp": 1}]}, "only on a source"),
        ({"transformer": [TRANSFORMER, TRANSFORMER | {"name": "u", "to_voltage": 420}]}, "as tap"),
        ({"load": [{"name": "x", "bus": "pcc", "p": -1}]}, 'model = "power"'),
        ({"load": [{"name": "x", "bus": "pcc", "p": 1, "resistance": 1}]}, "not both"),
    ],
)
def test_bad_input_is_named(tables, cause):
    with pytest.raises(ScenarioError, match=cause):
        load_scenario(case(**tables))
