"""Whole runs as real processes on real sockets."""

import itertools
import json
import socket
import subprocess
import sys
import threading

import msgpack
import numpy as np
import psutil
import pytest
from support import IBRS, PATIENT, ROOT, assert_paper_result, is_gone, paper_case, wait_for

import droopline
from droopline.protocol.endpoints import Endpoint

SHORT = paper_case(0.05, [{"at": 0.03, "connect": "load4"}])
BRIEFLY = ["--duration", "0.05", "--set", "run.node_timeout=20"]


@pytest.fixture(scope="module")
def brief_digest(tmp_path_factory):
    out = tmp_path_factory.mktemp("brief")
    return droopline.run(duration=0.05, in_process=True, out=out, report=False).summary["digest"]


def digest_in(folder):
    return json.loads((folder / "summary.json").read_text())["digest"]


def test_the_main_job(spawn, tmp_path):
    launcher = spawn("run", "--set", "run.node_timeout=20")
    roles = [launcher.role("broker"), launcher.role("plant")]
    roles += [launcher.role("node", name) for name in IBRS]
    launcher.ends_with(0, r"Report: .*report\.html")
    assert len({role.pid for role in roles}) == 5
    assert all(map(is_gone, roles))

    (folder,) = (tmp_path / "runs").iterdir()
    run = droopline.load(folder)
    assert_paper_result(run.summary)
    assert run.summary["steps"] == len(run["ibr2.i_b"]) == 160_000
    assert all(run.summary["timing"]["nodes"][name]["replies"] >= 159_999 for name in IBRS)
    alone = droopline.run(in_process=True, out=tmp_path / "alone", report=False)
    assert alone.summary["digest"] == run.summary["digest"]
    spawn("replay", folder).ends_with(0, run.summary["digest"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transport", "link", "delay"),
    [("ipc", "direct", 0), ("tcp", "direct", 3), ("ipc", "pyzmq", 2), ("tcp", "pyzmq", 0)],
)
def test_one_digest_however_it_runs(transport, link, delay, tmp_path):
    options = {"report": False, "overrides": PATIENT | {"run.delay_samples": delay}}
    alone = droopline.run(SHORT, in_process=True, out=tmp_path / "alone", **options)
    apart = droopline.run(SHORT, transport=transport, link=link, out=tmp_path / "apart", **options)
    assert apart.summary["digest"] == alone.summary["digest"]
    assert np.array_equal(apart["ibr3.v_c"], alone["ibr3.v_c"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant_link", "transport"), list(itertools.product(["direct", "pyzmq"], ["ipc", "tcp"]))
)
def test_roles_start_in_any_order_and_links_pair(
    plant_link, transport, spawn, tmp_path, brief_digest
):
    address = Endpoint.unused("ipc")
    at = ["--broker", address]
    links = zip(IBRS, ["direct", "pyzmq", "direct"], strict=True)
    commands = [["node", name, "--link", link, *at] for name, link in links]
    bind = ["--bind", Endpoint.unused(transport)]
    commands.append(["plant", *at, *bind, "--link", plant_link, "--out", "run", "--no-report"])
    commands.append(["broker", "--bind", address, *BRIEFLY])
    for role in [spawn(*words) for words in commands[:: 1 if transport == "ipc" else -1]]:
        role.ends_with(0)
    assert digest_in(tmp_path / "run") == brief_digest


# The name server knows the plant once a file called "known" exists.
LATE_NAME = """
import os, runpy, socket
def look_up(name):
    if name == "plant.invalid" and os.path.exists("known"):
        return "127.0.0.1"
    raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
socket.gethostbyname = look_up
runpy.run_module("droopline", run_name="__main__")
"""


@pytest.mark.slow
@pytest.mark.parametrize("link", ["direct", "pyzmq"])
def test_a_node_waits_for_the_plants_name(link, spawn, tmp_path, brief_digest):
    at = ["--broker", Endpoint.unused("ipc")]
    spawn("broker", "--bind", at[1], *BRIEFLY)
    plant = spawn("plant", *at, "--bind=127.0.0.1:0", "--out", "run", "--no-report")
    port = wait_for(lambda: psutil.Process(plant.pid).net_connections("tcp"), "a port")[0].laddr[1]
    for name in "ibr1", "ibr3":
        spawn("node", name, *at)
    words = ["node", "ibr2", *at, "--link", link, f"--plant=plant.invalid:{port}"]
    program = [sys.executable, "-c", LATE_NAME]
    patient = spawn(*words, program=program)
    patient.expect("waiting; the plant's name, plant.invalid, has no address")
    (tmp_path / "known").touch()
    patient.ends_with(0)
    plant.ends_with(0)
    assert digest_in(tmp_path / "run") == brief_digest


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["stop", "deadline"])
def test_the_wait_for_the_plants_name_ends(ending, spawn, tmp_path):
    options = {"out": tmp_path / "run", "report": False, "overrides": PATIENT}
    with droopline.start(SHORT, external=["ibr2"], **options) as live:
        wait_for(lambda: live.status.get("missing") == ["ibr2"], "the other roles")
        words = ["node", "ibr2", "--broker", live.address, "--plant=plant.invalid:5571"]
        words += ["--join-timeout=4"] * (ending == "deadline")
        node = spawn(*words, program=[sys.executable, "-c", LATE_NAME])
        node.expect("waiting; the plant's name")
        if ending == "deadline":
            node.ends_with(3, "has no address .*: --plant gives another")
    if ending == "stop":
        assert node.wait(30) == 3, node.output


@pytest.mark.slow
def test_runs_side_by_side_do_not_collide(spawn, tmp_path, brief_digest):
    options = [*BRIEFLY, "--no-report", "--transport"]
    for launcher in [spawn("run", *options, kind) for kind in ("tcp", "tcp", "ipc", "ipc")]:
        launcher.ends_with(0)
    assert [digest_in(folder) for folder in (tmp_path / "runs").iterdir()] == [brief_digest] * 4


@pytest.mark.slow
def test_thirty_controller_processes(tmp_path):
    case = paper_case(0.05)
    case["ibr"] = [{"name": f"ibr{n}", "bus": f"bus{n}"} for n in range(30)]
    case["line"] = [
        case["line"][0] | {"name": f"line{n}", "from": f"bus{n // 2}", "to": f"bus{n}"}
        for n in range(1, 30)
    ]
    apart = droopline.run(case, out=tmp_path / "apart", report=False, overrides=PATIENT)
    alone = droopline.run(case, out=tmp_path / "alone", report=False, in_process=True)
    assert apart.summary["digest"] == alone.summary["digest"]


def zmtp_messages(data):
    at = 64
    while at < len(data):
        header = 9 if data[at] & 2 else 2
        size = int.from_bytes(data[at + 1 : at + header])
        if not data[at] & 4:
            yield msgpack.unpackb(data[at + header : at + header + size])
        at += header + size


def test_a_link_carries_only_local_measurements_and_switching_states(spawn, tmp_path):
    plant = Endpoint.unused("ipc")
    down, up = bytearray(), bytearray()

    def copy(source, sink, record):
        while data := source.recv(65536):
            record += data
            sink.sendall(data)

    options = {"out": tmp_path / "run", "report": False, "overrides": PATIENT}
    with (
        droopline.start(SHORT, external=["ibr2"], plant_bind=str(plant), **options) as live,
        socket.create_server(("127.0.0.1", 0)) as tap,
    ):
        via = f"tcp://127.0.0.1:{tap.getsockname()[1]}"
        node = spawn("node", "ibr2", "--broker", live.address, "--plant", via)
        tap.settimeout(60)
        far, address = plant.open_socket()
        with tap.accept()[0] as near, far:
            near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            far.connect(address)
            returning = threading.Thread(target=copy, args=(far, near, down), daemon=True)
            returning.start()
            copy(near, far, up)
            returning.join(60)
        run = live.wait(60)
    node.ends_with(0)

    attached, *measurements, end = zmtp_messages(down)
    attach, *decisions = zmtp_messages(up)
    assert attached == {"type": "attached", "node": 1}
    assert end == {"type": "end", "status": "completed", "reason": ""}
    assert set(attach) == {"type", "version", "token", "name", "shadow", "setpoints", "label"}
    steps = np.arange(2000)
    own = [run[f"ibr2.{signal}_{phase}"] for signal in ("v", "i", "io") for phase in "abc"]
    expected = np.column_stack([np.full(2000, 1), steps, *own, np.full(2000, 600)])
    assert np.array_equal(np.array(measurements, dtype=np.float32), expected)
    applied = sum(run[f"ibr2.s_{phase}"] << leg for leg, phase in enumerate("abc"))
    assert decisions[:1999] == [[3, step, state] for step, state in enumerate(applied[1:])]


def test_the_example_controller_runs_as_a_node(tmp_path):
    example = ROOT / "examples" / "my_controller.toml"
    apart = droopline.run(example, out=tmp_path / "apart", report=False, overrides=PATIENT)
    built_in, mine = apart.summary["intervals"][0]["ibrs"].values()
    assert mine["p_w"] == pytest.approx(built_in["p_w"], rel=0.03)
    assert mine["thd_percent"] < 0.5
    alone = droopline.run(example, out=tmp_path / "alone", report=False, in_process=True)
    assert apart.summary["digest"] == alone.summary["digest"]


def test_a_node_loads_neither_the_plant_nor_a_heavy_library():
    code = "import sys, droopline.commands.node, droopline.controllers.node; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-Pc", code], text=True, timeout=60).split()
    assert "droopline.controllers.inner.cost" in loaded
    assert not {"droopline.plant", "numpy", "matplotlib", "aiohttp", "pydantic"} & set(loaded)


