"""Runs the Ethernet image in qemu: `make -C firmware emulate-ethernet`.

The emulated network is closed. Only ports 5570 and 5571 of 10.0.2.100 lead out, to a broker and a
plant on this machine's loopback.
"""

import argparse
import contextlib
import os
import select
import shlex
import socket
import sys
from pathlib import Path

BROKER_PORT, PLANT_PORT = 5570, 5571


def qemu_arguments(image: Path, broker: int = BROKER_PORT, plant: int = PLANT_PORT) -> list[str]:
    """`broker` and `plant` are the ports that those really listen on."""
    relay = shlex.join([sys.executable, "-IS", str(Path(__file__).resolve()), "--relay"])
    forwards = "".join(
        f",guestfwd=tcp:10.0.2.100:{seen}-cmd:{relay.replace(',', ',,')} {real}"
        for seen, real in ((BROKER_PORT, broker), (PLANT_PORT, plant))
    )
    machine = ["-M", "mps2-an386", "-display", "none", "-kernel", str(image.resolve())]
    return [*machine, "-nic", f"user,restrict=on,ipv6=off{forwards}"]


def free_ports() -> tuple[int, int]:
    """For a broker and a plant that must be known before they start."""
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as other,
    ):
        return one.getsockname()[1], other.getsockname()[1]


def relay(port: int) -> None:
    """qemu starts this for each connection, with the board's end as standard input."""
    board = socket.socket(fileno=0)
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 10) as host:
        for end in board, host:
            with contextlib.suppress(OSError):  # the board's may be a Unix socket
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while True:
            for source in select.select([board, host], [], [])[0]:
                if not (data := source.recv(65536)):
                    return
                (host if source is board else board).sendall(data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("image", type=Path, nargs="?")
    choice.add_argument("--relay", type=int, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.image is None:
        return relay(given.relay)
    console = ["-monitor", "none", "-serial", "stdio"]
    os.execvp("qemu-system-arm", ["qemu-system-arm", *qemu_arguments(given.image), *console])


if __name__ == "__main__":
    main()
