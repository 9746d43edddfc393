"""Plans on the step link: what the bridge plays, what a node is told, and what happens in a gap."""

import cmath
import random

import numpy as np
import pytest
from support import PATIENT, paper_case
from support.raw_node import LINKS, RawNode, run_with_raw_ibr2

import droopline
from droopline.plant.replay import replay
from droopline.protocol.credentials import Authority
from droopline.scenario import load_scenario

MISSED = 16
LAN = {"ibr.ibr2.control_period": "200 us", "ibr.ibr2.delay_samples": 8}
OPEN_LOOP = PATIENT | LAN | {"ibr.*.trip_current": "inf"}


def states_of(run, ibr=1):
    return np.load(run.folder / "switching.npy")[:, ibr]


def run_case(folder, case, overrides, **options):
    options = {"in_process": True, "report": False, "force": True} | options
    return droopline.run(case, overrides=PATIENT | overrides, out=folder, **options)


def counting(told, reach=8):
    class Counting(droopline.Controller):
        """The state for step k is k % 7, whichever plan it is in."""

        def step(self, m):
            told.append(m)
            start = m.step + self.parameters.delay_samples
            return droopline.Plan([(start + n) % 7 for n in range(reach)])

    return Counting


@pytest.mark.parametrize("delay", [0, 3, 8, 13, 16])
def test_each_plan_starts_after_the_delay_and_the_node_is_told_so(tmp_path, delay):
    told = []
    keys = OPEN_LOOP | {"ibr.ibr2.delay_samples": delay, "ibr.ibr2.controller": counting(told)}
    states = states_of(run_case(tmp_path, paper_case(0.005), keys))
    assert [m.step for m in told] == [*range(0, 200, 8)]
    assert np.array_equal(states[delay:], np.arange(delay, 200) % 7) and not states[:delay].any()
    for m in told[3:]:
        assert m.instead is None and m.applied == (m.step - max(1, delay)) // 8 * 8


@pytest.mark.parametrize("delay", [3, 8, 13])
@pytest.mark.parametrize("fallback", ["hold", "echo", "block"])
def test_a_node_is_told_what_plays_in_place_of_a_lost_plan(tmp_path, delay, fallback):
    told = []
    keys = OPEN_LOOP | {"ibr.ibr2.delay_samples": delay, "ibr.ibr2.controller": counting(told, 12)}
    keys |= {"ibr.ibr2.link_loss": 0.1, "ibr.ibr2.fallback": fallback}
    run = run_case(tmp_path, paper_case(0.05), keys)
    states, lost = states_of(run), 0
    for m in told[3:-1]:
        latest = (m.step - delay) // 8 * 8
        covered = states[latest + delay : latest + delay + 8]
        assert (m.applied != latest) == (m.instead is not None) == bool(covered[0] & MISSED)
        assert (covered & MISSED == covered[0] & MISSED).all()
        if m.instead:
            lost += 1
            starts = np.round(np.array(m.instead.times) / 25e-6)
            rest = covered[m.step - latest - delay :] & 15
            foretold = np.array(m.instead.states)[
                np.searchsorted(starts, range(len(rest)), "right") - 1
            ]
            assert ((rest == foretold) | (rest == 8)).all()  # a high current cuts an echo short
            assert fallback == "echo" or np.array_equal(rest, foretold)
    assert lost == pytest.approx(25, abs=12)
    assert run.summary["timing"]["nodes"]["ibr2"]["misses"] == np.count_nonzero(states & MISSED)


def test_the_tail_plays_first_and_then_the_fallback(tmp_path):
    keys = OPEN_LOOP | {"ibr.ibr2.controller": counting([], 12), "ibr.ibr2.fallback": "hold"}
    keys |= {"ibr.ibr2.link_outages": [["1 ms", "400 us"]]}  # the measurements at 40 and 48
    states = states_of(run_case(tmp_path, paper_case(0.002), keys))
    tail = [n % 7 for n in range(48, 52)]
    assert list(states[48:64]) == [state | MISSED for state in tail + tail[-1:] * 2 + [8] * 10]
    assert np.array_equal(states[64:], np.arange(64, 80) % 7)


