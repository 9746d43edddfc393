"""The serial bridge, on a pseudo-terminal with the firmware at its other end."""

import contextlib
import gc
import itertools
import random
import socket
import sys
import threading
import types
import zlib

import pytest
import serial.rfc2217
from support import paper_case
from support.boards import Board, parameters_of

import droopline
from droopline.controllers.board import line
from droopline.controllers.board.bridge import serial_law
from droopline.controllers.board.frames import Deframer, enframe
from droopline.protocol.step_link.law import PythonLaw
from droopline.scenario import load_scenario
from droopline.studies.in_process import LocalRun

BAUD = 921600
IDLE = [0.0] * 9 + [600.0]


@pytest.fixture
def board(tmp_path):
    with Board(tmp_path) as board:
        yield board


@pytest.fixture
def warnings(monkeypatch):
    logged = []
    monkeypatch.setattr(line.log, "warning", lambda text, *args: logged.append(text % args))
    return logged


def closed_loop(case, folder, decide):
    folder.mkdir(exist_ok=True)
    loop = LocalRun(load_scenario(case), folder, laws={"ibr2": PythonLaw(decide)})
    loop.step_through()
    summary = loop.conclude().summary
    assert summary["status"] == "completed", summary["reason"]
    return summary


def test_a_frame_is_cobs_with_a_crc():
    crc = zlib.crc32(b"\x03\x00\x05").to_bytes(4, "little")
    assert enframe(b"\x03\x00\x05") == b"\x00\x02\x03\x06\x05" + crc + b"\x00"
    assert enframe(b"\x01" * 300)[:2] == b"\x00\xff"


@pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")  # pyserial's own
def test_a_board_behind_an_rfc2217_server_answers(board):
    def serve(listener):
        with listener.accept()[0] as client, serial.Serial(board.port, timeout=0) as uart:
            client.settimeout(0.005)
            # A pseudo-terminal has no modem lines, so a loop port takes the settings.
            settings = serial.serial_for_url("loop://")
            telnet = serial.rfc2217.PortManager(settings, types.SimpleNamespace(write=client.send))
            while not done.is_set():
                with contextlib.suppress(TimeoutError):
                    uart.write(b"".join(telnet.filter(client.recv(4096))))
                client.sendall(b"".join(telnet.escape(uart.read(4096))))

    done = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = threading.Thread(target=serve, args=(listener,), daemon=True)
        server.start()
        try:
            url = f"rfc2217://127.0.0.1:{listener.getsockname()[1]}"
            law = serial_law(url, BAUD, parameters_of(paper_case(0.02)))
            assert law.decide(0, [0.0] * 10) == 8
            assert law.decide(1, IDLE) < 8
        finally:
            done.set()
            server.join(10)


def test_no_flipped_bit_gets_through():
    frame = enframe(bytes(range(50)))
    for at, bit in itertools.product(range(len(frame)), range(8)):
        hit = frame[:at] + bytes([frame[at] ^ 1 << bit]) + frame[at + 1 :]
        assert Deframer().feed(hit) == []


def test_line_noise_changes_no_decision(board, tmp_path, warnings):
    case = paper_case(0.02, [{"at": 0.01, "set": "ibr2", "p_setpoint": 3000}])
    clean = closed_loop(
        case, tmp_path / "clean", serial_law(board.port, BAUD, parameters_of(case)).decide
    )
    gc.collect()  # the first law holds the port's lock
    rng = random.Random(0)
    harms = [
        lambda data: b"",
        lambda data: data[:-3],
        lambda data: data[:4] + bytes([data[4] ^ 16]) + data[5:],
        lambda data: rng.randbytes(1500) + data,
        lambda data: data * 3,
    ]

    def noisy():
        chunks, turns = itertools.count(), itertools.cycle(harms)
        return lambda data: data if next(chunks) % 70 or len(data) < 5 else next(turns)(data)

    board.down, board.up = noisy(), noisy()
    law = serial_law(board.port, BAUD, parameters_of(case))
    assert closed_loop(case, tmp_path / "noisy", law.decide)["digest"] == clean["digest"]
    assert any("(10 so far)" in warning for warning in warnings)


@pytest.mark.parametrize("mishap", [Board.reset, Board.replug])
def test_a_reset_board_rejoins_with_its_latest_setpoints(mishap, board, tmp_path, warnings):
    case = paper_case(0.07, [{"at": 0.005, "set": "ibr2", "p_setpoint": 1000}])
    law = serial_law(board.port, BAUD, parameters_of(case))

    def on_the_board(step, values, shadow):
        if step == 1200:
            mishap(board)
        return law.decide(step, values, shadow)

    summary = closed_loop(case, tmp_path / "board", on_the_board)
    assert any("was reset at step 1200" in warning for warning in warnings)
    current = abs(droopline.load(tmp_path / "board")["ibr2.i_a"])
    assert current[1400:2000].max() < 1  # blocked, while it finds the phase
    assert 3 < current[2000:].max() < 20

    # Exactly as if a second board, with a bridge of its own, had taken over at that step.
    with Board(tmp_path, "one") as first, Board(tmp_path, "two") as second:
        laws = [serial_law(each.port, BAUD, parameters_of(case)) for each in (first, second)]
        relay = closed_loop(
            case, tmp_path / "relay", lambda n, *rest: laws[n >= 1200].decide(n, *rest)
        )
    assert summary["digest"] == relay["digest"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"controller": "mine.py:Mine"}, "asks for mine.py:Mine"),
        ({"predictor": "psychic"}, "does not implement the predictor psychic"),
        ({"model_inductance": 1e-60}, "range: model_inductance"),
        ({"options": {"table": "x" * 2000}}, "shorten the IBR's options"),
    ],
)
def test_what_the_firmware_cannot_do_is_refused(change, cause, board):
    with pytest.raises(ValueError, match=cause):
        serial_law(board.port, BAUD, parameters_of() | change)


def test_every_setting_is_known_to_the_firmware_or_warned_of(board, warnings):
    serial_law(board.port, BAUD, parameters_of())
    assert warnings == []
    serial_law(board.port, BAUD, parameters_of() | {"magic": 1, "charm": 2})
    assert warnings == [f"{board.port}: the firmware does not know, and ignores: magic, charm"]


def test_a_board_that_falls_silent_or_goes_is_named(board, monkeypatch):
    law = serial_law(board.port, BAUD, parameters_of())
    monkeypatch.setattr(line, "PATIENCE_S", 0.2)
    board.up = lambda data: b""
    with pytest.raises(RuntimeError, match=r"tty does not answer.*921600 baud"):
        law.decide(0, IDLE)
    board.unplug()
    with pytest.raises(RuntimeError, match=r"tty does not answer.*No such file"):
        law.decide(1, IDLE)


def test_a_state_out_of_range_is_not_passed_on(board):
    law, deframer = serial_law(board.port, BAUD, parameters_of()), Deframer()
    board.up = lambda data: b"".join(enframe(sent[:2] + b"\x09") for sent in deframer.feed(data))
    with pytest.raises(RuntimeError, match="decided '09'"):
        law.decide(0, IDLE)


@pytest.mark.parametrize("port", ["/no/such/tty", "pigeon://loft"])
def test_a_wrong_port_is_named(port):
    with pytest.raises(OSError, match=f"--serial {port}"):
        serial_law(port, BAUD, parameters_of())


def test_without_pyserial(monkeypatch):
    monkeypatch.setitem(sys.modules, "serial", None)
    with pytest.raises(ValueError, match=r"droopline\[serial\]"):
        serial_law("loop://", BAUD, parameters_of())
