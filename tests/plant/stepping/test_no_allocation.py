"""The stepping loops allocate nothing and take no lock. This file also runs as a script."""

import ctypes
import os
import socket
import subprocess
import sys
import threading
from pathlib import Path

from support import ROOT, paper_case, require_tools

from droopline.controllers.factory import make_law
from droopline.plant.stepping.pacing import Pacing
from droopline.plant.stepping.session import Session
from droopline.protocol.step_link.law import PythonLaw
from droopline.protocol.step_link.links import LocalLinks
from droopline.protocol.step_link.streams import Responder, StreamLinks
from droopline.scenario import load_scenario
from droopline.scenario.parameters import node_parameters

STEPS = 20_000
COUNTER = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stddef.h>
long allocations, locks;
#define COUNTED(name, parameters, arguments) \\
    void *__libc_##name parameters; \\
    void *name parameters { __sync_add_and_fetch(&allocations, 1); return __libc_##name arguments; }
COUNTED(malloc, (size_t a), (a))
COUNTED(calloc, (size_t a, size_t b), (a, b))
COUNTED(realloc, (void *a, size_t b), (a, b))
int pthread_mutex_lock(void *mutex) { /* as in taking the interpreter's lock */
    static int (*real)(void *);
    if (!real) real = dlsym(RTLD_NEXT, "pthread_mutex_lock");
    __sync_add_and_fetch(&locks, 1);
    return real(mutex);
}
"""


def test_stepping_allocates_nothing(tmp_path):
    require_tools("gcc")
    (tmp_path / "counter.c").write_text(COUNTER)
    subprocess.run(["gcc", "-shared", "-fPIC", "counter.c"], cwd=tmp_path, check=True, timeout=60)
    counted = os.environ | {"LD_PRELOAD": str(tmp_path / "a.out"), "PYTHONMALLOC": "malloc"}
    counted["PYTHONPATH"] = str(ROOT / "tests")
    printed = subprocess.check_output(
        [sys.executable, __file__, tmp_path], env=counted, timeout=150
    )
    in_process, locked, over_sockets, locked_over_sockets, in_python, _ = map(int, printed.split())
    # The loops come back to Python at least every 50 ms, which costs a few allocations each time.
    assert in_process < 20
    assert over_sockets < STEPS / 20
    assert in_python > STEPS
    assert max(locked, locked_over_sockets) < STEPS / 10


def _count(scenario, folder, links):
    folder.mkdir()
    loop = Session(scenario, folder, links, Pacing()).loop
    counters = [ctypes.c_long.in_dll(ctypes.CDLL(None), name) for name in ("allocations", "locks")]
    before = [counter.value for counter in counters]
    while loop.produced < STEPS:
        loop.advance(STEPS)
    return " ".join(str(c.value - b) for c, b in zip(counters, before, strict=True))


def _serve(sock, law):
    responder = Responder(sock.fileno())
    while True:
        responder.serve(law)


def _main(scratch):
    case = paper_case(1)
    case["ibr_defaults"] |= {"voltage_noise": 0.1, "link_loss": 0.001}
    case["load"][0]["model"] = "power"
    case["ibr"][1] |= {"control_period": 4, "plan_tail": 1e-4}
    case["ibr"][2] |= {"control_period": 4, "inner_loop": "modulated_mpc"}
    case["ibr_defaults"] |= {"dead_time": 1e-6, "dc_capacitance": 1e-3}
    case["load"][1] = {"name": "diodes", "bus": "bus2", "model": "rectifier"}
    case["load"][1] |= {"inductance": 1e-3, "dc_resistance": 300}
    scenario = load_scenario(case)

    def laws():
        return [make_law(node_parameters(scenario, ibr)) for ibr in scenario.ibrs]

    print(_count(scenario, scratch / "local", LocalLinks(laws())))
    links, pairs = StreamLinks(3), [socket.socketpair() for _ in range(3)]
    for n, ((ours, theirs), law) in enumerate(zip(pairs, laws(), strict=True)):
        links.adopt(2 * n, ours.fileno())
        links.agree(2 * n, law.plans)
        threading.Thread(target=_serve, args=(theirs, law), daemon=True).start()
    print(_count(scenario, scratch / "sockets", links))
    in_python = [PythonLaw(law.decide, plans=law.plans) for law in laws()]
    print(_count(scenario, scratch / "python", LocalLinks(in_python)))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
