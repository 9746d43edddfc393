"""A user's controller that raises, is slow or is stuck."""

import textwrap

import pytest


def with_controller(tmp_path, body):
    source = "import time, droopline\nclass Mine(droopline.Controller):\n"
    (tmp_path / "mine.py").write_text(source + textwrap.indent(textwrap.dedent(body), "    "))
    return ["--set", "ibr.ibr2.controller=" + str(tmp_path / "mine.py:Mine"), "--no-report"]


@pytest.mark.slow
@pytest.mark.parametrize("mode", [[], ["--in-process"]], ids=["processes", "in-process"])
@pytest.mark.parametrize(
    ("body", "report"),
    [
        (
            "def step(self, m):\n    return 0 // (m.step - 7)",
            r'(?s)step 7.*mine.py", line 4.*ZeroDiv',
        ),
        ("def step(self, m):\n    return 'high'", "returned 'high' at step 0"),
        ("def step(self, m):\n    return 9", "returned 9 at step 0"),
        ("def __init__(self, p):\n    p.options['gain']", r"(?s)line 4, in __init__.*KeyError"),
    ],
    ids=["raises", "text", "range", "constructor"],
)
def test_a_users_faulty_controller_is_reported(body, report, mode, spawn, tmp_path):
    spawn("run", *with_controller(tmp_path, body), *mode).ends_with(3, report)


@pytest.mark.slow
def test_a_slow_controller_is_not_taken_for_dead_but_a_stuck_one_is(spawn, tmp_path):
    body = "def step(self, m):\n    time.sleep(4 * (m.step == 5))\n    return 0"
    options = [*with_controller(tmp_path, body), "--duration", "0.001"]
    slow = spawn("run", *options)
    stuck = spawn("run", *options, "--set", "run.step_timeout=2")
    slow.ends_with(0, "waiting for ibr2 to answer step")
    stuck.ends_with(3, r"ibr2 has not answered step \d in 2 s \(run.step_timeout\)")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("then", "status", "report"),
    [
        ("pass", 0, "waiting for ibr2 to answer step"),
        ("libc.sleep(60)", 3, r"ibr2 has not answered step \d in 6 s \(run.step_timeout\)"),
        ("libc.kill(libc.getpid(), 19)", 3, r"step \d in 1.5 s \(run.node_timeout\)"),
    ],
    ids=["returns", "stuck", "frozen"],
)
def test_a_controller_that_holds_the_gil_is_busy_until_frozen(
    then, status, report, spawn, tmp_path
):
    body = f"""
        def step(self, m):
            if m.step == 5:
                libc = __import__("ctypes").PyDLL(None)  # its calls keep the GIL
                libc.sleep(3)
                {then}
            return 0
    """
    options = [*with_controller(tmp_path, body), "--duration=0.001", "--set=run.step_timeout=6"]
    spawn("run", *options).ends_with(status, report)
