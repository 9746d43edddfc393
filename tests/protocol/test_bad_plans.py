"""Plans that are wrong, odd or as large as may be, at either end of every link."""

import socket

import msgpack
import numpy as np
import pytest
from support import PATIENT
from support.raw_node import LINKS, run_with_raw_ibr2

from droopline.protocol import messages
from droopline.protocol.replies import unpack_reply
from droopline.protocol.step_link import zmtp
from droopline.protocol.step_link.law import PythonLaw
from droopline.protocol.step_link.streams import Responder, answer

MISSED = 16
KEYS = PATIENT | {
    "ibr.ibr2.control_period": 8,
    "ibr.ibr2.delay_samples": 8,
    "ibr.ibr2.fallback": "block",
    "ibr.ibr2.output_current_filter": "inf",
    "ibr.*.trip_current": "inf",
}
LARGEST = [field for n in range(512) for field in (256 * n, 1 + n // 16 % 6 if n % 2 == 0 else 0)]
BROKEN = [
    ([0, [0, 1]], "lasts 1 to 1024"),
    ([2**40, [0, 1]], "lasts 1 to 1024"),
    ([8, []], "first state starts at 0"),
    ([8, [1, 1]], "first state starts at 0"),
    ([8, [0, 1, 9, 2, 5, 3]], "in order of time"),
    ([8, [0, 1, 0, 2]], "in order of time"),
    ([8, [0, 1, 8 * 4096, 2]], "before it ends"),
    ([8, [0, 1, 2**32 + 5, 2]], "within 1024 samples"),
    ([8, [0, 9]], "states are 0 to 8"),
    ([8, [0, 1, 5]], "each after its tick"),
    ([8, [0, 1, 5, 8]], "blocking starts and ends on a sample"),
    ([8, [field for n in range(17) for field in (n, n % 2)]], "15 edges"),
    ([1024, [*LARGEST, 2**20, 1]], "at most 512 states"),
    ([8, [0, 1, 0.5, 2]], "whole numbers"),
    ([8, [0, -1]], "whole numbers"),
    ([8, [[0, 1]]], "whole numbers"),
    ([8], "whole numbers"),
]


def states_of(run):
    return np.load(run.folder / "switching.npy")[:, 1] & 31  # without the mark for edges


@pytest.mark.parametrize(("fields", "rule"), BROKEN)
def test_the_broken_rule_is_named(fields, rule):
    with pytest.raises(ValueError, match=rule):
        unpack_reply(msgpack.packb([4, 0, *fields]), plans=True)


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_the_largest_plan_is_played_in_any_form_and_no_wrong_one_is(link, tmp_path):
    def widely(step):
        numbers = [b"\xd3" + n.to_bytes(8) for n in (4, step, 1024)]
        fields = [b"\xd2" + n.to_bytes(4) for n in LARGEST]
        return b"".join([b"\xdd\0\0\0\4", *numbers, b"\xdd\0\0\4\0", *fields])

    forms = [
        lambda step: msgpack.packb([4, step, 1024, LARGEST]),
        lambda step: msgpack.packb(
            [4, step, 1024.0, [*map(float, LARGEST)]], use_single_float=True
        ),
        widely,
    ]
    with run_with_raw_ibr2(tmp_path, link, KEYS) as (live, node):
        node.join(capabilities=["plans"])
        for step, _ in node.measurements():
            if step == 16:
                for fields, _ in BROKEN:
                    node.link.send([4, step, *fields])
                for unasked in 8, 17, 16 + 8 * 64:
                    node.link.send([4, unasked, 8, [0, 7]])
            node.link.socket.send(forms[step // 8 % 3](step))
        run = live.wait(60)
    assert list(states_of(run)[8:]) == [1, 2, 3, 4, 5, 6, 1, 2] * 99
    assert run.summary["timing"]["nodes"]["ibr2"]["rejected_messages"] == len(BROKEN) + 3


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_the_rest_of_a_short_plans_period_is_missed(link, tmp_path):
    with run_with_raw_ibr2(tmp_path, link, KEYS) as (live, node):
        node.join(capabilities=["plans"])
        for step, _ in node.measurements():
            node.link.send([4, step, 5 if step == 16 else 8, [0, 7]])
        assert list(states_of(live.wait(60))[24:33]) == [7] * 5 + [8 | MISSED] * 3 + [7]


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    ("offer", "states", "cause"),
    [
        ("plans", [0, 1], 'a plan needs "capabilities"'),
        (["plans"], [0, 1, 9, 2, 5, 3], "in order of time"),
        (["plans"], [*map(float, LARGEST)], "oversized|closed its step link"),
    ],
    ids=["unagreed", "unordered", "oversized"],
)
def test_a_run_that_ends_over_a_plan_says_why(link, offer, states, cause, tmp_path):
    with run_with_raw_ibr2(tmp_path, link, KEYS) as (live, node):
        node.join(capabilities=offer)
        next(node.measurements())
        node.link.send([4, 0, 32, states])
        node.link.send({"type": "error", "reason": "gave up"})
        with pytest.raises(RuntimeError, match=cause):
            live.wait(60)


@pytest.mark.parametrize(
    ("instead", "sound"),
    [
        (LARGEST, True),
        ([*LARGEST, 0, 0], False),
        ([0], False),
        ([0, 9], False),
        ([2**22, 0], False),
        ([-1, 0], False),
        ([0, "x"], False),
        ([0, None], False),
    ],
)
def test_both_links_nodes_take_the_same_measurements(instead, sound):
    head = messages.pack_measurement(1, 8, [1.0] * 10, (0, []))[:-3]
    data, told = head + msgpack.packb(instead), []
    law = PythonLaw(lambda *given: told.append(given[-1]) or (1024, LARGEST), plans=True)
    ours, theirs = socket.socketpair()
    with ours, theirs:
        theirs.settimeout(60)
        theirs.sendall(zmtp.frame(data))
        assert Responder(ours.fileno()).serve(law) == (None if sound else data)
        if sound:
            assert msgpack.unpackb(theirs.recv(9000)[9:]) == [4, 8, 1024, LARGEST]
    assert told == [instead] * sound
    assert (answer(law, data) is not None) == sound


@pytest.mark.parametrize("plans", [False, True])
def test_a_state_cannot_pass_for_a_plan(plans):
    with pytest.raises(ValueError, match="0 to 8, not 9"):
        PythonLaw(lambda *_: 9, plans=plans).decide(0, [0.0] * 10)


def test_a_plan_for_a_plant_that_takes_none_is_an_error():
    with pytest.raises(RuntimeError, match="this plant takes none"):
        PythonLaw(lambda *_: (1, [0, 1])).decide(0, [0.0] * 10)