@pytest.mark.parametrize("case", ["three_ibr", "three_ibr_lan"])
def test_an_echo_is_the_last_half_cycle_inverted_and_carries_the_ibr(tmp_path, case):
    run = run_case(tmp_path, case, {"ibr.ibr2.link_outages": [[0.2, 0.005]]}, duration=0.25)
    states = states_of(run)
    echoed = np.flatnonzero(states & MISSED)[16:]  # after any tail
    assert len(echoed) == 184
    assert np.array_equal(states[echoed] & 15, states[echoed - 400] ^ 7)
    assert abs(run["ibr2.i_a"][7000:]).max() < 15


def test_outages_are_seeded_and_take_their_share_of_the_time(tmp_path):
    def missed(seed):
        keys = {"ibr.*.link_outage_share": "5 %", "ibr.*.link_outage_length": "1 ms"}
        run = run_case(tmp_path, "three_ibr", keys | {"run.seed": seed}, duration=2)
        return states_of(run) & MISSED != 0

    first = missed(1)
    assert np.array_equal(first, missed(1)) and not np.array_equal(first, missed(2))
    lengths = np.diff(np.flatnonzero(np.diff(first, prepend=False, append=False)))[::2]
    assert first.mean() == pytest.approx(0.05, rel=0.25)
    assert np.median(lengths) == pytest.approx(20, abs=4)


@pytest.mark.slow
@pytest.mark.parametrize("fallback", ["hold", "echo", "block"])
@pytest.mark.parametrize(
    "case", ["three_ibr", "three_ibr_lan", "pogaku", "modulated_10khz", "pi_pwm_10khz"]
)
def test_no_outage_ends_in_a_trip(tmp_path, case, fallback):
    rng, scenario = random.Random(f"{case} {fallback}"), load_scenario(case)
    for length in scenario.run.sample_time, 5e-4, 1.5e-3, 5e-3, 0.015, 1:
        start, who = rng.choice([0, 0.003, 0.012, 0.1071]), rng.choice(["*", "ibr3"])
        keys = {f"ibr.{who}.link_outages": [[start, length]], "ibr.*.fallback": fallback}
        run = run_case(tmp_path, case, keys, duration=start + length + 0.3)
        for name in "ibr1", "ibr3":
            assert run[f"{name}.v_peak"][-1] == pytest.approx(311, rel=0.05), (who, start, length)
            assert abs(run[f"{name}.i_a"][-800:]).max() < 30, (who, start, length)


