"""Networks imported whole and run with switching IBRs, against pandapower's power flow."""

import copy
import tomllib

import pandapower as pp
import pandapower.networks as networks
import pytest

import droopline
from droopline.scenario.from_pandapower.convert import OPTIONAL_TABLES, import_pandapower


def tapped():
    net = networks.create_cigre_network_lv()
    net.trafo[["tap_neutral", "tap_step_percent", "pfe_kw", "i0_percent"]] = 0, 2.5, 2.0, 2.0
    net.trafo["tap_side"], net.trafo["tap_pos"] = ["hv", "lv", "hv"], [-2, 1, 1]
    net.trafo["tap_changer_type"], net.trafo["vn_lv_kv"] = "Ratio", 0.41
    return net


CASES = {
    "lv": (networks.create_cigre_network_lv, [2, 21, 24]),
    "mv": (lambda: networks.create_cigre_network_mv(with_der="all"), [1, 12]),
    "tapped": (tapped, [2, 21, 24]),
}


@pytest.mark.parametrize("name", CASES)
def test_on_the_grid_and_then_islanded(name, tmp_path):
    net, places = CASES[name][0](), CASES[name][1]
    pp.to_json(net, str(tmp_path / "net.json"))
    ibrs = [(str(bus), None) for bus in places]
    document = tomllib.loads(import_pandapower(tmp_path / "net.json", ibrs, OPTIONAL_TABLES)[0])
    document["run"]["duration"] = 1.2
    document["event"] = [{"at": 0.6, "disconnect": "ext_grid0"}]
    run = droopline.run(document, in_process=True, out=tmp_path / "run", report=False)
    assert run.summary["status"] == "completed"

    for islanded, interval in enumerate(run.summary["intervals"]):
        flow = copy.deepcopy(net)
        peaks = (net.bus.vn_kv * 1e3 * (2 / 3) ** 0.5).to_dict()
        ours = {
            bus: interval["buses"][label]["v_peak"] / peaks[bus]
            for bus, label in net.bus.name.items()
            if label in interval["buses"]
        }
        assert len(ours) >= len(net.bus) - 3  # closed switches merge some
        for bus, ibr in zip(places, run.scenario.ibrs, strict=True):
            own = interval["ibrs"][ibr.name]
            power = complex(own["p_w"], own["q_var"])
            coupling = complex(ibr.coupling_resistance, 314.16 * ibr.coupling_inductance)
            power -= coupling * abs(power) ** 2 / (1.5 * own["v_peak"] ** 2)
            pp.create_sgen(flow, bus, power.real / 1e6, power.imag / 1e6)
        if islanded:
            flow.ext_grid[["bus", "vm_pu"]] = places[0], ours[places[0]]
            flow.ext_grid["bus"] = flow.ext_grid["bus"].astype(int)
        pp.runpp(flow, numba=False)
        worst = max(abs(level / flow.res_bus.vm_pu[bus] - 1) for bus, level in ours.items())
        print(f"{name}, {'islanded' if islanded else 'on the grid'}: {100 * worst:.4f} %")
        assert worst < 1e-3
        if islanded:  # the IBRs' powers leave nothing for the slack
            assert abs(flow.res_ext_grid.p_mw[0]) < 1e-3 * net.load.p_mw.sum()
