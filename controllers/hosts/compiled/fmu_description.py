"""Reads an unpacked FMU's modelDescription.xml and buildDescription.xml. It runs nothing."""

import ctypes as c
import itertools
import math
import platform
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from droopline.controllers.hosts.compiled.compiler import Build
from droopline.controllers.hosts.compiled.fmu_archive import inside, read_xml
from droopline.controllers.hosts.compiled.model import Port, Role

# By FMI version: a variable's type, as the names of its get and set functions have it.
TYPES: dict[int, dict[str, Any]] = {
    2: {"Real": c.c_double, "Integer": c.c_int32, "Boolean": c.c_int32, "String": c.c_char_p},
    3: {"Float32": c.c_float, "Float64": c.c_double, "Boolean": c.c_bool, "String": c.c_char_p}
    | {f"Int{bits}": getattr(c, f"c_int{bits}") for bits in (8, 16, 32, 64)}
    | {f"UInt{bits}": getattr(c, f"c_uint{bits}") for bits in (8, 16, 32, 64)},
}
_ENUMERATION = {2: "Integer", 3: "Int64"}
_ROLES: dict[str, Role] = {"input": "input", "output": "output", "parameter": "parameter"}
_ROLES["structuralParameter"] = "parameter"
_MOST_PORTS = 500_000


@dataclass(frozen=True)
class Variable:
    type: str
    reference: int


class Description:
    """Raises ValueError if it is not of a co-simulation FMU of FMI 2 or 3."""

    def __init__(self, folder: Path) -> None:
        self.folder, root = folder, read_xml(folder / "modelDescription.xml")
        version = root.get("fmiVersion", "")
        if version[:2] not in ("2.", "3."):
            raise ValueError(f"it is for FMI {version:.20}; export it for FMI 2 or 3")
        self.version = int(version[0])
        if (interface := root.find("CoSimulation")) is None:
            raise ValueError("it has no solver of its own; export it for co-simulation")
        self._interface, self.identifier = interface, interface.get("modelIdentifier", "")
        self.title = f"{root.get('modelName', '')} (FMI {version} co-simulation)"
        self.token: str = root.get("guid", root.get("instantiationToken", ""))
        steps = [interface.get("fixedInternalStepSize")]
        steps += [each.get("stepSize") for each in root.findall("DefaultExperiment")]
        self.step = next((s for s in map(float, filter(None, steps)) if 0 < s < math.inf), None)
        self.ports: list[Port] = []
        self.structural: set[Variable] = set()
        self.dimensions: set[int] = set()  # the references of variables that size arrays
        self._types = {each.get("name"): each for each in root.iterfind("TypeDefinitions/*")}
        variables = root.findall("ModelVariables/*")
        self._starts = {each.get("valueReference"): each.get("start", "") for each in variables}
        for element in variables:
            self._add(element)

    def _add(self, element: Element) -> None:
        name, causality = element.get("name", ""), element.get("causality", "")
        typed = element if self.version == 3 else next(iter(element), element)
        kind = _ENUMERATION[self.version] if typed.tag == "Enumeration" else typed.tag
        if kind not in TYPES[self.version]:  # a clock, or binary data
            return
        declared = self._types.get(typed.get("declaredType", ""), Element(""))
        facts = {k: v for each in (*declared.iter(), typed) for k, v in each.attrib.items()}
        try:
            variable = Variable(kind, int(element.get("valueReference", "")))
            suffixes = self._suffixes(element)
            starts: list[Any] = [each.get("value", "") for each in typed.findall("Start")]
            if "start" in facts:
                words = facts["start"]
                starts = [words] if kind == "String" else list(map(_number, words.split()))
            low, high = (_number(facts[end]) if end in facts else None for end in ("min", "max"))
        except ValueError as error:
            raise ValueError(f"its variable {name!r:.80} is described wrongly: {error}") from None
        if kind == "Boolean":
            low, high = 0, 1
        if causality == "structuralParameter":
            self.structural.add(variable)
        role = _ROLES.get(causality, "local")
        names = [(name, role), *((a.get("name", ""), "local") for a in element.findall("Alias"))]
        about = TYPES[self.version][kind], facts.get("unit", ""), element.get("description", "")
        for (stem, role), (n, suffix) in itertools.product(names, enumerate(suffixes)):
            start = starts[n % len(starts)] if starts else None
            self.ports.append(
                Port(
                    stem + suffix,
                    role,
                    about[0],
                    (variable, n),
                    about[1],
                    start,
                    low,
                    high,
                    about[2],
                )
            )

    def _suffixes(self, element: Element) -> list[str]:
        """Of the names of an array's elements, in the order in which they are passed."""
        sizes = []
        for dimension in element.findall("Dimension"):
            if reference := dimension.get("valueReference"):
                self.dimensions.add(int(reference))
            sizes.append(int(dimension.get("start") or self._starts.get(reference, "")))
        count = math.prod(max(1, size) for size in sizes) * (1 + len(element.findall("Alias")))
        if count + len(self.ports) > _MOST_PORTS:
            raise ValueError(f"an FMU may have {_MOST_PORTS} values in all")
        places = itertools.product(*(range(1, size + 1) for size in sizes))
        return [f"[{','.join(map(str, place))}]" if place else "" for place in places]

    def binary(self) -> Path | None:
        """The library for this machine, if there is one."""
        machine = platform.machine()
        for system in f"{machine}-linux", *["linux64"] * (machine == "x86_64"):
            path = inside(self.folder, f"binaries/{system}/{self.identifier}.so")
            if path.is_file():
                return path
        return None

    def build(self) -> Build:
        """Raises ValueError if there are no sources."""
        folder, system = self.folder / "sources", f"{platform.machine()}-linux"
        names = [file.get("name", "") for file in self._interface.iterfind("SourceFiles/File")]
        folders, defines = [folder], []
        if (file := folder / "buildDescription.xml").is_file():
            for recipe in read_xml(file).iterfind("BuildConfiguration"):
                target = recipe.get("modelIdentifier"), recipe.get("platform", system)
                if target == (self.identifier, system):
                    names = [each.get("name", "") for each in recipe.iter("SourceFile")]
                    for each in recipe.iter("IncludeDirectory"):
                        folders.append(inside(folder, each.get("name", "")))
                    for each in recipe.iter("PreprocessorDefinition"):
                        defines.append("=".join(filter(None, map(each.get, ("name", "value")))))
                    break
        sources = [inside(folder, name) for name in names if not name.endswith(".h")]
        sources = sources or list(folder.glob("all.c")) or sorted(folder.glob("*.c"))
        if not sources:
            held = ", ".join(sorted(path.name for path in self.folder.glob("binaries/*")))
            raise ValueError(
                f"it has no C sources and no {self.identifier}.so for {system}; it has binaries for"
                f" {held or 'nothing'}. Export it on Linux, or with its source code"
            )
        return Build(sources, folders, list(filter(None, defines)))


def _number(text: str) -> float:
    if text in ("true", "false"):
        return int(text == "true")
    return int(text) if text.lstrip("-").isdigit() else float(text)
