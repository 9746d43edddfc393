"""The recorded currents of loads, capacitors and faults, against Kirchhoff's and Ohm's laws."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT, paper_case

import droopline
from droopline.plant.replay import replay
from droopline.results.run import Run

LOADS = {
    "heater": {"p": 900},
    "motor": {"p": 800, "q": 400},
    "leading": {"p": 700, "q": -300},
    "coil": {"p": 0, "q": 30},
    "condenser": {"p": 0, "q": -200},
    "heater_ab": {"p": 300, "phases": "ab"},
    "motor_bc": {"p": 300, "q": 100, "phases": "bc"},
    "leading_ca": {"p": 300, "q": -100, "phases": "ca"},
    "drive": {"p": 600, "q": 200, "model": "power"},
    "profiled": {"p": 100, "profile": [[0, 100, 0], [0.05, 500, -150]]},
    "idle": {"p": 0},
    "idle_drive": {"p": 0, "model": "power"},
}
FAULTS = {"short": "abc", "short_bc": "bc"}
SHUNTS = [*LOADS, *FAULTS, "bank"]


def phases(run, signal):
    return np.array([run[f"{signal}_{phase}"] for phase in "abc"])


def everything(folder, duration, events=(), buses=("bus1", "far")):
    """Each kind of shunt, by turns at an IBR's bus and at the end of a line."""
    case = paper_case(duration, list(events))
    case["ibr_defaults"]["trip_current"] = "inf"
    spur = {"name": "spur", "from": "bus3", "to": "far", "resistance": 0.3, "inductance": 2e-4}
    case["line"].append(spur)
    place = {name: {"name": name, "bus": buses[n % len(buses)]} for n, name in enumerate(SHUNTS)}
    case["load"] = [place[name] | keys for name, keys in LOADS.items()]
    case["capacitor"] = [place["bank"] | {"capacitance": 5e-6}]
    case["fault"] = [
        place[name] | {"phases": between, "resistance": 200, "connected": True}
        for name, between in FAULTS.items()
    ]
    return droopline.run(case, in_process=True, out=folder, report=False)


@pytest.mark.parametrize("buses", [("bus1", "far"), ("far", "bus1")])
def test_currents_sum_to_zero_at_each_bus_while_each_shunt_is_switched(tmp_path, buses):
    starts, events = {name: 0.02 + 0.002 * n for n, name in enumerate(SHUNTS)}, []
    for name, start in starts.items():
        off, on = ("clear", "apply") if name in FAULTS else ("disconnect", "connect")
        events += [{"at": start, off: name}, {"at": start + 0.001, on: name}]
    run = everything(tmp_path, 0.06, events, buses)
    scenario, inflow = run.scenario, dict.fromkeys(run.scenario.buses, 0)
    for ibr in scenario.ibrs:
        inflow[ibr.bus] += phases(run, f"{ibr.name}.io")
    for line in scenario.lines:
        inflow[line.from_bus] -= phases(run, f"{line.name}.i")
        inflow[line.to_bus] += phases(run, f"{line.name}.i")
    for shunt in (*scenario.loads, *scenario.capacitors, *scenario.faults):
        current, off = phases(run, f"{shunt.name}.i"), scenario.step_at(starts[shunt.name])
        inflow[shunt.bus] -= current
        assert current.any() != shunt.name.startswith("idle"), shunt.name
        assert not current[:, off : off + scenario.step_at(0.001)].any(), shunt.name
    for bus, rest in inflow.items():
        assert np.abs(rest).max() < 2e-5, bus  # A: the rounding of the samples


def test_each_shunt_draws_its_own_power(tmp_path):
    run = everything(tmp_path, 0.5)
    scenario, last = run.scenario, slice(-8000, None)
    rated = {name: complex(keys["p"], keys.get("q", 0)) for name, keys in LOADS.items()}
    rated |= dict.fromkeys(FAULTS, 3 * 220**2 / 200)
    rated |= {"profiled": 500 - 150j, "bank": -3j * 220**2 * 100 * np.pi * 5e-6}
    window = np.hanning(8000) * np.exp(-100j * np.pi * run.time[last])
    window *= np.sqrt(2) / np.abs(window).sum()
    for shunt in (*scenario.loads, *scenario.capacitors, *scenario.faults):
        v, i = (phases(run, s)[:, last] @ window for s in (f"{shunt.bus}.v", f"{shunt.name}.i"))
        level = np.mean(np.abs(v) ** 2) / 220**2
        if len(between := getattr(shunt, "phases", "abc")) == 2:
            level = abs(np.diff(v[["abc".index(phase) for phase in between]])[0]) ** 2 / 3 / 220**2
        expected = rated[shunt.name] * (1 if shunt.name == "drive" else level)
        assert v @ i.conj() == pytest.approx(expected, rel=0.005), shunt.name


def test_a_bus_may_share_its_name_with_an_element(tmp_path):
    case = paper_case(0.005)
    plain = droopline.run(case, in_process=True, out=tmp_path / "plain", report=False)
    case["load"][0]["name"], case["ibr"][0]["name"] = "bus2", "bus3"
    run = droopline.run(case, in_process=True, out=tmp_path / "run", report=False)
    same = {"bus2.i": "load1.i", "bus2.v": "bus2.v", "bus3.v": "ibr1.v", "bus3.bus_v": "bus3.v"}
    for name, plain_name in same.items():
        assert np.array_equal(phases(run, name), phases(plain, plain_name))


def test_a_folder_without_these_currents_replays_unless_its_channels_are_foreign(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / "format1", tmp_path / "run")
    run = Run(folder)
    assert "load2.i_a" not in run.channels
    assert replay(run) == (len(run.time), run.summary["digest"])
    layout = json.loads((folder / "channels.json").read_text())
    layout["waveforms"]["load2.i_a"] = layout["waveforms"].pop("line1.i_a")
    (folder / "channels.json").write_text(json.dumps(layout))
    with pytest.raises(RuntimeError, match="do not fit the scenario"):
        replay(Run(folder))
