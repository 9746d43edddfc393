import json
import tomllib

import numpy as np
import pandapower as pp
import pytest

from droopline.scenario import ScenarioError, load_scenario
from droopline.scenario.from_pandapower.convert import import_pandapower


def mixed_network():
    """Every element that is carried over, and some that are not."""
    net = pp.create_empty_network(f_hz=60)
    a, b, c, d, e, f = (pp.create_bus(net, 0.48, name=name) for name in [*"ABCD", None, "B"])
    pp.create_ext_grid(net, a)

    def line(one, other, **more):
        return pp.create_line_from_parameters(net, one, other, 0.2, 0.3, 0.1, 9e4, 1, **more)

    line(a, b, parallel=2, g_us_per_km=5e3)
    line(b, c)
    line(a, c, in_service=False, name="spare")
    tie = line(a, d, name="tie")
    pp.create_switch(net, a, tie, "l", closed=False)
    pp.create_switch(net, d, tie, "l", closed=False)
    pp.create_switch(net, c, d, "b")
    pp.create_switch(net, d, e, "b", z_ohm=0.05)
    pp.create_impedance(net, e, f, 0.02, 0.01, sn_mva=0.1)
    pp.create_load(net, b, 0.04, 0.01, scaling=0.5, name="B")
    pp.create_load(net, b, 0.04, 0.01, in_service=False, name="B")
    pp.create_asymmetric_load(net, b, p_a_mw=0.004, q_b_mvar=0.002)
    pp.create_motor(net, d, 0.01, 0.8, efficiency_percent=90, loading_percent=70)
    pp.create_shunt(net, c, -0.004, 0.001, vn_kv=0.4, step=2, max_step=2)
    pp.create_ward(net, e, 0.003, 0.001, 0.004, 0.002)
    pp.create_load(net, f, 0.03, 0.01, const_z_p_percent=40, const_z_q_percent=100)
    pp.create_sgen(net, c, 0, name="roof")
    pp.create_transformer(net, pp.create_bus(net, 20, name="MV"), a, "0.25 MVA 20/0.4 kV")
    net.trafo["in_service"] = False
    return net


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    net, path = mixed_network(), tmp_path_factory.mktemp("import") / "net.json"
    pp.to_json(net, str(path))
    return net, path


def line_voltages(scenario, slack):
    """A fixed-point power flow of a scenario's network, with `slack` at rated voltage."""
    index = {bus: n for n, bus in enumerate(scenario.buses)}
    rated, omega = 3**0.5 * scenario.grid.phase_voltage_rms, scenario.grid.omega
    admittance, demand = np.zeros((len(index),) * 2, complex), np.zeros(len(index), complex)
    for line in (line for line in scenario.lines if line.connected):
        ends = [index[line.from_bus], index[line.to_bus]]
        series = 1 / complex(line.resistance, omega * line.inductance)
        admittance[np.ix_(ends, ends)] += series * np.array([[1, -1], [-1, 1]])
    for bank in scenario.capacitors:
        admittance[index[bank.bus], index[bank.bus]] += 1j * omega * bank.capacitance
    for load in (load for load in scenario.loads if load.connected):
        if load.model == "power":
            demand[index[load.bus]] += complex(load.p, load.q)
        else:
            admittance[index[load.bus], index[load.bus]] += complex(load.p, -load.q) / rated**2
    admittance[index[slack]] = np.eye(len(index))[index[slack]]
    voltages = np.full(len(index), rated, complex)
    for _ in range(50):
        known = -(demand / voltages).conj()
        known[index[slack]] = rated
        voltages = np.linalg.solve(admittance, known)
    return dict(zip(index, abs(voltages), strict=True))


def test_the_imported_network_has_pandapowers_power_flow(saved):
    net, path = saved
    scenario = load_scenario(tomllib.loads(import_pandapower(path, [("A", None)])[0]))
    assert (scenario.grid.frequency, scenario.warnings) == (60, ())
    pp.runpp(net, numba=False)
    ours = line_voltages(scenario, "A")
    theirs = 480 * net.res_bus.vm_pu[:6].to_numpy()
    assert theirs.min() < 0.97 * 480
    assert [ours[bus] for bus in ("A", "B", "C", "C", "bus4", "B (2)")] == pytest.approx(
        theirs, rel=1e-5
    )


def feeder():
    net = pp.create_empty_network()
    a, b, c = (pp.create_bus(net, 0.4, name=name) for name in ("A", "Küche", "C"))
    pp.create_ext_grid(net, a)
    pp.create_line_from_parameters(net, a, b, 0.2, 0.3, 0.1, 0, 1)
    pp.create_switch(net, b, c, "b", z_ohm=0.05)
    pp.create_load(net, c, 0.03, 0.02, const_z_p_percent=100, const_z_q_percent=100)
    return net


def imported(net, folder, ibrs=(("A", None),)):
    pp.to_json(net, str(folder / "net.json"))
    text, notes = import_pandapower(folder / "net.json", ibrs)
    return load_scenario(tomllib.loads(text)), " ".join(notes)


