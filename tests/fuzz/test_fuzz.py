"""A short, seeded run of each fuzzer. tests/fuzz/run.py is the long one."""

import re
import shutil
import sys

import pytest
from support import ROOT, require_tools

sys.path.append(str(ROOT / "tests" / "fuzz"))

import fuzz_c
import fuzz_python

SEED, NO_HURRY_S = 1, 3600


@pytest.mark.slow
@pytest.mark.parametrize("name", fuzz_c.TARGETS)
def test_c_parser(name, tmp_path):
    require_tools("gcc")
    outcome = fuzz_c.fuzz(name, SEED, 5000, NO_HURRY_S, tmp_path / "fatal")
    inputs, edges, from_seeds = map(int, re.findall(r"\d+", outcome))
    assert inputs == 5000
    assert edges > from_seeds


@pytest.mark.parametrize("name", fuzz_python.TARGETS)
def test_python_parser(name, tmp_path):
    assert fuzz_python.fuzz(name, SEED, 3000, NO_HURRY_S, tmp_path / "fatal") == "3000 inputs"


def test_a_planted_overread_is_found(tmp_path):
    require_tools("gcc")
    shutil.copy(fuzz_c.PROTOCOL / "wire.h", tmp_path)
    header, check = tmp_path / "wire.h", "if (end - *cursor < width) return -1;"
    assert check in header.read_text()
    header.write_text(header.read_text().replace(check, ""))
    with pytest.raises(AssertionError, match="heap-buffer-overflow"):
        fuzz_c.fuzz("link_messages", SEED, 10_000, NO_HURRY_S, tmp_path / "fatal", tmp_path)
    assert (tmp_path / "fatal").read_bytes().startswith(b"\x93")
