"""Laws put together from built-in loops and users' own."""

import math

import numpy as np
import pytest
from support import PATIENT, paper_case
from support.inverter_rig import PEAK, Rig, sensed, settings

import droopline
from droopline.controllers.factory import make_law

EVENTS = [
    {"at": 0.03, "disconnect": "ibr2"},
    {"at": 0.04, "connect": "ibr2"},
    {"at": 0.05, "set": "ibr1", "p_setpoint": 900, "voltage_setpoint": 221},
]
PWM = {"ibr.*.inner_loop": "pi_pwm", "run.sample_time": 5e-6}


class PlainDroop(droopline.OuterLoop):
    def start(self, m):
        self.p, self.q = m.p, m.q

    def step(self, m):
        par = self.parameters
        smoothing = -math.expm1(-par.power_filter * m.dt)
        self.p += smoothing * (m.p - self.p)
        self.q += smoothing * (m.q - self.q)
        omega = m.omega_set - par.p_droop * (self.p - m.p_set)
        return omega, m.v_set - par.q_droop * (self.q - m.q_set)


class DerivedDroop(droopline.Droop):
    def __init__(self, parameters):
        self.calls = 0  # and no call of the base's __init__

    def step(self, m):
        self.calls += 1
        return super().step(m)


class PlainCost(droopline.FcsMpc):
    def cost(self, c):
        return abs(c.i_ref - c.i) ** 2


def digest(folder, overrides, in_process=True):
    overrides = PATIENT | {"ibr.*.virtual_inductance": 5e-4} | overrides
    options = {"in_process": in_process, "report": False, "force": True, "out": folder}
    return droopline.run(paper_case(0.08, EVENTS), overrides=overrides, **options).summary["digest"]


@pytest.mark.parametrize("inner", [{}, PWM], ids=["mpc", "pi_pwm"])
@pytest.mark.parametrize("outer", [PlainDroop, DerivedDroop])
def test_droop_written_in_python_is_the_built_in_one(tmp_path, outer, inner):
    assert digest(tmp_path, inner | {"ibr.*.outer_loop": outer}) == digest(tmp_path, inner)


def test_the_cost_written_in_python_is_the_built_in_one(tmp_path):
    assert digest(tmp_path, {"ibr.*.inner_loop": PlainCost}) == digest(tmp_path, {})


class Unchanged(droopline.FcsMpc):
    pass


@pytest.mark.parametrize("start", ["black", "steady"])
@pytest.mark.parametrize(("period", "delay"), [(1, 3), (2, 0), (4, 4), (8, 8)])
def test_a_subclass_that_changes_nothing_is_mpc_at_any_timing(tmp_path, period, delay, start):
    keys = {"ibr.*.control_period": period, "ibr.*.delay_samples": delay, "run.start": start}
    assert digest(tmp_path, keys | {"ibr.*.inner_loop": Unchanged}) == digest(tmp_path, keys)


def test_it_is_so_in_a_node_and_keeps_the_gains_that_are_set(tmp_path):
    keys = {"ibr.*.control_period": 4, "ibr.*.delay_samples": 4, "ibr.*.voltage_kp": 0.05}
    own = keys | {"ibr.ibr2.inner_loop": Unchanged}
    assert digest(tmp_path, own, in_process=False) == digest(tmp_path, keys)


def test_a_planning_loop_that_answers_with_a_voltage_runs_on_the_defaults(tmp_path):
    class Damped(droopline.InnerLoop):
        modulated = True

        def step(self, m):
            wanted = m.i_out + 1j * m.omega * self.parameters.model_capacitance * m.v
            return m.v_ref + 5 * (wanted - m.i)

    keys = {"ibr.*.inner_loop": Damped}
    options = {"in_process": True, "report": False, "out": tmp_path, "duration": 0.4}
    summary = droopline.run("modulated_10khz", overrides=keys, **options).summary
    for ibr in summary["intervals"][-1]["ibrs"].values():
        assert ibr["thd_percent"] < 0.5 and ibr["v_peak"] == pytest.approx(PEAK, rel=0.04)