@pytest.mark.filterwarnings("ignore:'alpha' is assumed")
@pytest.mark.parametrize(
    ("options", "columns", "note"),
    [
        ({"consider_line_temperature": True}, {}, "own temperature"),
        ({"consider_line_temperature": True}, {"alpha": 0.002}, "own temperature"),
        ({}, {}, "taken at 20 °C"),
        ({"switch_rx_ratio": 0.3}, {}, ""),
        ({"voltage_depend_loads": False}, {}, ""),
    ],
)
def test_saved_power_flow_options_are_followed(tmp_path, options, columns, note):
    net = feeder()
    net.line = net.line.assign(temperature_degree_celsius=80.0, **columns)
    pp.set_user_pf_options(net, **options)
    scenario, notes = imported(net, tmp_path)
    pp.runpp(net, numba=False)
    ours = line_voltages(scenario, "A")["C"]
    assert ours == pytest.approx(400 * net.res_bus.vm_pu[2], rel=1e-5)
    assert note in notes


@pytest.mark.parametrize(("ps", "pz", "p"), [(-1e-4, 0.02, 19900), (0.02, -1e-3, 19e3), (-1, 0, 0)])
def test_negative_active_power_does_not_take_the_rest_of_a_ward_with_it(tmp_path, ps, pz, p):
    net = feeder()
    pp.create_ward(net, 0, ps, 0.001, pz, 0.002)
    scenario, notes = imported(net, tmp_path)
    drawn = sum(complex(load.p, load.q) for load in scenario.loads if load.bus == "A")
    assert drawn == pytest.approx(complex(p, 3000))
    assert "negative active power" in notes


def test_a_rounded_voltage_is_the_same_level_and_another_is_named(tmp_path):
    net = feeder()
    net.bus.loc[1, "vn_kv"] = float(np.float32(0.4))
    scenario, _ = imported(net, tmp_path, [("A", None), ("Küche", None)])
    assert scenario.buses == ["A", "Küche", "C"]
    net.bus.loc[2, "vn_kv"] = 0.41
    assert "vn_kv is not the IBRs': bus 'C' at 0.41 kV" in imported(net, tmp_path)[1]


def test_a_legacy_encoding_is_noted(tmp_path):
    text = json.dumps(json.loads(pp.to_json(feeder())), ensure_ascii=False)
    (tmp_path / "net.json").write_bytes(text.replace("\\\\u00fc", "ü").encode("cp1252"))
    text, notes = import_pandapower(tmp_path / "net.json", [("A", None)])
    assert "Küche" in text and "read as Windows-1252" in " ".join(notes)


def test_the_command_warns_of_low_and_dead_load(tmp_path, spawn):
    net = feeder()
    net.line["length_km"] = 8.0
    far = pp.create_bus(net, 0.4, name="Far")
    pp.create_line_from_parameters(net, 0, far, 0.2, 0.3, 0.1, 0, 1, in_service=False)
    pp.create_load(net, far, 0.005)
    pp.to_json(net, str(tmp_path / "net.json"))
    said = "(?s)kept, but dead.*bus 'Far'.*5 kW of load is dead.*off rated voltage: C at"
    spawn("import", "net.json", "--ibr", "A", "--out", "s.toml").ends_with(0, said)


def test_what_is_left_out_or_changed_is_named_in_the_notes_and_the_file(saved):
    text, notes = import_pandapower(saved[1], [("A", 1e3)])
    header = " ".join(text[: text.index("format")].replace("#", "").split())
    for label in (
        "ext_grid 0",
        "trafo 0",
        "sgen 'roof'",
        "bus 'MV'",
        "motor 0",
        "bus 'D' into 'C'",
    ):
        assert label in " ".join(notes) and label in header
    assert "rated below the load" in header


def test_a_long_note_is_counted_at_the_top_and_whole_at_the_end(tmp_path):
    net = feeder()
    for n in range(40):
        pp.create_sgen(net, 0, 0.001, name=f"roof{n}")
    pp.to_json(net, str(tmp_path / "net.json"))
    text, _ = import_pandapower(tmp_path / "net.json", [("A", None)])
    header, rest = (" ".join(part.replace("#", "").split()) for part in text.split("format =", 1))
    assert "'roof4' and 35 more" in header and "roof5" not in header
    assert all(f"sgen 'roof{n}'" in rest for n in range(40))
    assert load_scenario(tomllib.loads(text)).ibrs


def test_an_ibr_scales_with_its_rating(saved):
    text, _ = import_pandapower(saved[1], [("A", 100e3), ("4", 50e3)])
    large, small = load_scenario(tomllib.loads(text)).ibrs
    assert small.bus == "bus4"
    assert small.p_droop / large.p_droop == pytest.approx(2, rel=0.01)
    assert small.filter_capacitance / large.filter_capacitance == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(
    ("buses", "cause"),
    [(["mv"], "did you mean 'MV'"), (["B"], "give an index: 1, 5"), (["A", "MV"], "one voltage")],
)
def test_a_bad_choice_of_buses_is_refused(saved, buses, cause):
    with pytest.raises(ScenarioError, match=cause):
        import_pandapower(saved[1], [(bus, None) for bus in buses])


@pytest.mark.parametrize("text", ["", "[]", "3", '{"bus": {"_class": "DataFrame"}}', "[" * 9999])
def test_other_files_are_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(ScenarioError, match="is not a network"):
        import_pandapower(tmp_path / "net.json", [("0", None)])
