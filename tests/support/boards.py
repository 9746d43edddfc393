"""Builds of the firmware, and a board on a pseudo-terminal whose line a test can disturb."""

import atexit
import functools
import os
import runpy
import select
import shutil
import socket
import subprocess
import tempfile
import threading
import tty
from pathlib import Path

import pytest
from support import ROOT, require_tools

from droopline.protocol.credentials import load_credential
from droopline.scenario import load_scenario
from droopline.scenario.parameters import node_parameters

FIRMWARE = ROOT / "firmware"
_EMULATOR = runpy.run_path(FIRMWARE / "emulator.py")
free_ports = _EMULATOR["free_ports"]


@functools.cache
def build_folder():
    folder = tempfile.mkdtemp(prefix="droopline-firmware-")
    atexit.register(shutil.rmtree, folder)
    return Path(folder)


def make(target, *settings, **options):
    command = ["make", "-sC", FIRMWARE, target, f"OUT={build_folder()}", "CFLAGS=-O2 -Werror"]
    return subprocess.check_output([*command, *settings], text=True, **options)


def posix_node(*settings):
    require_tools("make", "cc")
    make("posix", *settings)
    return build_folder() / "droopline-node"


def image(*settings):
    require_tools("make", "arm-none-eabi-gcc", "qemu-system-arm")
    make("image", *settings)
    return build_folder() / "mps2_an386.elf"


def ethernet_image(*settings):
    """For ibr2."""
    require_tools("make", "arm-none-eabi-gcc", "qemu-system-arm")
    lwip = Path(os.environ.get("LWIP", FIRMWARE / "build/lwip"))
    if not (lwip / "src").is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("needs lwIP's source: run `make -C firmware lwip`, or set LWIP")
    make("ethernet", *settings, env=with_token("ibr2"))
    return build_folder() / "mps2_an386_ethernet.elf"


def emulate_uart(spawn, image):
    """Returns the port for `--serial`."""
    with socket.create_server(("127.0.0.1", 0)) as uart:
        line = f"socket,id=uart,fd={uart.fileno()},server=on,wait=off,nodelay=on,mux=on"
        spawn(
            *["-M", "mps2-an386", "-display", "none", "-monitor", "none", "-kernel", image],
            *["-chardev", line, "-serial", "chardev:uart", "-echr", "256"],
            program=["qemu-system-arm"],
            pass_fds=[uart.fileno()],
        )
        return f"socket://127.0.0.1:{uart.getsockname()[1]}"


def emulate_ethernet(spawn, image):
    """Returns qemu, whose output is the board's console, and the addresses for its run."""
    broker, plant = free_ports()
    words = (
        *_EMULATOR["qemu_arguments"](image, broker, plant),
        "-monitor",
        "none",
        "-serial",
        "stdio",
    )
    addresses = {"bind": f"tcp://127.0.0.1:{broker}", "plant_bind": f"tcp://127.0.0.1:{plant}"}
    return spawn(*words, program=["qemu-system-arm"]), addresses


@functools.cache
def _stdio_board(controller):
    require_tools("cc")
    core = FIRMWARE / "core"
    program = build_folder() / f"board-{hash(controller):x}"
    units = ["users", "modulator"] if controller else ["built_in", "law", "droop"]
    units += ["parameters", "msgpack", "serial_frame", "serial_node"]
    sources = [ROOT / "tests/support/serial_board.c", *(core / f"{unit}.c" for unit in units)]
    folders = core, ROOT / "protocol/step_link", ROOT / "controllers/hosts/include"
    flags = ["-O1", "-ffp-contract=off", *(f"-I{folder}" for folder in folders)]
    sources += [controller] if controller else []
    subprocess.run(["cc", *flags, *sources, "-lm", "-o", program], check=True)
    return program


def parameters_of(case=None, name="ibr2"):
    scenario = load_scenario(case)
    return node_parameters(scenario, next(ibr for ibr in scenario.ibrs if ibr.name == name))


def with_token(name):
    return os.environ | {"DROOPLINE_TOKEN": load_credential(None, "node", name).token}


def assert_alike(summary, reference):
    """For runs too short to settle, where two switching patterns differ by tens of watts."""
    ours, theirs = (run["intervals"][-1]["ibrs"] for run in (summary, reference))
    for name, wanted in theirs.items():
        assert ours[name]["p_w"] == pytest.approx(wanted["p_w"], abs=100), name
        assert ours[name]["q_var"] == pytest.approx(wanted["q_var"], abs=50), name
        assert ours[name]["v_peak"] == pytest.approx(wanted["v_peak"], abs=0.3), name
        assert ours[name]["thd_percent"] < 0.5, name
        assert ours[name]["i_peak_a"] < 20, name


class Board:
    """The firmware behind `port`. `down` and `up` may change the bytes sent to and from it."""

    def __init__(self, folder, name="tty", controller=None):
        self._program = _stdio_board(controller)
        self.port = str(folder / name)
        self.down = self.up = lambda data: data
        self._plug_in()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()

    def reset(self):
        """The firmware starts again, and the port stays."""
        self._halt()
        self._boot()

    def replug(self):
        """The port goes too, as a USB one does, and comes back under the same name."""
        self.unplug()
        self._plug_in()

    def unplug(self):
        if os.path.islink(self.port):
            self._halt()
            os.unlink(self.port)
            os.close(self._master)
            os.close(self._slave)

    def _plug_in(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.symlink(os.ttyname(self._slave), self.port)
        self._boot()

    def _boot(self):
        self._uart, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen([self._program], stdin=theirs, stdout=theirs)
        self._relay = threading.Thread(target=self._carry, daemon=True)
        self._relay.start()

    def _halt(self):
        self._process.kill()
        self._process.wait()
        self._relay.join(60)
        self._uart.close()

    def _carry(self):
        try:
            while True:
                if self._master in select.select([self._master, self._uart], [], [])[0]:
                    self._uart.sendall(self.down(os.read(self._master, 4096)))
                elif data := self._uart.recv(4096):
                    os.write(self._master, self.up(data))
                else:
                    return
        except ConnectionError:
            return