def test_both_loops_from_one_file_run_in_a_node(tmp_path):
    (tmp_path / "two.py").write_text(
        "import droopline\nseen = []\n"
        "class Outer(droopline.Droop):\n    def start(self, m): seen.append(super().start(m))\n"
        "class Inner(droopline.FcsMpc):\n"
        "    def step(self, m): return super().step(m) if seen else 8\n"
    )
    loops = {f"ibr.ibr2.{k}_loop": f"{tmp_path}/two.py:{k.title()}" for k in ("outer", "inner")}
    assert digest(tmp_path / "run", loops, in_process=False) == digest(tmp_path / "run", {})


def test_a_cost_can_choose_between_the_zero_states():
    class AvoidsZero(PlainCost):
        def cost(self, c):
            return super().cost(c) + (c.state == 0)

    plain, avoiding = (Rig(inner_loop=loop).run(0.03)[2] for loop in (PlainCost, AvoidsZero))
    assert 0 in plain and 7 in plain
    assert np.array_equal(avoiding, np.where(plain == 0, 7, plain))


def test_an_inner_loop_is_given_the_state_after_the_delay():
    given = []

    class Keeps(droopline.FcsMpc):
        def step(self, m):
            given.append(m)
            return super().step(m)

    v, i, _ = Rig(inner_loop=Keeps, delay_samples=3).run(0.05)
    settled = slice(1200, -3)
    assert [m.i for m in given[settled]] == pytest.approx(i[1203:], abs=0.01)
    assert [m.v for m in given[settled]] == pytest.approx(v[1203:], abs=0.2)
    assert [m.v_ref for m in given[settled]] == pytest.approx(v[1203:], abs=0.015 * PEAK)


def test_an_outer_loop_may_turn_its_voltage_in_its_frame():
    class Leads(droopline.OuterLoop):
        def step(self, m):
            return m.omega_set, 1j * m.v_set if m.step > 1000 else m.v_set

    rig = Rig(outer_loop=Leads)
    v, _, _ = rig.run(0.08)
    assert v[-1] == pytest.approx(1j * PEAK * np.exp(100j * np.pi * (0.08 - rig.ts)), rel=0.02)


@pytest.mark.parametrize("result", [314.0, (314, math.nan), (314, 311, 0), ("a", 1), (1e6, 311)])
def test_an_outer_loops_nonsense_is_quoted(result):
    class Odd(droopline.OuterLoop):
        def step(self, m):
            return result

    with pytest.raises(RuntimeError, match=r"Odd returned .* at step 4: an outer loop returns"):
        make_law(settings(outer_loop=Odd)).decide(4, sensed(0, 0, 0))


@pytest.mark.parametrize(("cost", "cause"), [(math.nan, "is NaN"), (None, "NoneType")])
def test_a_cost_that_is_no_number_fails(cost, cause):
    loop = type("Odd", (droopline.FcsMpc,), {"cost": lambda self, c: cost})
    with pytest.raises(RuntimeError, match=f"(?s)Odd raised at step 0.*{cause}"):
        make_law(settings(inner_loop=loop)).decide(0, sensed(0, 0, 0))


def test_a_class_of_the_wrong_kind_is_told_where_it_goes():
    with pytest.raises(
        RuntimeError, match=r"not a subclass of droopline\.InnerLoop.*as outer_loop"
    ):
        make_law(settings(inner_loop=PlainDroop))


def test_parts_are_closed_and_their_signals_taped():
    closed = []

    class Tidy(droopline.Droop):
        def step(self, m):
            self.record(twice=2 * m.step)
            return super().step(m)

        def close(self):
            closed.append(self.p)

    law = make_law(settings(outer_loop=Tidy, record_signals=True))
    law.decide(21, sensed(300, 0, 2))
    law.close()
    names, entries = law.tape.drain()
    taped = {names[n]: value for _, n, value in np.frombuffer(entries, "i8,i4,f4").tolist()}
    assert closed == [900] == [taped["p_filtered"]] and taped["twice"] == 42
    assert taped["frequency_ref"] == pytest.approx(50 - 6e-5 * 900 / math.tau)
