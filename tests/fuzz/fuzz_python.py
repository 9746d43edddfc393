"""Targets among the Python parsers. Each raises if its input shows a fault."""

import contextlib
import math
import random
import time

import fuzz_seeds as seeds
import msgpack

from droopline.controllers.board.frames import MAX_PAYLOAD, Deframer, enframe
from droopline.protocol import messages
from droopline.protocol.replies import unpack_reply
from droopline.protocol.step_link import zmtp
from droopline.protocol.step_link.law import PythonLaw
from droopline.protocol.step_link.links import Links
from droopline.protocol.step_link.streams import answer
from droopline.scenario import units

UNITS = ["", "V", "H", "F", "ohm", "W", "var", "s", "Hz", "rad/s/W", "A^2", "pu"]


def _shake_hands(data, piece):
    handshake = zmtp.Handshake()
    try:
        while handshake.message is None:
            assert 0 < handshake.wanted <= messages.MAX_LINK_BYTES
            count = min(piece, handshake.wanted)
            handshake.feed(data[:count])
            data = data[count:]
    except ConnectionError as error:
        return str(error)
    return handshake.message, data


def handshake(data):
    assert _shake_hands(data, len(data)) == _shake_hands(data, 7)


def step_messages(data):
    """Our fixed-layout readers may accept only what the msgpack library reads the same way."""
    assert isinstance(messages.unpack(data)["type"], str)
    told = []
    if answer(PythonLaw(lambda *given: told.extend(given) or 0, plans=True), data):
        step, values, shadow, *outcome = told
        fields = msgpack.unpackb(data)
        assert repr(fields) == repr([1 + shadow, step, *values, *outcome][: len(fields)])
    for plans in False, True:  # the plant calls malformed just what `conform` does
        links, fault = Links(1), ""
        links.agree(0, plans)
        links.open(0)
        links.deliver(0, data)
        try:
            unpack_reply(data, plans)
        except ValueError as error:
            fault = str(error)
        assert bool(fault) == bool(links.notices) and len(fault) < 300


def serial_frames(data):
    deframer, cut = Deframer(), len(data) // 3
    found = deframer.feed(data[:cut]) + deframer.feed(data[cut:])
    assert found == Deframer().feed(data)
    assert all(0 < len(payload) <= MAX_PAYLOAD for payload in found)
    assert len(deframer.pending) < 2 * MAX_PAYLOAD
    if payload := data[:MAX_PAYLOAD]:  # whatever came before, the next frame gets through
        assert deframer.feed(enframe(payload))[-1] == payload


def quantities(data):
    text = data.decode(errors="ignore")
    assert units.decimal_mark(text) in ("", ".", ",")
    for unit in UNITS:
        try:
            value = units.parse_quantity(text, unit, decimal=["", ".", ",", "?"][len(data) % 4])
        except ValueError as error:
            # A cause of ours, not one that leaked from float() or from an unpacking.
            assert not str(error).startswith(("could not", "invalid", "too many", "not enough"))
            continue
        assert not math.isnan(value)
        assert (
            units.parse_quantity(f"{value!r} {unit}" if math.isfinite(value) else value, unit)
            == value
        )


TARGETS = {
    "handshake": (handshake, seeds.CONNECTIONS),
    "step_messages": (step_messages, seeds.MESSAGES),
    "plan_messages": (step_messages, seeds.PLAN_MESSAGES),
    "serial_frames": (serial_frames, seeds.SERIAL_LINES),
    "quantities": (quantities, seeds.QUANTITIES),
}


def _mutated(rng, corpus):
    data = bytearray(rng.choice(corpus))
    for _ in range(1 << rng.randrange(3)):
        at, other = rng.randint(0, len(data)), rng.choice(corpus)
        start, span = rng.randrange(len(other)), rng.choice([0, 1, 1, 2, 8, 300])
        fresh = [rng.randbytes(span), other[start : start + span], rng.choice([b"\0", b"9"]) * span]
        data[at : at + rng.choice([0, span, span, 1])] = rng.choice(fresh)
    return bytes(data)


def fuzz(name, seed, runs, seconds, finding):
    target, corpus = TARGETS[name]
    rng, end, done = random.Random(seed), time.monotonic() + seconds, 0
    while done < runs and time.monotonic() < end:
        data = _mutated(rng, corpus)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(finding.write_bytes, data)
            target(data)
            on_failure.pop_all()
        done += 1
    return f"{done} inputs"
