"""The manual's commands, word for word. They take minutes, so `make manual` runs them.

A comment on the line before a block says how to treat it; CONTRIBUTING.md lists them.
"""

import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from support import DROOPLINE, ROOT, require_tools, wait_for

import droopline

pytestmark = [pytest.mark.manual, pytest.mark.timeout(1200)]

BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# The container tests and .ci/packaging follow the first two, and the tutorial has its own test.
ELSEWHERE = {"compose", "install", "tutorial"}
BASH = ["bash", "-euo", "pipefail", "-c"]


def steps(page):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    return [
        (mark, code)
        for mark, language, code in BLOCK.findall(text)
        if (language == "sh" or mark) and not mark.startswith("not run: ")
    ]


def ports_are_free():
    """The page before may have left an emulator that is still ending."""
    try:
        for port in 5570, 5571, 5572:
            socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


@pytest.fixture
def follow(spawn, tmp_path, monkeypatch):
    """Carries out a page in what looks like a clone, and returns what each block printed."""
    wait_for(ports_are_free, "the manual's ports, 5570 to 5572, to be free")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    for folder in "examples", "firmware":
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("build"))
    for folder in "benchmarks", "controllers", "protocol":
        (tmp_path / folder).symlink_to(ROOT / folder)

    def carry_out(mark, code):
        if mark.startswith("save as: "):
            (tmp_path / mark.removeprefix("save as: ")).write_text(code, "utf-8")
            return ""
        if "make -C firmware" in code:
            require_tools("make", "arm-none-eabi-gcc", "qemu-system-arm")
        if mark == "a terminal for each line":
            return in_terminals(code.splitlines())
        assert mark in ("", "run with Python"), f"unknown comment: {mark}"
        process = spawn(code, program=[sys.executable, "-c"] if mark else BASH)
        process.ends_with(0, timeout=900)
        return process.output

    def in_terminals(lines):
        awaited = []
        for line in lines:
            if line.startswith("make") and "emulate" not in line:
                carry_out("", line)
            elif "emulate" in line:  # it never ends by itself
                spawn(line, program=BASH).expect("qemu-system-arm", timeout=300)
            else:
                awaited.append(spawn(line, program=BASH))
        for process in awaited:
            process.ends_with(0, timeout=900)
        return "".join(process.output for process in awaited)

    return lambda page: [carry_out(*step) for step in steps(page)]


def test_the_tutorial_does_what_it_says(follow, tmp_path):
    printed = follow("tutorial")
    verdicts = [re.search(r"\b(un)?stable\b", text, re.IGNORECASE) for text in printed]
    assert [found[0].lower() for found in verdicts if found] == ["stable", "unstable"]
    runs = {
        name: droopline.load(tmp_path / "runs" / name) for name in ("droop", "machine", "board")
    }
    for run in runs.values():
        settled = run.summary["intervals"][-1]["ibrs"]
        assert settled["large"]["p_w"] == pytest.approx(4000, rel=0.05)
        assert settled["small"]["p_w"] == pytest.approx(2000, rel=0.05)
    droop, machine = (runs[name]["large.frequency"] for name in ("droop", "machine"))
    soon_after = round(0.58 / 25e-6)
    assert machine[soon_after] > droop[soon_after]
    for name in "inertia.png", "speeds.png", "speeds.csv", "board.png", "runs/first/report.html":
        assert (tmp_path / name).stat().st_size


PAGES = sorted({page.stem for page in (ROOT / "docs").glob("*.md")} - ELSEWHERE)


@pytest.mark.parametrize("page", [page for page in PAGES if steps(page)])
def test_the_commands_of_a_page_work(follow, tmp_path, page):
    commands = "".join(code for _, code in steps(page))
    given = {  # what the manual takes a reader to have
        "mine.toml": "cases three_ibr mine.toml",
        "runs/first": "run --in-process --out runs/first",
        "runs/second": "run pi_pwm_10khz --in-process --out runs/second",
        "runs/third": "run modulated_10khz --in-process --out runs/third",
    }
    for name, command in given.items():
        if name in commands and not re.search(rf"(cases \w+|--out) {name}", commands):
            subprocess.run([*DROOPLINE, *command.split()], cwd=tmp_path, check=True, timeout=300)
    ours = [*DROOPLINE, "node"]
    (tmp_path / "my_node.py").write_text(f"import os; os.execv({ours[0]!r}, {ours!r})")
    follow(page)