def test_one_digest_whatever_carries_the_plans(tmp_path):
    Authority(encrypted=True).save(tmp_path / "server.key")
    keys = {"ibr.*.link_loss": 0.1, "ibr.*.link_outage_share": 0.05}
    keys |= {"ibr.ibr1.control_period": "100 us", "ibr.ibr3.delay_samples": 11}
    layouts = [{}, {"transport": "tcp"}, {"link": "pyzmq"}, {"key": tmp_path / "server.key"}]
    digests = {
        run_case(tmp_path / "run", "three_ibr_lan", keys, duration=0.1, **layout).summary["digest"]
        for layout in [{}, *(layout | {"in_process": False} for layout in layouts)]
    }
    assert digests == {replay(droopline.load(tmp_path / "run"))[1]}


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_plans_are_agreed_at_attach_and_checked(tmp_path, link):
    broken = [[8, []], [8, [1, 1]], [8, [0, 1, 0, 2]], [8, [0, 1, 100, 8]], [2000, [0, 1]]]
    broken += [[1, [0, 1, 4096, 2]], [8, [n // 2 if n % 2 == 0 else n % 7 for n in range(40)]]]
    with run_with_raw_ibr2(tmp_path, link, OPEN_LOOP) as (live, node):
        assert node.hello()["parameters"]["control_period"] == pytest.approx(200e-6)
        assert node.attach(capabilities=["plans", "later"])["capabilities"] == ["plans"]
        for step, values in node.measurements():
            assert step % 8 == 0 and values[10:] == [max(-1, step - 8), []]
            for plan in broken if step == 8 else ():
                node.link.send([4, step, *plan])
            replies = [3, step, 5], [4, step, 8, [0, 1, 3 * 4096, 2]], [4.0, step, 8.0, [0.0, 6.0]]
            node.link.send(replies[step // 8 % 3])
        run = live.wait(60)
    assert list(states_of(run)[8:32]) == [5] * 8 + [1] * 3 + [2] * 5 + [6] * 8
    assert run.summary["timing"]["nodes"]["ibr2"]["rejected_messages"] == len(broken)


def test_a_node_without_plans_is_asked_at_every_sample(tmp_path):
    keys = OPEN_LOOP | {"ibr.ibr2.output_current_filter": "inf"}
    with run_with_raw_ibr2(tmp_path, overrides=keys) as (live, node):
        node.join()
        for step, values in node.measurements():
            assert len(values) == 10
            node.link.send([3, step, step % 7])
        run = live.wait(60)
    assert np.array_equal(states_of(run)[8:], np.arange(792) % 7)
    assert any("ibr2 does not answer with plans" in each for each in run.summary["warnings"])


def test_hard_pacing_drops_a_late_plan_and_says_so(tmp_path):
    """The node keeps back its plan for step 80 until the plant has gone on without it."""
    case, told = paper_case(0.005), {}
    options = {"external": ["ibr2"], "bind": "127.0.0.1:0", "pace": "hard", "speed": 0.005}
    with (
        droopline.start(case, overrides=OPEN_LOOP, out=tmp_path, report=False, **options) as live,
        RawNode(live.address, "ibr2") as node,
    ):
        node.hello()
        node.attach(capabilities=["plans"])
        for step, values in node.measurements():
            told[step] = values[10]
            for answered in {80: [], 88: [80, 88]}.get(step, [step]):
                node.link.send([4, answered, 16, [0, 1 + answered // 8 % 6]])
        states = states_of(live.wait(60))
    assert told[88] != 80 and (states[88:96] & MISSED).all() and not (states & MISSED).all()
    for step, applied in list(told.items())[1:]:
        assert (applied == step - 8) == (not states[step] & MISSED)
        assert applied != step - 8 or states[step] == 1 + applied // 8 % 6


@pytest.mark.parametrize("form", ["voltage", "duties", "times"])
def test_a_modulated_answer_gives_the_filters_own_response(tmp_path, form):
    class OpenLoop(droopline.Controller):
        def step(self, m):
            u = cmath.rect(290 * min(1, m.step / 2000), 100 * np.pi * (m.step + 2) * 25e-6)
            duties = [0.5 + (u * cmath.rect(1, -2 * np.pi * n / 3)).real / 600 for n in range(3)]
            times = sorted({0, *(5e-5 * (1 + sign * d) for d in duties for sign in (-1, 1))})
            high = [[abs(t + 1e-9 - 5e-5) < 5e-5 * d for d in duties] for t in times]
            plan = droopline.Plan([a + 2 * b + 4 * c for a, b, c in high], times)
            return {"voltage": u, "duties": np.array(duties), "times": plan}[form]

    case = paper_case(0.3) | {"line": [], "load": [{"name": "r", "bus": "bus1", "p": 5000}]}
    case["ibr"] = [case["ibr"][0] | {"control_period": 4, "delay_samples": 0}]
    run = run_case(tmp_path, case, {"ibr.*.controller": OpenLoop})
    shunt = 1 / (5000 / (3 * 220**2) + 100j * np.pi * 50e-6)
    wanted = 290 * shunt / (shunt + 0.2 + 100j * np.pi * 3.5e-3)
    expected = (wanted * np.exp(100j * np.pi * run.time[-800:])).real
    assert run["ibr1.v_a"][-800:] == pytest.approx(expected, abs=0.5)
