"""One controller in C: in the simulator, in the POSIX node and in the Cortex-M4F images."""

import math
import random

import pytest
from support import PATIENT, ROOT, boards
from support.boards import Board, parameters_of

import droopline
from droopline.controllers.board.bridge import serial_law
from droopline.controllers.factory import make_law
from droopline.controllers.parameters import from_message

BAUD = 921600
EXAMPLE = ROOT / "examples/my_controller.c"
# It answers as the measurement says: v[0] is the kind, and the currents are the numbers.
PUPPET = """
#include "droopline.h"
typedef struct { int steps; } State;
const size_t droopline_size = sizeof(State);
const char *droopline_start(void *self, const droopline_host *host) {
    CHECKS
    return host->parameter(host, "sulk", 0) ? "not today" : NULL;
}
void droopline_step(void *self, const droopline_measurement *m, droopline_answer *a) {
    a->kind = (int)m->v[0], a->state = (int)m->v[1] + ((State *)self)->steps++ % 2;
    a->alpha = 600 * (m->i[0] - 0.5f), a->beta = 600 * (m->i[1] - 0.5f), a->count = 3;
    for (int n = 0; n < 3; n++)
        a->duties[n] = m->i[n], a->states[n] = n + 1, a->times[n] = m->i_out[n];
}
"""


@pytest.fixture(scope="module")
def puppet(tmp_path_factory):
    source = tmp_path_factory.mktemp("puppet") / "puppet.c"
    source.write_text(PUPPET.replace("CHECKS", ""))
    return source


@pytest.mark.slow
def test_the_example_gives_one_digest_in_every_place(spawn, tmp_path):
    keys = {"ibr.ibr2.controller": str(EXAMPLE), "ibr.ibr2.control_period": "100 us"}
    keys |= {"ibr.ibr2.options.damping": 1.2} | PATIENT
    given = {"duration": 0.03, "overrides": keys, "report": False}
    wanted = droopline.run(in_process=True, out=tmp_path / "host", **given).summary["digest"]
    built = f"CONTROLLER={EXAMPLE}"

    def digest(name, join=lambda address: None, **addresses):
        where = {"bind": "tcp://127.0.0.1:0", "external": ["ibr2"], "out": tmp_path / name}
        with droopline.start(**given, **where | addresses) as live:
            join(live.address)
            return live.wait(60).summary["digest"]

    node = {"program": [boards.posix_node(built)], "env": boards.with_token("ibr2")}
    assert digest("posix", lambda at: spawn("ibr2", "--broker", at, **node)) == wanted
    port = boards.emulate_uart(spawn, boards.image(built))
    assert (
        digest("uart", lambda at: spawn("node", "ibr2", "--broker", at, "--serial", port)) == wanted
    )
    _, addresses = boards.emulate_ethernet(spawn, boards.ethernet_image(built))
    assert digest("ethernet", **addresses) == wanted


@pytest.mark.parametrize(
    ("period", "options"),
    [(4, {}), (1, {"carrier_frequency": 7300}), (8, {"carrier_frequency": 33333.3}), (200, {})],
)
def test_every_kind_of_answer_is_the_hosts_tick_for_tick(period, options, puppet, tmp_path):
    parameters = parameters_of() | {"controller": str(puppet), "options": options}
    parameters |= {"control_period": period * 25e-6}
    host, rng, step = make_law(parameters), random.Random(period), 0
    with Board(tmp_path, controller=puppet) as board:
        firmware = serial_law(board.port, BAUD, parameters)
        for _ in range(200):
            step += period * rng.choice([1, 1, 7, 2**30])
            numbers = [rng.choice([0, 1, rng.uniform(-0.1, 1.1), rng.random()]) for _ in range(3)]
            times = sorted([0, rng.choice([0, period * 25e-6]), rng.uniform(0, 3e-4)])
            values = [rng.randrange(4), rng.randrange(8), 0, *numbers, *times]
            values.append(rng.choice([600, 600, 600, 512.5, 0]))
            assert firmware.decide(step, values) == host.decide(step, values)


def test_it_is_told_every_key_as_in_the_simulator(tmp_path):
    """The broker leaves out keys at their defaults, which the firmware must then know."""
    source = tmp_path / "puppet.c"
    parameters = parameters_of() | {"controller": str(source), "options": {"p_droop": 3}}
    keys = vars(from_message(parameters)) | parameters["options"]
    checks = [
        f'if (host->parameter(host, "{key}", -7) != (float){value:.17e}) return "{key}";'
        for key, value in keys.items()
        if isinstance(value, int | float)
    ]
    assert len(checks) > 25
    source.write_text(PUPPET.replace("CHECKS", "\n".join(checks).replace(")inf)", ")1 / 0.0f)")))
    with Board(tmp_path, controller=source) as board:
        assert serial_law(board.port, BAUD, parameters).plans


@pytest.mark.parametrize(
    ("options", "values", "cause"),
    [
        ({"sulk": 1}, [], "droopline_start says: not today"),
        ({"sulk": "a bit"}, [], "must be a plain number: sulk"),
        ({}, [0, 9], "a switching state is 0 to 8"),
        ({}, [1, 0, 0, math.nan], "a duty cycle is finite"),
        ({}, [2, 0, 0, math.inf], "a voltage is finite"),
        ({}, [3, 0, 0, 0, 0, 0, 0, 2e-5, 1e-5], "in order of time"),
        ({}, [4], "`kind`"),
        ({"carrier_frequency": 1e6}, [1], "carrier_frequency"),
    ],
)
def test_a_fault_is_named(options, values, cause, puppet, tmp_path):
    failure = pytest.raises((ValueError, RuntimeError), match=cause)
    with Board(tmp_path, controller=puppet) as board, failure:
        law = serial_law(board.port, BAUD, parameters_of() | {"options": options})
        law.decide(0, [*values, *[0] * (9 - len(values)), 600])
