"""Compiled controllers for tests and benchmarks: the models in models/, packed and wired."""

import platform
import subprocess
import zipfile
from pathlib import Path

import numpy as np

from droopline.controllers.factory import make_law
from droopline.controllers.hosts.compiled.compiler import INCLUDE
from droopline.scenario import load_scenario
from droopline.scenario.parameters import node_parameters

MODELS = Path(__file__).with_name("models")
REAL_CODE = MODELS / "real_code.c"
VALUES = [200.0, -50.0, -150.0, 3.0, -1.0, -2.0, 2.0, -0.5, -1.5, 600.0]
REAL_CODE_WIRING = {
    "inputs": {"Vdc": "v_dc", "IL": "i", "P": "p", "Pref": "p_setpoint"}
    | {f"Io{phase}": f"i_out_{phase}" for phase in "abc"},
    "outputs": {f"E{phase}": f"voltage_{phase}" for phase in "abc"} | {"Enable": "enable"},
    "base_power": "10 kVA",
}
FMU_WIRING = {"inputs": {"ic": "i", "power": "p"}, "outputs": {"u": "voltage", "on": "enable"}}

_UNITS = "".join(f'<Unit name="{unit}"/>' for unit in ("A", "kW", "V", "kV"))
_TUNED = 'causality="parameter" variability="fixed"'
_COUNTED = 'causality="output" variability="discrete"'


def _scalar(name, reference, kind, body):
    return f'<ScalarVariable name="{name}" valueReference="{reference}" {kind}><{body}/></ScalarVariable>'  # noqa: E501


def _outputs(tag, key, numbers):
    return "".join(f'<{tag} {key}="{number}"/>' for number in numbers)


_FMI2 = f"""<fmiModelDescription fmiVersion="2.0" modelName="Oscillator" guid="{{token}}">
<CoSimulation modelIdentifier="osc" canBeInstantiatedOnlyOncePerProcess="true">
<SourceFiles><File name="all.c"/></SourceFiles></CoSimulation>
<UnitDefinitions>{_UNITS}</UnitDefinitions>
<TypeDefinitions><SimpleType name="Power"><Real unit="kW"/></SimpleType></TypeDefinitions>
<DefaultExperiment stepSize="5e-5"/><ModelVariables>
{"".join(_scalar(f"ic[{n}]", n, 'causality="input"', 'Real unit="A" start="0"') for n in (1, 2, 3))}
{_scalar("P", 4, 'causality="input"', 'Real declaredType="Power" start="0"')}
{"".join(_scalar(f"u[{n}]", 4 + n, 'causality="output"', 'Real unit="V"') for n in (1, 2, 3))}
{_scalar("law.peak", 8, _TUNED, 'Real unit="kV" start="0.28" max="1"')}
{_scalar("trouble", 9, _TUNED, 'Integer start="0"')}
{_scalar("on", 10, _COUNTED, "Boolean")}
{_scalar("number", 11, "", "Real")}
{_scalar("power", 4, "", 'Real declaredType="Power"')}
</ModelVariables><ModelStructure><Outputs>{_outputs("Unknown", "index", (5, 6, 7, 10))}</Outputs>
<InitialUnknowns>{_outputs("Unknown", "index", (5, 6, 7, 10))}</InitialUnknowns>
</ModelStructure></fmiModelDescription>"""

