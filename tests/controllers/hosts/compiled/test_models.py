"""IEEE/CIGRE libraries and FMUs."""

import ctypes
import math
import re
import subprocess
import tomllib
from pathlib import Path

import fmpy
import numpy as np
import pytest
from click.testing import CliRunner
from fmpy.validation import validate_fmu
from support.compiled import (
    FMU_WIRING,
    REAL_CODE,
    REAL_CODE_WIRING,
    VALUES,
    binary_fmu,
    build,
    case,
    fmu_files,
    law_of,
    pack,
)

import droopline
from droopline.commands.model import command
from droopline.controllers.hosts.compiled import fmu_archive
from droopline.controllers.hosts.compiled.compiler import INCLUDE
from droopline.controllers.hosts.compiled.model import Model, Port
from droopline.controllers.hosts.compiled.starter import starting_scenario

ENTRY = np.dtype([("step", "i8"), ("signal", "i4"), ("value", "f4")])
FMPY_HEADERS = Path(fmpy.__file__).with_name("c-code")


def recorded(law):
    names, entries = law.tape.drain()
    rows = np.frombuffer(entries, ENTRY)
    return {name: rows["value"][rows["signal"] == n].tolist() for n, name in enumerate(names)}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    flags = "-D__declspec(x)=", "-D__cdecl="
    return build(REAL_CODE, tmp_path_factory.mktemp("real") / "model.so", *flags)


@pytest.fixture(scope="module", params=[2, 3])
def fmu(request, tmp_path_factory):
    return pack(tmp_path_factory.mktemp("fmu") / f"{request.param}.fmu", fmu_files(request.param))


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


def test_fmpy_accepts_the_fmus_and_gives_the_same_outputs(fmu, tmp_path):
    version = int(fmu.stem)
    # FMPy wants every function of the standard, and has the standard's own headers.
    header = (FMPY_HEADERS / f"fmi{version}Functions.h").read_text()
    names = re.findall(r"_Export +\w+TYPE +(\w+);", header)
    rest = "".join(f"__attribute__((weak)) int {name}() {{ return 3; }}\n" for name in names)
    (tmp_path / "rest.c").write_text(rest)
    binary = binary_fmu(tmp_path, version, f"-I{FMPY_HEADERS}", tmp_path / "rest.c")
    assert validate_fmu(str(fmu)) == validate_fmu(str(binary)) == []

    about = fmpy.read_model_description(binary)
    theirs = fmpy.instantiate_fmu(fmpy.extract(binary, tmp_path / "unpacked"), about)
    if version == 2:
        theirs.setupExperiment(startTime=0)
    put, get = (getattr(theirs, verb + ["Real", "Float64"][version - 2]) for verb in ("set", "get"))
    put([8], [0.3])
    theirs.enterInitializationMode()
    theirs.exitInitializationMode()
    options = FMU_WIRING | {"record": ["u", "number"], "parameters": {"law": {"peak": "300 V"}}}
    ours, wanted = [law_of(fmu, options), law_of(fmu, options), law_of(binary, options)], []
    for n in range(50):
        v, i, i_out = (
            np.roll(phases, n) * (1 + n / 50) for phases in np.reshape(VALUES[:9], (3, 3))
        )
        put([1, 2, 3] if version == 2 else [1], list(i))
        (put if version == 2 else theirs.setFloat32)([4], [v @ i_out / 1e3])
        theirs.doStep(n * 50e-6, 50e-6)
        wanted.append(get([5, 6, 7]) if version == 2 else get([5], 3))
        for law in ours:
            law.decide(2 * n, [*v, *i, *i_out, 600])
    for law in ours:
        got = recorded(law)
        law.close()
        np.testing.assert_array_equal(
            np.transpose([got[f"u_{n}"] for n in "123"]), np.float32(wanted)
        )
        assert got["number"] == [42] * 50


