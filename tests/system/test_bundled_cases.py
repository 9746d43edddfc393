import tomllib
from dataclasses import replace

import pandapower as pp
import pandapower.networks
import pytest
from support import PHASOR_TABLE, assert_settled

import droopline
from droopline.scenario import load_scenario
from droopline.scenario.bundled import bundled_cases
from droopline.scenario.from_pandapower.convert import import_pandapower


def intervals(case, tmp_path):
    run = droopline.run(case, in_process=True, out=tmp_path / "run", report=False)
    assert run.summary["status"] == "completed"
    return run.summary["intervals"]


def column(interval, key):
    return [ibr[key] for ibr in interval["ibrs"].values()]


@pytest.mark.parametrize("name", bundled_cases())
def test_every_case_has_a_title_and_no_slip(name):
    scenario = load_scenario(name)
    assert scenario.title and not scenario.warnings


def test_pogaku_settles_at_its_phasor_solution(tmp_path):
    (settled,) = intervals("pogaku", tmp_path)
    assert column(settled, "frequency_hz") == pytest.approx([49.93495] * 3, abs=1e-3)
    assert column(settled, "p_w") == pytest.approx([4347.9] * 3, rel=0.005)
    assert column(settled, "q_var") == pytest.approx([18.7, -533.0, 593.5], abs=15)
    assert max(column(settled, "thd_percent")) < 0.5
    assert max(column(settled, "i_peak_a")) < 20


def test_the_fault_case_holds_its_current_limit_and_recovers(tmp_path):
    before, during, after = intervals("fault", tmp_path)
    assert max(column(during, "v_peak")) < 100
    assert column(during, "i_peak_a") == pytest.approx([30] * 3, rel=0.05)
    assert column(after, "p_w") == pytest.approx(column(before, "p_w"), rel=0.015)
    assert column(after, "v_peak") == pytest.approx(column(before, "v_peak"), abs=0.3)


def test_pi_pwm_settles_where_the_papers_case_does(tmp_path):
    # Its slowest mode takes 0.6 s, so only the two-second interval has settled.
    _, loaded, _ = intervals("pi_pwm", tmp_path)
    assert_settled(loaded, PHASOR_TABLE[1])
    assert column(loaded, "switching_hz") == pytest.approx([5350] * 3, rel=0.001)


def test_sampling_at_10_khz_keeps_distortion_sharing_and_current_in_bounds(tmp_path):
    run = load_scenario("sampled_10khz").run
    assert (run.sample_time, run.delay_samples) == (100e-6, 1)
    for interval, ideal in zip(intervals("sampled_10khz", tmp_path), PHASOR_TABLE, strict=True):
        powers = column(interval, "p_w")
        assert powers == pytest.approx([sum(powers) / 3] * 3, rel=0.03)
        assert powers[0] == pytest.approx(ideal["ibr1"]["p_w"], rel=0.05)
        assert max(column(interval, "thd_percent")) < 5
        assert max(column(interval, "i_peak_a")) < 25


@pytest.mark.parametrize("name", ["pi_pwm", "sampled_10khz"])
def test_the_retuned_cases_keep_the_papers_circuit(name):
    case, paper = load_scenario(name), load_scenario("three_ibr")
    assert replace(case, title=paper.title, run=paper.run, ibrs=paper.ibrs) == paper
    for key in "dc_voltage", "filter_inductance", "filter_capacitance", "p_droop", "q_droop":
        assert {getattr(ibr, key) for ibr in case.ibrs} == {getattr(paper.ibrs[0], key)}


@pytest.fixture(scope="module")
def cigre_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("cigre") / "cigre.json"
    pp.to_json(pandapower.networks.create_cigre_network_lv(), str(path))
    return path


def test_cigre_lv_is_what_import_makes(cigre_file):
    ibrs = [("Bus R1", 250e3), ("Bus R15", 80e3), ("Bus R16", 80e3), ("Bus R18", 100e3)]
    imported = load_scenario(tomllib.loads(import_pandapower(cigre_file, ibrs)[0]))
    case = load_scenario("cigre_lv")
    assert replace(imported, title=case.title, run=case.run, events=case.events) == case


def test_cigre_lv_agrees_with_pandapowers_power_flow(cigre_file, tmp_path):
    case = load_scenario("cigre_lv")
    peak = case.grid.voltage_peak
    for interval, shed in zip(intervals(case, tmp_path), (None, "Load R16"), strict=True):
        net = pp.from_json(str(cigre_file))
        index = dict(zip(net.bus.name, net.bus.index, strict=True))
        net.trafo["in_service"] = False
        net.load["in_service"] = net.load.name != shed
        for ibr in case.ibrs:  # measured at its capacitor, behind the coupling inductor
            measured, capacitor = interval["ibrs"][ibr.name], pp.create_bus(net, 0.4)
            coupling = ibr.coupling_resistance, case.grid.omega * ibr.coupling_inductance
            pp.create_line_from_parameters(net, capacitor, index[ibr.bus], 1, *coupling, 0, 1)
            if ibr.name == "ibr1":
                slack = pp.create_ext_grid(net, capacitor, measured["v_peak"] / peak)
            else:
                pp.create_sgen(net, capacitor, measured["p_w"] / 1e6, measured["q_var"] / 1e6)
        pp.runpp(net, numba=False)

        expected = {bus: peak * net.res_bus.vm_pu[index[bus]] for bus in case.buses}
        ours = {bus: values["v_peak"] for bus, values in interval["buses"].items()}
        assert ours == pytest.approx(expected, rel=0.002)
        slack_power = 1e6 * net.res_ext_grid.p_mw[slack]
        assert interval["ibrs"]["ibr1"]["p_w"] == pytest.approx(slack_power, rel=0.005)
        shares = [interval["ibrs"][ibr.name]["p_w"] * ibr.p_droop for ibr in case.ibrs]
        assert max(shares) / min(shares) < 1.015
        assert max(column(interval, "thd_percent")) < 0.5
