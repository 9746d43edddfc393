"""Pacing, missed deadlines, and simulated faults of links and sensors."""

import os
import time

import numpy as np
import pytest
from support import PATIENT, paper_case
from support.raw_node import RawNode

import droopline
from droopline.controllers.factory import make_law
from droopline.controllers.node import NodeOptions, run_node
from droopline.plant.model.microgrid import Microgrid
from droopline.plant.replay import replay
from droopline.plant.stepping.timing import distribution
from droopline.protocol.credentials import load_credential
from droopline.protocol.endpoints import Endpoint
from droopline.protocol.host_tuning import HostTuning
from droopline.scenario import load_scenario
from droopline.scenario.parameters import node_parameters

MISSED = 16

SPY = """
import droopline, pickle
class Spy(droopline.Controller):
    seen = []
    def step(self, m):
        self.seen.append([*m.v_abc, *m.i_abc, *m.i_out_abc])
        if m.step == 3999:
            with open(self.parameters.options["file"], "wb") as file:
                pickle.dump(self.seen, file)
        return m.step % 8
"""


def switching(run, ibr):
    return np.load(run.folder / "switching.npy")[:, ibr]


def test_soft_pacing_holds_to_the_clock_and_changes_nothing(tmp_path):
    options = {"duration": 0.05, "report": False, "overrides": PATIENT}
    began = time.monotonic()
    paced = droopline.run(pace="soft", speed=0.02, out=tmp_path / "paced", **options)
    assert time.monotonic() - began > 2.49
    assert paced.summary["real_time_factor"] < 0.0202
    alone = droopline.run(in_process=True, out=tmp_path / "alone", **options)
    assert paced.summary["digest"] == alone.summary["digest"]
    for node in paced.summary["timing"]["nodes"].values():
        assert 0 < node["p50_us"] <= node["p99_us"] <= node["p99_9_us"] <= node["max_us"]
        assert sum(count for _, count in node["histogram"]) == node["replies"] >= 1999


@pytest.mark.parametrize("link", ["direct", "pyzmq"])
def test_hard_pacing_holds_then_blocks_and_never_applies_a_late_reply(link, tmp_path):
    """The node answers with the step's number, and keeps back steps 100 to 104 until it is sure
    that they are late: until the plant has sent the measurement that follows their deadline."""
    case = paper_case(0.005)
    case["ibr_defaults"]["trip_current"] = "inf"
    options = {"external": ["ibr2"], "bind": "tcp://127.0.0.1:0", "link": link, "report": False}
    options |= {"pace": "hard", "speed": 0.004, "overrides": PATIENT, "out": tmp_path / "run"}
    with droopline.start(case, **options) as live, RawNode(live.address, "ibr2") as node:
        node.join()
        held = []
        for step, _ in node.measurements():
            held.append(step)
            while held and not (100 <= held[0] < 105 and step < held[0] + 2):
                node.link.send([3, held[0], held.pop(0) % 8])
        run = live.wait(60)

    states = switching(run, 1)
    missed = states & MISSED != 0
    assert missed[101:106].all()
    assert not missed.all()
    in_a_row = 0
    for step in range(1, len(states)):
        in_a_row = in_a_row + 1 if missed[step] else 0
        held_state = 8 if in_a_row >= 3 else states[step - 1] & 15
        assert states[step] & 15 == (held_state if missed[step] else (step - 1) % 8)
    timing = run.summary["timing"]["nodes"]["ibr2"]
    assert timing["misses"] == missed.sum() == sum(count for _, count in timing["missed_at"])
    assert replay(run)[1] == run.summary["digest"]


@pytest.mark.slow
def test_the_plants_own_stall_is_told_apart(spawn, tmp_path):
    options = ["--pace", "hard", "--speed", "0.001", "--duration", "0.004", "--no-report"]
    launcher = spawn("run", *options, "--set", "run.node_timeout=20", "--out", "run")
    launcher.expect("x real time")
    plant = launcher.role("plant")
    plant.suspend()
    time.sleep(1)  # the fault itself: forty periods
    plant.resume()
    launcher.ends_with(0)
    timing = droopline.load(tmp_path / "run").summary["timing"]
    assert timing["plant_stalls"] >= 1
    assert min(timing["plant_stalled_s"], timing["worst_lag_s"]) > 0.9
    assert all(node["misses"] < 20 for node in timing["nodes"].values())


def test_quantiles_of_a_known_histogram():
    buckets = [(1000, 500), (2000, 489), (3000, 9), (4000, 1), (9000, 1)]
    expected = {"p50_us": 1, "p99_us": 3, "p99_9_us": 4, "max_us": 9, "replies": 1000}
    assert distribution(buckets) == expected


