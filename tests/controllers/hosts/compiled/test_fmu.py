"""FMUs of versions 2 and 3, against FMPy and the standard's headers."""

import re
import subprocess
from pathlib import Path

import fmpy
import numpy as np
import pytest
from click.testing import CliRunner
from fmpy.validation import validate_fmu
from support.compiled import (
    FMU_WIRING,
    VALUES,
    binary_fmu,
    case,
    fmu_files,
    law_of,
    pack,
    recorded,
)

import droopline
from droopline.commands.model import command
from droopline.controllers.hosts.compiled import fmu_archive
from droopline.controllers.hosts.compiled.compiler import INCLUDE

FMPY_HEADERS = Path(fmpy.__file__).with_name("c-code")


@pytest.fixture(scope="module", params=[2, 3])
def fmu(request, tmp_path_factory):
    return pack(tmp_path_factory.mktemp("fmu") / f"{request.param}.fmu", fmu_files(request.param))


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
