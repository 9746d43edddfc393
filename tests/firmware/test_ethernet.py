"""The Ethernet image in qemu, on a closed network that reaches only its run on loopback."""

import contextlib
import select
import socket
import threading

import pytest
from support import PATIENT, wait_for
from support.boards import emulate_ethernet, emulate_uart, ethernet_image, free_ports, image

import droopline


def start(folder, overrides=(), **options):
    given = {"external": ["ibr2"], "report": False, "overrides": PATIENT | dict(overrides)}
    return droopline.start("three_ibr_lan", out=folder, **given | options)


@contextlib.contextmanager
def cable(near, far):
    """Carries connections from one address to the other, and yields the list of their ends."""
    ends, done = [], threading.Event()
    near, far = (("127.0.0.1", int(address.rpartition(":")[2])) for address in (near, far))

    def carry(listener):
        while not done.is_set():
            for ready in select.select([listener, *ends], [], [], 0.05)[0]:
                if ready is listener:
                    ends.extend([listener.accept()[0], socket.create_connection(far, 10)])
                    ends[-1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    ends[-2].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    continue
                with contextlib.suppress(OSError):
                    if data := ready.recv(65536):
                        ends[ends.index(ready) ^ 1].sendall(data)
                        continue
                while ends:
                    ends.pop().close()

    with socket.create_server(near) as listener:
        thread = threading.Thread(target=carry, args=(listener,), daemon=True)
        thread.start()
        try:
            yield ends
        finally:
            done.set()
            thread.join(10)
            for end in ends:
                end.close()


@pytest.mark.slow
def test_it_reports_a_refusal_and_then_serves_the_next_run_as_over_a_uart(spawn, tmp_path):
    board, addresses = emulate_ethernet(spawn, ethernet_image())
    other, refusal = {"ibr.ibr2.controller": "theirs:Law"}, "ibr2 failed: the firmware is droop_mpc"
    with (
        start(tmp_path / "other", other, **addresses) as live,
        pytest.raises(RuntimeError, match=refusal),
    ):
        live.wait(60)
    board.expect("the scenario asks for theirs:Law")

    outage = {"ibr.ibr2.link_outages": [[0.02, 0.002]]}
    with start(tmp_path / "ethernet", outage, duration=0.04, **addresses) as live:
        digest = live.wait(60).summary["digest"]
    board.expect("the run is over")
    with start(tmp_path / "uart", outage, duration=0.04) as live:
        spawn("node", "ibr2", "--broker", live.address, "--serial", emulate_uart(spawn, image()))
        assert live.wait(60).summary["digest"] == digest


@pytest.mark.slow
def test_it_rejoins_a_run_after_its_link_breaks(spawn, tmp_path):
    board, addresses = emulate_ethernet(spawn, ethernet_image())
    keys, plant = {"run.on_node_loss": "block"}, f"tcp://127.0.0.1:{free_ports()[0]}"
    options = {"duration": "inf", "speed": 0.2, "bind": addresses["bind"], "plant_bind": plant}
    with (
        cable(addresses["plant_bind"], plant) as ends,
        start(tmp_path / "run", keys, **options) as live,
    ):
        live.wait_until(0.05)
        ends[0].shutdown(socket.SHUT_RDWR)
        board.expect("the plant closed the connection")
        live.pause()
        wait_for(lambda: ends and not live.status["missing"], "the rejoin")
        live.resume()
        live.wait_until(live.status["time_s"] + 0.1)
        live.stop()
        current = abs(live.wait(60)["ibr2.i_a"])
    assert 2 < current[-800:].max() < 20


@pytest.mark.slow
def test_it_shadows_and_takes_over(spawn, tmp_path):
    _, addresses = emulate_ethernet(spawn, ethernet_image("SHADOW=1"))
    with start(tmp_path / "swap", duration="inf", speed=0.2, external=[], **addresses) as live:
        wait_for(lambda: live.status.get("shadowed") == ["ibr2"], "the shadow")
        live.wait_until(live.status["time_s"] + 0.3)
        taken = live.promote("ibr2")
        live.wait_until(taken + 0.05)
        live.stop()
        run = live.wait(60)
    swap, current = round(taken / 25e-6), abs(run["ibr2.i_a"])
    assert current[swap:].max() < 1.5 * current[swap - 1600 : swap].max()