def test_host_tuning_is_applied_or_warned_of(spawn, tmp_path):
    assert "not pinned" in HostTuning(cpu=100_000).apply()[0]
    cpu = max(os.sched_getaffinity(0))
    options = ["--duration", "inf", "--speed", "0.01", "--set", "run.node_timeout=20"]
    launcher = spawn("run", "--cpus", f"99999,{cpu}", *options, "--no-report")
    launcher.expect(r"(?s)plant: not pinned to CPU 99999.*x real time")
    assert launcher.role("node", "ibr1").cpu_affinity() == [cpu]
    launcher.terminate()
    launcher.ends_with(130)


@pytest.mark.slow
def test_the_clock_waits_for_a_node_to_be_tuned(tmp_path):
    class SlowTuning(HostTuning):
        def apply(self):
            time.sleep(2)  # as locking memory does, but for twice as long as the run lasts
            return []

    options = {"pace": "hard", "speed": 0.002, "duration": 0.002, "overrides": PATIENT}
    options |= {"external": ["ibr2"], "bind": "tcp://127.0.0.1:0"}
    with droopline.start(out=tmp_path, report=False, **options) as live:
        node = NodeOptions(
            name="ibr2",
            broker=Endpoint.parse(live.address),
            credential=load_credential(None, "node", "ibr2"),
            tuning=SlowTuning(),
        )
        run_node(node)
        assert (switching(live.wait(60), 1)[1:-1] & MISSED == 0).any()


def spied(tmp_path, name, seed=0, **keys):
    """The run, and what ibr1's controller saw less the truth. It decides `step % 8`."""
    (tmp_path / "spy.py").write_text(SPY)
    case = paper_case(0.1)
    case["run"]["seed"] = seed
    case["ibr_defaults"] |= {"trip_current": 1e4, "adc_current_range": 400}
    seen = tmp_path / f"{name}.pickle"
    case["ibr"][0] |= {
        "controller": f"{tmp_path}/spy.py:Spy",
        "options": {"file": str(seen)},
        **keys,
    }
    run = droopline.run(case, in_process=True, out=tmp_path / name, report=False)
    true = [run[f"ibr1.{signal}_{phase}"] for signal in ("v", "i", "io") for phase in "abc"]
    return run, np.array(np.load(seen, allow_pickle=True)), np.column_stack(true)


def test_link_delay_jitter_and_loss(tmp_path):
    steps = np.arange(4000)
    delayed = switching(spied(tmp_path, "delay", link_delay="50 us")[0], 0)
    assert np.array_equal(delayed[3:], (steps[3:] - 3) % 8)

    jittered = switching(spied(tmp_path, "jitter", link_jitter="75 us")[0], 0)
    ages = ((steps - jittered) % 8)[10:]
    assert set(ages) == {2, 3, 4}
    assert (np.diff(steps[10:] - ages) >= 0).all()  # an overtaken decision is dropped

    lossy = spied(tmp_path, "loss", link_loss=0.2)[0]
    states = switching(lossy, 0)
    lost = states[1:] & MISSED != 0
    states = states & 15
    assert np.array_equal(states[1:][~lost], steps[:-1][~lost] % 8)
    assert lost.mean() == pytest.approx(0.2, abs=0.02)
    assert np.array_equal(states[1:][lost], states[:-1][lost])
    digests = [spied(tmp_path, f"seed{n}", n, link_loss=0.2)[0].summary["digest"] for n in (0, 1)]
    assert digests[0] == lossy.summary["digest"] != digests[1]


def test_sensor_noise_and_quantization(tmp_path):
    _, seen, true = spied(tmp_path, "noise", voltage_noise=2, current_noise=0.1)
    error = (seen - true) / np.repeat([2, 0.1, 0.1], 3)
    assert np.cov(error.T) == pytest.approx(np.eye(9), abs=0.08)
    assert np.abs(error.mean(axis=0)).max() < 0.06

    _, seen, true = spied(tmp_path, "adc", adc_bits=8, adc_voltage_range=128)
    assert np.abs(true[:, :3]).max() > 130
    for columns, quantum in (slice(0, 3), 1.0), (slice(3, 9), 400 / 128):
        codes = seen[:, columns] / quantum
        assert np.array_equal(codes, np.rint(codes))
        assert np.abs(codes - np.clip(true[:, columns] / quantum, -128, 127)).max() <= 0.5001


def test_ibrs_that_miss_a_millisecond_at_different_times_do_not_fight():
    scenario = load_scenario(None)
    circuit = Microgrid(scenario).circuit
    laws = [make_law(node_parameters(scenario, ibr)) for ibr in scenario.ibrs]
    outages = [range(2000, 2030), range(2010, 2050), range(2000, 2020)]
    states, peak = np.zeros((1, 3), np.uint8), 0
    for step in range(4000):
        measured = circuit.drive(states)[0, :27].reshape(3, 9)
        peak = max(peak, np.abs(measured[:, 3:6]).max())
        for n, law in enumerate(laws):
            states[0, n] = 8 if step in outages[n] else law.decide(step, [*measured[n], 600])
    assert peak < 40
