"""Rectifiers, dead time, damping and DC links: their physics, and their place in the product."""

import json
import math
import random

import numpy as np
import pytest
from support import paper_case
from support.grids import random_grid

import droopline
from droopline.plant.model.microgrid import Microgrid
from droopline.plant.replay import replay
from droopline.results.folder.store import BLOCKED
from droopline.scenario import load_scenario
from droopline.scenario.parameters import node_parameters
from droopline.studies.stability.modes import caveats, find_modes
from droopline.studies.steady.conditions import Island
from droopline.studies.steady.prediction import operating_point

DIODES = {"name": "diodes", "bus": "bus3", "model": "rectifier", "inductance": 1e-3}
DIODES |= {"dc_resistance": 100, "dc_capacitance": 100e-6}
LINK = {"dc_capacitance": 1e-3, "dc_resistance": 1}


def everything(duration, events=()):
    case = paper_case(duration, list(events))
    case["ibr_defaults"] |= {"dead_time": 2e-6, "damping_resistance": 0.3, **LINK}
    case["load"].append(dict(DIODES))
    return case


def run(case, folder, overrides=None, in_process=True):
    done = droopline.run(case, overrides=overrides, in_process=in_process, out=folder, report=False)
    assert done.summary["status"] == "completed"
    return done


def phases(done, stem):
    return np.array([done[f"{stem}_{phase}"] for phase in "abc"], float)


@pytest.mark.parametrize("seed", range(3))
def test_energy_balances_on_random_networks(seed, tmp_path):
    case, rng = random_grid(seed), random.Random(seed)
    case["run"] |= {"duration": 0.03, "sample_time": 5e-6}  # short, for the sums below
    case["event"], case["load"] = [], [x | {"q": 0} for x in case["load"]]
    case["ibr_defaults"] = {"dead_time": 1e-6, "damping_resistance": 0.4, "ramp_time": 0.01, **LINK}
    case["ibr_defaults"]["trip_current"] = "inf"
    stub = {"name": "stub", "from": "bus0", "to": "far", "resistance": 0.2, "inductance": 2e-4}
    case["line"].append(stub)
    line = math.sqrt(3) * case["grid"]["phase_voltage_rms"]
    windings = {"from": "high", "to": "far", "from_voltage": 3 * line, "to_voltage": line}
    leakage = {"resistance": 3, "inductance": 5e-3, "phase_shift": 30}
    case["source"] = [{"name": "mains", "bus": "high", "resistance": 5, "inductance": 0.05}]
    case["transformer"] = [{"name": "step_down", **windings, **leakage}]
    for n, bus in enumerate(["bus1", "far", "far"]):
        own = {"inductance": rng.uniform(1e-4, 1e-3), "dc_capacitance": 50e-6 * n}
        own["phases"] = rng.choice(["abc", "abc", "bc"])
        case["load"].append(DIODES | {"name": f"diodes{n}", "bus": bus} | own)
    done = run(case, tmp_path)

    def square(stem):
        return (phases(done, stem) ** 2).sum(axis=0)

    given = (phases(done, "mains.v") * phases(done, "mains.i")).sum(axis=0)
    lost = 5 * square("mains.i") + 3 * square("step_down.io")
    stored = 0.05 * square("mains.i") + 5e-3 * square("step_down.io")
    for ibr in done.scenario.ibrs:
        v_dc = done[f"{ibr.name}.v_dc"].astype(float)
        given += v_dc * (ibr.dc_voltage - v_dc) / ibr.dc_resistance
        charging = phases(done, f"{ibr.name}.i") - phases(done, f"{ibr.name}.io")
        plates = phases(done, f"{ibr.name}.v") - ibr.damping_resistance * charging
        lost += ibr.filter_resistance * square(f"{ibr.name}.i")
        lost += ibr.damping_resistance * (charging**2).sum(axis=0)
        stored += ibr.dc_capacitance * v_dc**2 + ibr.filter_inductance * square(f"{ibr.name}.i")
        stored += ibr.filter_capacitance * (plates**2).sum(axis=0)
    for line in done.scenario.lines:
        lost += line.resistance * square(f"{line.name}.i")
        stored += line.inductance * square(f"{line.name}.i")
    for load in done.scenario.loads:
        if load.model == "rectifier":
            v_dc = done[f"{load.name}.v_dc"].astype(float)
            lost += v_dc**2 / load.dc_resistance
            stored += load.dc_capacitance * v_dc**2 + load.inductance * square(f"{load.name}.i")
        else:
            lost += 3 * done.scenario.grid.phase_voltage_rms**2 / load.p * square(f"{load.name}.i")
    given, lost = (np.trapezoid(power, done.time) for power in (given, lost))
    assert lost + (stored[-1] - stored[0]) / 2 == pytest.approx(given, rel=2e-4)


def test_a_disconnected_rectifier_discharges_and_comes_back(tmp_path):
    events = [{"at": 0.03, "disconnect": "diodes"}, {"at": 0.04, "connect": "diodes"}]
    done = run(everything(0.06, events), tmp_path)
    v_dc = done["diodes.v_dc"]
    assert v_dc[1600] == pytest.approx(v_dc[1200] / math.e, rel=1e-3)
    assert not phases(done, "diodes.i")[:, 1200:1600].any()
    assert v_dc[-1] == pytest.approx(1.35 * 381, rel=0.06)