def test_a_plant_starts_without_the_validator():
    code = "import sys, droopline.plant.service; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-Pc", code], text=True, timeout=60).split()
    assert "droopline.results.run" in loaded
    assert "pydantic" not in loaded


def test_a_run_that_blows_up_says_so(spawn, tmp_path):
    unstable = ["--set", "ibr_defaults.p_droop=5e-3"]
    spawn("run", *unstable, "--out", "run", "--no-report").ends_with(
        3, r"ibr\d tripped on overcurrent"
    )
    run = droopline.load(tmp_path / "run")
    assert run.summary["status"] == "tripped"
    last = [run[f"{name}.i_{phase}"][-1] for name in IBRS for phase in "abc"]
    assert np.abs(last).max() > run.scenario.ibrs[0].trip_current
    spawn("replay", "run").ends_with(0)


def test_a_run_that_oscillates_below_the_trip_level_warns(spawn):
    slow = ["--set", "run.sample_time=100us", "--set", "ibr_defaults.voltage_kp=0.05"]
    slow += ["--set", "ibr_defaults.trip_current=inf", "--duration", "0.5"]
    spawn("run", *slow, "--in-process", "--no-report").ends_with(0, "warning: .* is distorted")


def test_an_earlier_run_is_replaced_only_when_asked(spawn, tmp_path):
    options = ["--out", "run", "--no-report", "--in-process", "--duration"]
    spawn("run", *options, "0.01").ends_with(0)
    (tmp_path / "run" / "notes.txt").write_text("mine")
    spawn("run", *options, "0.02").ends_with(2, "earlier run")
    assert droopline.load(tmp_path / "run").summary["steps"] == 400
    spawn("run", "--force", *options, "0.02").ends_with(0)
    assert droopline.load(tmp_path / "run").summary["steps"] == 800
    assert (tmp_path / "run" / "notes.txt").read_text() == "mine"
    spawn("run", "--force", "--out", ".").ends_with(2, "not empty")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--external", "ibr9"], "the IBRs are ibr1"),
        (["--speed", "nan"], "--speed"),
        (["--pace", "none", "--speed", "2"], "--speed needs"),
        (["--bind", "nowhere"], "not an address"),
        (["--duration", "1e6"], "MB of disk"),
        (["--set", "ibr.ibr1.controller=absent.py:X"], "does not exist"),
    ],
)
def test_bad_options_exit_2_and_leave_nothing(words, cause, spawn, tmp_path):
    spawn("run", "--out", "run", *words).ends_with(2, cause)
    assert not (tmp_path / "run").exists()
