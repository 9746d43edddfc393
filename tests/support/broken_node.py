"""A node with the built-in law, and the one fault that is named on the command line."""

import os
import socket
import sys
import time
from pathlib import Path

import msgpack
import zmq

sys.path.append(str(Path(__file__).parents[2] / "examples"))

from plain_node import join

from droopline.controllers.factory import make_law

FAULT, BROKER = sys.argv[1], os.environ["DROOPLINE_BROKER"]
HELLO = {"version": {"version": 2}, "token": {"token": "guess"}, "role": {"role": "plant"}}


def replies(step, state):
    """The messages, each a list of frames, with which it answers."""
    right = [3, step, state]
    wrong = {
        "narrow": [[3, step % 2**32, state]],
        "counting": [[3, len(answered), state]],
        "doubles": [[3.0, float(step), float(state)]],  # no fault: JavaScript has no other numbers
        "blocked": [[3, step, 8]],
        "stuck": [[3, step, 1]],
    }
    if step == 20:
        wrong |= {
            "float": [[3, step + 0.5, state]],
            "state": [[3, step, 9]],
            "twice": [right, right],
            "skip": [],
            "error": [{"type": "error", "reason": "out of coffee"}],
        }
        if FAULT in ("garbage", "multipart"):
            return [[b"\xc1\x00"]] if FAULT == "garbage" else [[b"", msgpack.packb(right)]]
        if FAULT == "crash":
            os._exit(1)
        if FAULT == "stall":
            plant.poll(60_000)  # until the checker has lost patience
    time.sleep(0.02 * (FAULT == "slow"))
    return [[msgpack.packb(message)] for message in wrong.get(FAULT, [right])]


if FAULT == "not_zmtp":
    with socket.create_connection(("127.0.0.1", int(BROKER.rpartition(":")[2]))) as raw:
        raw.sendall(b"GET / HTTP/1.1\r\n\r\n")
        sys.exit(len(raw.recv(1)))
me = {"version": 1, "name": os.environ["DROOPLINE_NAME"], "token": os.environ["DROOPLINE_TOKEN"]}
broker, welcome = join(
    BROKER, {"type": "hello", "role": "node"} | me | HELLO.get(FAULT, {}), "welcome"
)
if FAULT == "no_attach":
    sys.exit()
law = make_law(welcome["parameters"] | ({"p_droop": 0} if FAULT == "no_droop" else {}))
plant, _ = join(welcome["link"], {"type": "attach", **me}, "attached")
answered = []
while plant.poll(60_000, zmq.POLLIN):
    message = msgpack.unpackb(plant.recv())
    if isinstance(message, dict):
        if message["type"] == "end" or FAULT == "fussy":
            break
        continue
    state = law.decide(message[1], message[2:], message[0] == 2)
    for frames in replies(message[1], 0 if FAULT == "never_blocks" and state == 8 else state):
        plant.send_multipart(frames)
    answered.append(message[1])