_FMI3 = f"""<fmiModelDescription fmiVersion="3.0" modelName="Osc" instantiationToken="{{token}}">
<CoSimulation modelIdentifier="osc" fixedInternalStepSize="5e-5"
 canBeInstantiatedOnlyOncePerProcess="true"/>
<UnitDefinitions>{_UNITS}</UnitDefinitions>
<TypeDefinitions><Float32Type name="Power" unit="kW"/></TypeDefinitions><ModelVariables>
<Float64 name="time" valueReference="0" causality="independent"/>
<Float64 name="ic" valueReference="1" causality="input" unit="A" start="0 0 0">
<Dimension start="3"/></Float64>
<Float32 name="P" valueReference="4" causality="input" declaredType="Power" start="0">
<Alias name="power"/></Float32>
<Float64 name="u" valueReference="5" causality="output" unit="V"><Dimension start="3"/></Float64>
<Float64 name="law.peak" valueReference="8" {_TUNED} unit="kV" start="0.28" max="1"/>
<Int32 name="trouble" valueReference="9" {_TUNED} start="0"/>
<Boolean name="on" valueReference="10" {_COUNTED}/>
<Float64 name="number" valueReference="11"/>
</ModelVariables><ModelStructure>{_outputs("Output", "valueReference", (5, 10))}
{_outputs("InitialUnknown", "valueReference", (5, 10))}</ModelStructure></fmiModelDescription>"""

_BUILD = """<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="osc">
<SourceFileSet language="C99"><SourceFile name="fmu.c"/>
<PreprocessorDefinition name="FMI" value="3"/><IncludeDirectory name="law"/></SourceFileSet>
</BuildConfiguration></fmiBuildDescription>"""


def fmu_files(version):
    """Of a source FMU, by name."""
    files = {"resources/number.txt": "42", "sources/fmu.c": (MODELS / "fmu.c").read_text()}
    law = (MODELS / "oscillator.h").read_text()
    if version == 2:
        files |= {"sources/all.c": '#define FMI 2\n#include "fmu.c"\n', "sources/oscillator.h": law}
        return files | {"modelDescription.xml": _FMI2}
    files |= {"sources/buildDescription.xml": _BUILD, "sources/law/oscillator.h": law}
    return files | {"modelDescription.xml": _FMI3}


def pack(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def build(source, library, *flags):
    """As its author would."""
    include = f"-I{INCLUDE}", f"-I{INCLUDE / 'standards'}"
    command = ["cc", "-shared", "-fPIC", *flags, *include, source, "-o", library, "-lm"]
    subprocess.run(command, check=True, timeout=60)
    return library


def binary_fmu(folder, version, *flags):
    library = build(MODELS / "fmu.c", folder / "osc.so", f"-DFMI={version}", *flags)
    old = version == 2 and platform.machine() == "x86_64"
    system = "linux64" if old else f"{platform.machine()}-linux"
    files = {k: v for k, v in fmu_files(version).items() if not k.startswith("sources")}
    files["modelDescription.xml"] = files["modelDescription.xml"].replace(
        '<SourceFiles><File name="all.c"/></SourceFiles>', ""
    )
    return pack(folder / "binary.fmu", files | {f"binaries/{system}/osc.so": library.read_bytes()})


def case(file, options=None, events=(), **keys):
    """One IBR called "a", and its load."""
    ibr = {"name": "a", "bus": "bus", "dc_voltage": 600, "p_droop": 6e-5, "q_droop": 4e-3}
    ibr |= {"filter_inductance": 3.5e-3, "filter_resistance": 0.2, "filter_capacitance": 50e-6}
    ibr |= {"controller": str(file), "control_period": "50 us", "options": options or {}}
    return {
        "format": 1,
        "grid": {"phase_voltage_rms": 220, "frequency": 50},
        "run": {"duration": 0.2, "sample_time": 25e-6, "node_timeout": 20},
        "ibr": [ibr | keys],
        "load": [{"name": "load", "bus": "bus", "p": 3000}],
        "event": list(events),
    }


def law_of(*arguments, **keys):
    scenario = load_scenario(case(*arguments, **keys))
    return make_law(node_parameters(scenario, scenario.ibrs[0]))


def recorded(law):
    names, entries = law.tape.drain()
    rows = np.frombuffer(entries, [("step", "i8"), ("signal", "i4"), ("value", "f4")])
    return {name: rows["value"][rows["signal"] == n].tolist() for n, name in enumerate(names)}