def test_one_digest_over_processes_in_replay_and_from_a_checkpoint(tmp_path):
    events = [{"at": 0.01, "set": "ibr1", "dc_source_voltage": 650}]
    case = everything(0.03, [*events, {"at": 0.02, "disconnect": "ibr2"}])
    done = run(case, tmp_path / "here")
    digest = done.summary["digest"]
    assert run(case, tmp_path / "apart", in_process=False).summary["digest"] == digest
    assert replay(done) == (1200, digest)
    assert done["ibr1.v_dc"][-1] == pytest.approx(650, abs=10)
    assert not node_parameters(done.scenario, done.scenario.ibrs[0])["setpoint_changes"]

    switching = np.load(tmp_path / "here" / "switching.npy")
    first, second = Microgrid(done.scenario), Microgrid(done.scenario)
    first.drive(switching[:700])
    second.resume(700, first.circuit.checkpoint(), [])
    second.drive(switching[700:])
    assert second.circuit.digest == digest


def test_the_sparse_solver_has_dead_time_and_dc_links(tmp_path):
    case = everything(0.02)
    case["load"].pop()
    done = run(case, tmp_path)
    rows = Microgrid(done.scenario, solver="sparse").drive(np.load(tmp_path / "switching.npy"))
    assert rows[:, 3] == pytest.approx(done["ibr1.i_a"], abs=0.01)


def test_a_blocked_bridge_charges_its_link_to_the_line_voltage(tmp_path):
    case = paper_case(0.1)
    run(case, tmp_path)
    switching = np.load(tmp_path / "switching.npy")
    switching[:, 0] = BLOCKED
    case["ibr"][0] |= {"dc_capacitance": 1e-4, "dc_source_voltage": 0, "dc_current_limit": 0}
    grid = Microgrid(load_scenario(case))
    rows = grid.drive(switching)
    v_dc, line = rows[:, grid.signals.channels["ibr1.v_dc"]], np.ptp(rows[:, :3], axis=1)
    assert v_dc[0] == 0
    assert v_dc[-1] == pytest.approx(abs(line).max(), rel=0.05)


@pytest.mark.parametrize(
    "law",
    [
        {},
        {"ibr.*.inner_loop": "pi_pwm", "run.sample_time": 5e-6},
        {"ibr.*.inner_loop": "pi_pwm", "ibr.*.control_period": 2, "ibr.*.delay_samples": 2},
        {"ibr.*.inner_loop": "modulated_mpc", "ibr.*.control_period": 4, "ibr.*.delay_samples": 4},
    ],
    ids=["mpc", "sampled carrier", "pi_pwm", "modulated_mpc"],
)
def test_compensation_removes_most_of_the_fifth_and_seventh(law, tmp_path):
    case = paper_case(0.2)
    case["ibr"], case["line"] = case["ibr"][:1], []
    case["ibr_defaults"] |= {"dead_time": 4e-6, "p_droop": 0, "dc_voltage": 700}
    case["load"] = [{"name": "heater", "bus": "bus1", "p": 6000}]

    def harmonics(compensated):
        keys = law | {"ibr.*.dead_time_compensation": compensated}
        v = phases(run(case, tmp_path / str(compensated), keys), "ibr1.v")
        v = v[:, v.shape[1] // 2 :]  # five cycles
        return np.linalg.norm(np.fft.rfft(v)[:, [25, 35]]) * 2 / v.shape[1] / math.sqrt(3)

    with_it, without = harmonics(True), harmonics(False)
    print(f"{with_it:.3f} V against {without:.3f} V")
    assert with_it < without / 2


def test_studies_say_what_they_leave_out():
    case = everything(1)
    text = json.dumps(droopline.stability(case))
    assert "no model of a rectifier (diodes)" in text
    case["load"].pop()
    case["ibr_defaults"]["dc_source_power"] = 500
    assert "beyond its DC source" in json.dumps(droopline.stability(case))


def test_the_steady_state_and_the_modes_have_the_damping_resistor():
    case = everything(1)
    case["load"] = case["load"][:3]
    case["ibr_defaults"]["damping_resistance"] = 0.5
    island = Island(load_scenario(case))
    point = operating_point(island)
    branch = 0.5 + 1 / (1j * point.omega * 50e-6)
    assert point.i - point.v / branch == pytest.approx((point.power / 1.5 / point.v).conj())
    assert find_modes(island)[0].real_per_s < 0
    assert [note.split(" of ")[0] for note in caveats(island, point)] == [
        "the modes leave out the dead_time",
        "the modes leave out the DC link",
    ]


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("load.diodes.inductance", 0, "a rectifier needs it"),
        ("load.diodes.dc_resistance", 0, "a rectifier needs it"),
        ("load.diodes.p", 100, "a rectifier takes none"),
        ("ibr.ibr1.dead_time", 2, "dead_time"),
        ("ibr.ibr1.dc_capacitance", 1e-6, "must be at least"),
        ("ibr.ibr1.dc_power_profile", [["2 s", "1 kW"], ["1 s", 0]], "must not go back"),
    ],
)
def test_bad_keys_are_refused(key, value, cause):
    with pytest.raises(ValueError, match=cause):
        load_scenario(everything(1), {key: value})


def test_useless_keys_are_warned_of():
    case = paper_case(1, [{"at": 0.5, "set": "ibr1", "dc_source_power": 100}])
    case["load"].append(DIODES | {"inductance": 1e-7})
    warnings = " ".join(load_scenario(case).warnings)
    assert "dc_source_power: has no effect without dc_capacitance" in warnings
    assert "rings too fast" in warnings
