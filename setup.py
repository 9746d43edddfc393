"""Lays the source folders out as one package, and builds its Cython extensions."""

import multiprocessing
import os
import shutil
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

LAYERS = ["broker", "controllers", "plant", "protocol", "results", "scenario", "studies"]
FOLDERS = {"droopline": "app"} | {f"droopline.{layer}": layer for layer in LAYERS}
# Without fused multiply-add, every x86-64 processor computes the same bits.
FLAGS = ["-g0", "-ffp-contract=off", "-fno-math-errno"]
# Packing the halves of a complex number that were just stored apart stalls the processor.
FLAGS.append("-fno-tree-slp-vectorize")
if "-O" not in os.environ.get("CFLAGS", ""):
    FLAGS.append("-O3")
# Cython's memoryview code is compiled once, here, and not into each module.
SHARED = "droopline.protocol._cython"
# Cython's own complex arithmetic is inlined; C99's calls a library to handle infinities.
MACROS = [("_GNU_SOURCE", "1"), ("CYTHON_CCOMPLEX", "0")]
# Wheels for others keep to the stable ABI, so that one serves every Python from 3.11 on.
STABLE_ABI = os.environ.get("DROOPLINE_STABLE_ABI") == "1"
if STABLE_ABI:
    MACROS.append(("Py_LIMITED_API", "0x030B0000"))
    FLAGS.append("-Werror=implicit-function-declaration")  # a call outside that ABI
COMPILATION = {"define_macros": MACROS, "extra_compile_args": FLAGS, "py_limited_api": STABLE_ABI}


def sources(pattern: str) -> dict[Path, Path]:
    """Each such file, by the path at which it is installed. The links in app/ are not followed."""
    return {
        Path(*package.split("."), path.relative_to(folder)): path
        for package, folder in FOLDERS.items()
        for parent, _, _ in os.walk(folder)
        for path in sorted(Path(parent).glob(pattern))
    }


packages = [path.parent for path in sources("__init__.py")]
headers = [str(header) for header in sources("*.h").values() if "standards" not in header.parts]

# Cython resolves `cimport` by folder, and a source archive or a Windows checkout has no links.
declarations = Path("build/pxd")
shutil.rmtree(declarations, ignore_errors=True)
for installed, source in (sources("__init__.py") | sources("*.pxd")).items():
    (declarations / installed).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy2(source, declarations / installed)

extensions = [
    Extension(
        ".".join(installed.with_suffix("").parts),
        [str(source)],
        include_dirs=sorted({os.path.dirname(header) for header in headers}),
        depends=[h for h in headers if "hosts" in source.parts or "/hosts/" not in h],
        **COMPILATION,
    )
    for installed, source in sources("*.pyx").items()
]

setup(
    packages=[".".join(package.parts) for package in packages],
    package_dir=FOLDERS,
    ext_modules=cythonize(
        [*extensions, Extension(SHARED, [], **COMPILATION)],
        shared_utility_qualified_name=SHARED,
        build_dir="build/cython",
        # A worker that is not forked would run this file again.
        nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        include_path=[str(declarations)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    ),
    options={
        "build_ext": {"parallel": os.cpu_count()},
        "bdist_wheel": {"py_limited_api": STABLE_ABI and "cp311"},
    },
)
