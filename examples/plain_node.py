"""A node in plain pyzmq and msgpack, which needs nothing but docs/protocol.md.

droopline run --external ibr2 --duration 0.5
DROOPLINE_TOKEN=$(droopline keys --token ibr2) python examples/plain_node.py ibr2
"""

import argparse
import cmath
import math
import os
import sys
from collections import deque
from typing import Any

import msgpack
import zmq

BLOCKED = 8
SHADOW = 2
JOIN_S = 120.0
LISTEN_S = 0.02  # spent blocked on a live bus, to find its phase
LOCK_RATE = 300.0  # rad/s
RELEASE_S = 0.1  # from the bus's amplitude to our own


def space_vector(a: float, b: float, c: float) -> complex:
    return complex((2 * a - b - c) / 3, (b - c) / math.sqrt(3))


BRIDGE = [space_vector(state & 1, state >> 1 & 1, state >> 2 & 1) for state in range(8)]


class Law:
    """Droop, a PI voltage loop, and the state that best tracks its current reference."""

    def __init__(self, parameters: dict[str, Any]) -> None:
        self.par = parameters
        self.changes = deque(parameters["setpoint_changes"])
        self.pending = deque([0] * parameters["delay_samples"], parameters["delay_samples"])
        self.started: int | None = None
        self.live, self.last_step = False, 0
        self.angle = self.omega = self.trim = 0.0
        self.power = 0j  # filtered P + jQ
        self.integral = self.owed = 0j  # amperes, in the rotating and the fixed frame

    def decide(self, kind: int, step: int, *values: float) -> int:
        while self.changes and self.changes[0]["step"] <= step:
            self.par |= self.changes.popleft()
        v, i, i_out = (space_vector(*values[n : n + 3]) for n in (0, 3, 6))
        state = BLOCKED
        if values[9] == 0:
            self.started = None
        elif (v_ref := self.droop(step, v, i_out, kind == SHADOW)) is not None:
            state = self.track(v_ref, v, i, i_out, values[9])
        self.pending.append(state)
        return state

    def droop(self, step: int, v: complex, i_out: complex, shadow: bool) -> complex | None:
        """The voltage reference; None while the bridge is to stay blocked."""
        par, ts = self.par, self.par["sample_time"]
        peak, omega = math.sqrt(2) * par["voltage_setpoint"], math.tau * par["frequency_setpoint"]
        power = 1.5 * v * i_out.conjugate()
        if self.started is None:
            self.started, self.last_step, self.live = step, step, abs(v) > peak / 2
            self.angle = cmath.phase(v) if self.live else omega * step * ts
            self.power, self.integral, self.trim = 0j, 0j, 0.0
        self.angle += self.omega * ts * (step - self.last_step)
        self.last_step, age = step, (step + 1 - self.started) * ts
        listening = self.live and age < LISTEN_S

        if not listening:
            self.power += par["power_filter"] * ts * (power - self.power)
        self.omega = omega - par["p_droop"] * (self.power.real - par["p_setpoint"])
        amplitude = peak - par["q_droop"] * (self.power.imag - par["q_setpoint"]) + self.trim
        if not self.live and age < par["ramp_time"]:
            amplitude *= age / par["ramp_time"]
        if listening or shadow:  # lock on to the bus, so as to take over with no jolt
            error = v * cmath.rect(1, -self.angle) - amplitude
            self.angle += LOCK_RATE * ts * error.imag / peak
            self.trim += LOCK_RATE * ts * error.real
            self.integral = self.owed = 0j
        else:
            self.trim -= self.trim * ts / RELEASE_S
        return None if listening else cmath.rect(amplitude, self.angle)

    def track(self, v_ref: complex, v: complex, i: complex, i_out: complex, v_dc: float) -> int:
        par, ts = self.par, self.par["sample_time"]
        per_l, capacitance = ts / par["model_inductance"], par["model_capacitance"]
        turn, frame = cmath.rect(1, self.omega * ts), cmath.rect(1, self.angle)
        v_ref -= complex(par["virtual_resistance"], self.omega * par["virtual_inductance"]) * i_out
        error = (v_ref - v) / frame

        def next_current(state: int) -> complex:
            u = v if state == BLOCKED else v_dc * BRIDGE[state]
            return i + per_l * (u - par["model_resistance"] * i - v)

        for state in self.pending:  # move on to the sample at which this decision takes effect
            i_next = next_current(state)
            v += ((i + i_next) / 2 - i_out) * ts / capacitance
            i, i_out, v_ref = i_next, i_out * turn, v_ref * turn
        i_ref = i_out + 1j * self.omega * capacitance * v + par["voltage_kp"] * (v_ref - v)
        i_ref += self.integral * frame
        if abs(i_ref) > par["current_limit"]:
            i_ref *= par["current_limit"] / abs(i_ref)
        else:
            self.integral += par["voltage_ki"] * ts * error

        # Seven vectors always miss. Making part of each miss good keeps the power from wandering.
        aim = i_ref * turn + self.owed
        best = min(range(7), key=lambda state: abs(aim - next_current(state)))
        self.owed += par["error_feedback"] * (i_ref * turn - next_current(best))
        self.owed /= max(1, abs(self.owed) / (v_dc * per_l / 3))
        return best


