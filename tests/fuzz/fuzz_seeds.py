"""Well-formed inputs, from which the fuzzers' mutations start."""

import math
import struct

import msgpack

from droopline.controllers.board.frames import enframe
from droopline.protocol import messages
from droopline.protocol.step_link import zmtp
from droopline.scenario import load_scenario
from droopline.scenario.parameters import node_parameters

_VALUES = [311.0, -150.0, -161.0, 3.0, 4.0, -7.0, 2.0, 1.0, -3.0, 600.0]
_CASE = load_scenario(None)
_SETPOINTS = {"p_setpoint": -5, "q_setpoint": 70000, "voltage_setpoint": 230.0}
_SETPOINTS["frequency_setpoint"] = 60
_PLAIN = node_parameters(_CASE, _CASE.ibrs[0])
_UNUSUAL = _PLAIN | {
    "predictor": "exact",
    "delay_samples": 16,
    "current_limit": 5,
    "model_resistance": 50.0,
    "options": {"a": [None, b"xy", msgpack.ExtType(1, b"1234"), {"b": [-(2**40)] * 20}]},
    "setpoint_changes": [{"step": step, **_SETPOINTS} for step in (1, 900)],
    "added_later": 1,
}

STEP_MESSAGES = [
    messages.pack_measurement(1, 7, _VALUES),
    messages.pack_measurement(2, 2**62, [math.nan] * 10),
    b"\x93\x03\xcf" + (5).to_bytes(8) + b"\x08",
    *(msgpack.packb([3, 2**power, 7]) for power in (0, 7, 8, 16, 32)),
    b"\x93\xd0\x03\xd1\x01\x00\xd3" + bytes(8),
]
_STATES = [0, 1, 100, 3, 4096, 8, 8192, 7]
_BUSIEST = [field for n in range(512) for field in (256 * n, n % 8)]
PLAN_MESSAGES = [
    *(
        messages.pack_measurement(1, 16, _VALUES, outcome)
        for outcome in [(8, []), (-1, _STATES), (0, _BUSIEST)]
    ),
    msgpack.packb([messages.PLAN, 8, 1, [0, 8]]),
    msgpack.packb([messages.PLAN, 2**40, 8, _STATES]),
    msgpack.packb([messages.PLAN, 0, 1024, [0, 1, 1024 * 4096 - 1, 2]]),
    msgpack.packb([messages.PLAN, 0, 32, _BUSIEST]),
    msgpack.packb([4.0, 8.0, 8.0, [float(field) for field in _STATES]]),
]
MESSAGES = [
    *STEP_MESSAGES,
    messages.pack("end", status="failed", reason="why " * 80),
    messages.pack("welcome", parameters=_PLAIN, link="tcp://*:1", timeout=30.0),
    messages.pack("welcome", parameters=_UNUSUAL),
]

_PING = zmtp.frame(b"\x04PING\0\1context", 4)
FRAMES = [
    *map(zmtp.frame, MESSAGES),
    b"".join(map(zmtp.frame, STEP_MESSAGES)) + _PING + zmtp.frame(b"part", 1) + zmtp.frame(b""),
    zmtp.frame(bytes(messages.MAX_LINK_BYTES)) * 2,
    _PING * 1200,
]
CONNECTIONS = [zmtp.opening(b"ROUTER") + frames[:2000] for frames in FRAMES]


def _serial_session(parameters):
    return [
        b"\4\1\1" + msgpack.packb(parameters),
        *(struct.pack("<BBQ10f", 1, 2, step, *_VALUES) for step in (0, 0, 20, 900)),
        b"\5\3" + msgpack.packb(_SETPOINTS),
        struct.pack("<BBQ10f", 2, 4, 901, *_VALUES),
    ]


_SESSIONS = [_serial_session(_PLAIN), _serial_session(_UNUSUAL), [b"\1" * 250, b"\1" * 1024]]
SERIAL_LINES = [b"".join(map(enframe, session)) for session in _SESSIONS]
SERIAL_PAYLOADS = [
    b"".join(struct.pack("<H", len(payload)) + payload for payload in session)
    for session in _SESSIONS
]

QUANTITIES = [
    text.encode()
    for text in (
        "3.5 mH", "0,2 Ω", "1 500 kVAr", "−1.5e-3 s", "1,500.25 W", "1'000 µF", "inf", "2 min",
        "6e-5 rad/(s·W)", "5 %", "1.500,0 MW", "\uff11\uff12 V", "10² A^2", "1_000", ".5e308 kHz",
    )
]  # fmt: skip