@pytest.mark.parametrize("version", [2, 3])
def test_our_fmi_headers_declare_what_the_standard_does(version, tmp_path):
    types = (FMPY_HEADERS / f"fmi{version}FunctionTypes.h").read_text()
    types = re.sub(r"(?s)/\*.*?\*/", "", types)
    declared = re.findall(r"typedef[^;{}]*?\bfmi\d\w+TYPE\s*\([^;]*;", types)
    assert len(declared) > 40
    again = "\n".join(re.sub(r"typedef|TYPE", "", each) for each in declared)
    used = ", ".join(re.findall(r"fmi\d\w+TYPE", "".join(declared)))
    sizes = ", ".join(f"sizeof({name} *)" for name in used.split(", "))
    text = f'#include "fmi{version}Functions.h"\n{again}\nsize_t sizes[] = {{{sizes}}};'
    (tmp_path / "both.c").write_text(text)
    check = ["cc", "-fsyntax-only", f"-I{INCLUDE / 'standards'}", tmp_path / "both.c"]
    assert subprocess.run(check, timeout=60).returncode == 0


def test_statuses_of_an_fmu(fmu, caplog):
    def step(trouble):
        law = law_of(fmu, FMU_WIRING | {"parameters": {"trouble": trouble}})
        try:
            law.decide(0, VALUES)
        finally:
            law.close()

    step(1)
    assert {"2": "trouble number 1", "3": "trouble number 100%s"}[fmu.stem] in caplog.text
    for trouble, cause in (2, "discarded the step"), (3, "an error"), (4, "a fatal error"):
        with pytest.raises(RuntimeError, match=f"DoStep .*{cause}: trouble number"):
            step(trouble)
    if fmu.stem == "3":
        with pytest.raises(RuntimeError, match="asked to end the simulation"):
            step(9)


@pytest.mark.slow
def test_an_fmu_as_a_node_agrees_with_itself_in_process(tmp_path):
    fmu = pack(tmp_path / "a.fmu", fmu_files(3))
    events = [{"at": t, a: "a"} for t, a in ((0.05, "disconnect"), (0.1, "connect"))]
    scenario, options = case(fmu, FMU_WIRING, events), {"report": False, "pace": "none"}
    here = droopline.run(scenario, out=tmp_path / "a", in_process=True, **options).summary
    there = droopline.run(scenario, out=tmp_path / "b", **options).summary
    assert (here["status"], here["digest"]) == ("completed", there["digest"])


XML = fmu_files(2)["modelDescription.xml"]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"../outside": ""}, "outside its own folder"),
        ({"sources\\..\\..\\outside": ""}, "outside its own folder"),
        ({"big": "0" * 200_000}, "unpacks to over"),
        ({"modelDescription.xml": XML.replace("all.c", "../../x.c")}, "outside its own folder"),
        ({"modelDescription.xml": '<!DOCTYPE a [<!ENTITY b "c">]>' + XML}, "DOCTYPE"),
        ({"modelDescription.xml": XML[:99]}, "not well-formed"),
        ({"modelDescription.xml": XML.replace('"2.0"', '"1.0"')}, "FMI 2 or 3"),
        ({"modelDescription.xml": XML.replace("CoSimulation", "ModelExchange")}, "co-simulation"),
        ({"modelDescription.xml": XML.replace("{token}", "other")}, "fmi2Instantiate"),
    ],
)
def test_bad_fmus(tmp_path, monkeypatch, files, cause):
    monkeypatch.setattr(fmu_archive, "MOST_BYTES", 100_000)
    with pytest.raises(RuntimeError, match=cause):
        law_of(pack(tmp_path / "bad.fmu", fmu_files(2) | files), FMU_WIRING)


def test_an_fmu_for_windows_is_listed_but_not_run(tmp_path):
    files = {"modelDescription.xml": fmu_files(3)["modelDescription.xml"]}
    path = pack(tmp_path / "w.fmu", files | {"binaries/x86_64-windows/osc.dll": "MZ"})
    assert re.search(r"output +u\[3\] +double +V", CliRunner().invoke(command, [str(path)]).output)
    with pytest.raises(RuntimeError, match=r"has binaries for x86_64-windows\. Export it on Linux"):
        law_of(path, FMU_WIRING)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(RuntimeError, match="not a ZIP archive"):
        law_of(path, FMU_WIRING)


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
