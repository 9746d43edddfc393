"""IEEE/CIGRE libraries, and the wiring of a model's ports."""

import ctypes
import math
import re
import tomllib

import numpy as np
import pytest
from click.testing import CliRunner
from support.compiled import (
    REAL_CODE,
    REAL_CODE_WIRING,
    VALUES,
    build,
    law_of,
    recorded,
)

import droopline
from droopline.commands.model import command
from droopline.controllers.hosts.compiled.model import Model, Port
from droopline.controllers.hosts.compiled.starter import starting_scenario


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    flags = "-D__declspec(x)=", "-D__cdecl="
    return build(REAL_CODE, tmp_path_factory.mktemp("real") / "model.so", *flags)


def real(library, events=(), period="50 us", **options):
    return law_of(library, REAL_CODE_WIRING | options, events, control_period=period)


def high_shares(reply):
    samples, flat = reply
    lengths = np.diff([*flat[::2], samples * 4096]) / (samples * 4096)
    return np.array([lengths @ (np.array(flat[1::2]) >> leg & 1) for leg in range(3)])


@pytest.mark.parametrize(
    "outputs", [REAL_CODE_WIRING["outputs"], {"m": "modulation"}, {"d": "duty"}]
)
def test_each_kind_of_output_gives_the_line_voltages_that_the_model_asks_for(library, outputs):
    v, i, i_out = np.reshape(VALUES[:9], (3, 3))
    angle = 50e-6 * (math.tau * 50 - 2**-14 * (v @ i_out))
    wanted = 250 * np.cos(angle - np.arange(3) * math.tau / 3) - 5 * (i - i_out)
    law = real(library, outputs=outputs, parameters={"Vpeak": "250 V"})
    made = 600 * high_shares(law.decide(0, VALUES))
    np.testing.assert_allclose(np.diff(made), np.diff(wanted), atol=0.3)


@pytest.mark.parametrize("outputs", [{"g": "gate"}, {"state": "state"}])
def test_the_model_keeps_its_own_step(library, outputs):
    held = real(library, period="25 us", outputs=outputs)
    assert [held.decide(step, VALUES) for step in range(6)] == [0, 0, 1, 1, 2, 2]
    stepped = real(library, period="100 us", outputs=outputs)
    assert stepped.decide(0, VALUES) == (4, [0, 0, 8192, 1])
    assert stepped.decide(8, VALUES) == (4, [0, 4, 8192, 5])  # one measurement was lost


def test_inputs_follow_time_events_and_scaling(library):
    event = {"at": 100e-6, "set": "a", "p_setpoint": 2500}
    inputs = REAL_CODE_WIRING["inputs"] | {"Vdc": {"signal": "v_dc", "scale": 100, "offset": 1}}
    law = real(library, [event], record=["echo"], inputs=inputs)
    for step in 0, 2, 4:
        law.decide(step, VALUES)
    got = recorded(law)
    assert got["echo_1"] == pytest.approx([0, 50e-6, 100e-6])
    assert (got["echo_2"], got["echo_3"]) == ([0, 0, 0.25], [32767] * 3)


def test_globals_are_private_and_fresh_after_rejoining(library):
    one, two = real(library, record="calls"), real(library, record="calls")
    for step, values in enumerate([VALUES, VALUES, [0] * 10, VALUES]):
        one.decide(2 * step, values)
        two.decide(2 * step, VALUES)
    assert (recorded(one), recorded(two)) == ({"calls": [1, 2, 1]}, {"calls": [1, 2, 3, 4]})


def test_messages_and_failures_of_real_code(library, caplog):
    assert real(library, parameters={"trouble": 1, "greeting": "hello"}).decide(0, VALUES) == 8
    assert "hello" in caplog.text
    for trouble, cause in (2, "overcurrent"), (3, "nan as its output Eb"), (4, "crashed in Model_"):
        law = real(library, parameters={"trouble": trouble})
        with pytest.raises(RuntimeError, match=cause):
            law.decide(0, VALUES)
        law.close()
    law = real(library, parameters={"trouble": 5})
    for step in range(0, 200, 2):
        law.decide(step, VALUES)
    assert caplog.text.count("limiting") == 21


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"inputs": {"Vdd": "v_dc"}}, "inputs.Vdd: the model has no input .*there are: Vdc, IL"),
        ({"inputs": {"Vdc": "vdc"}}, "did you mean 'v_dc'"),
        ({"inputs": {"Ioa": "v_a"}}, "v_a is in V, and the port is in 'kA'"),
        ({"inputs": {"IL": "i_a"}}, "holds 3 values, not 1"),
        ({"inputs": {"IL": "i", "IL[2]": 0}}, "wired twice"),
        ({"outputs": {"Ea": "voltage_a"}}, "gives voltage_a to the bridge, which needs"),
        ({"parameters": {"Vpeak": 311}}, "from 0 to 1 kV, not 311"),
        ({"parameters": {"trouble": 200}}, "whole number that fits"),
        ({"parameters": {"greeting": 1}}, "must be a text"),
        ({"paramters": {}}, "did you mean 'parameters'"),
        ({"step": "25 us"}, "step is fixed"),
        ({"period": "75 us"}, "Set control_period to 5e-05 and run.sample_time to 2.5e-05"),
    ],
)
def test_wrong_options(library, options, cause):
    with pytest.raises(RuntimeError, match=cause):
        real(library, **options)


def test_the_starting_scenario_forms_a_grid(tmp_path):
    out = tmp_path / "start.toml"
    result = CliRunner().invoke(command, [str(REAL_CODE), "--out", str(out)])
    assert re.search(r"parameter +Vpeak +double +kV +0.28 +0 to 1", result.output)
    done = droopline.run(out, out=tmp_path / "run", duration=0.3, in_process=True, report=False)
    got = done.summary["intervals"][0]["ibrs"]["model"]
    omega, load = math.tau * 50, 3000 / (3 * 220**2)
    charging = 1j * omega * 50e-6
    gain = 1 / (1 + (0.2 + 1j * omega * 3.5e-3) * (load + charging) + 5 * charging)
    assert got["v_peak"] == pytest.approx(280 * abs(gain), rel=0.005)
    assert got["frequency_hz"] == pytest.approx(50 - got["p_w"] / 2**14 / math.tau, abs=1e-3)


@pytest.mark.parametrize(
    "wanted",
    [
        {"Vta": "v_a", "I1b": "i_b", "I2c": "i_out_c", "Vdc_meas": "v_dc", "currTIME": "time"},
        {"Va": "v_a", "Ia": "i_out_a", "IaL": "i_a", "Pref": "p_setpoint", 'odd "one"': 0},
        {"Iabc[2]": "i_b", "v_alpha": "v_alpha"},
    ],
)
def test_wiring_is_guessed_from_common_names(wanted):
    ports = [Port(name, "input", ctypes.c_double, (name, 0)) for name in wanted]
    text = starting_scenario(Model(title="a\nb", step=1e-5, ports=ports), "a.so")
    assert tomllib.loads(text)["ibr"][0]["options"]["inputs"] == wanted