def receive(socket: zmq.Socket[bytes], wanted: str | None, timeout: float) -> Any:
    """The next message of that type, or with None the next measurement; None after `timeout`."""
    while socket.poll(int(timeout * 1e3)):
        message = msgpack.unpackb(socket.recv())
        kind = message.get("type") if isinstance(message, dict) else None
        if kind in ("end", "refused"):
            sys.exit(0 if message.get("status") in ("completed", "stopped") else message["reason"])
        if kind == wanted:
            return message
    return None


def join(address: str, request: dict[str, Any], answer: str) -> tuple[zmq.Socket[bytes], Any]:
    socket = zmq.Context.instance().socket(zmq.DEALER)
    socket.linger = 0
    socket.connect(address)
    socket.send(msgpack.packb(request))
    return socket, receive(socket, answer, JOIN_S) or sys.exit(f"no answer from {address}")


def main() -> None:
    env = os.environ
    parser = argparse.ArgumentParser(description="Needs its credential in DROOPLINE_TOKEN.")
    parser.add_argument("name", nargs="?", default=env.get("DROOPLINE_NAME"))
    parser.add_argument("--broker", default=env.get("DROOPLINE_BROKER", "tcp://127.0.0.1:5570"))
    parser.add_argument("--shadow", action="store_true")
    given = parser.parse_args()
    if not given.name or "DROOPLINE_TOKEN" not in env:
        parser.error("give a name, and set DROOPLINE_TOKEN from `droopline keys --token NAME`")
    me = {"version": 1, "name": given.name, "token": env["DROOPLINE_TOKEN"], "shadow": given.shadow}

    broker, welcome = join(given.broker, {"type": "hello", "role": "node", **me}, "welcome")
    law = Law(welcome["parameters"])
    print(
        f"{given.name} runs this file's law, not {law.par['controller']}: of its settings it takes"
        " only voltage_kp, voltage_ki, error_feedback, power_filter, ramp_time, current_limit"
        " and the virtual impedance",
        file=sys.stderr,
    )
    address, host = welcome["link"], given.broker.removeprefix("tcp://").rpartition(":")[0]
    for wildcard in "//*:", "//0.0.0.0:":
        address = address.replace(wildcard, f"//{host}:")
    plant, _ = join(address, {"type": "attach", **me}, "attached")

    while True:
        if measurement := receive(plant, None, 1.0):
            plant.send(msgpack.packb([3, measurement[1], law.decide(*measurement)]))
        elif broker.poll(int(min(welcome["timeout"] + 4, 1e6) * 1e3)):
            receive(broker, "", 0)  # a paused plant is silent, but its broker's heart beats
        elif not plant.poll(0):
            sys.exit("the plant and the broker are gone")


if __name__ == "__main__":
    main()
