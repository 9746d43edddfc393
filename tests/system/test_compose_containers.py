"""`docker compose up` with real containers, from the image build to the results on the host."""

import json
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import tomli_w
from support import DROOPLINE, IBRS, ROOT, paper_case, require_tools, wait_for
from support.containers import BASE, TOOLS, Engine, Project
from support.containers_base import download_wheels, write_base

import droopline

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]  # the first test waits for the build

USER = 1234  # owns the clone: neither root nor the image's user
ALL_WELL = dict.fromkeys(["setup", "broker", "plant", *IBRS], 0)
BRIEFLY = {"DROOPLINE_DURATION": "0.1"}
SERVER_KEY = ["--key", "/role/server.key"]
PAGE_ADDRESS = ["exec", "broker", "droopline", "keys", *SERVER_KEY, "--page", "127.0.0.1:8570"]

PROBE = """
import socket, sys
for address in sys.argv[1:]:
    host, port = address.split(":")
    try:
        socket.create_connection((host, int(port)), 2).close()
        print("open")
    except ConnectionRefusedError:
        print("refused")
    except OSError:
        print("unreachable")
"""
LISTEN = "import socket, time; s = socket.create_server(('', 7000)); time.sleep(600)"
FETCH = """
import http.client, sys
page = http.client.HTTPConnection("127.0.0.1", 8570, timeout=30)
page.request("GET", sys.argv[1], headers={"Authorization": f"Bearer {sys.argv[2]}"})
answer = page.getresponse()
print(answer.status, answer.read().decode())
"""
FIND_KEYS = """
import os
for folder, inner, names in os.walk("/"):
    inner[:] = [name for name in inner if folder != "/" or name not in ("proc", "sys", "dev")]
    for name in names:
        if name.endswith(".key"):
            print(os.path.join(folder, name))
"""


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    require_tools(*TOOLS)
    if os.geteuid() != 0:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs root, for podman")
    folder = tmp_path_factory.mktemp("engine")
    engine = Engine(folder)
    yield engine
    engine.close()
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def clone(engine, tmp_path_factory):
    """A copy of this checkout, after its first `docker compose up`."""
    folder = tmp_path_factory.mktemp("work") / "clone"
    made = shutil.ignore_patterns(".git", ".venv", ".*_cache", "build", "runs", "wheels", "*.so")
    shutil.copytree(ROOT, folder, ignore=made, symlinks=True)
    with ThreadPoolExecutor() as pool:
        downloaded = pool.submit(download_wheels, folder)
        write_base(archive := folder.parent / "base.tar")
        engine.run("podman", "import", archive, BASE)
        archive.unlink()
        downloaded.result()
    for place in "keys", "app/keys":  # which the image must not take in
        engine.run(*DROOPLINE, "keys", "--out", place, folder=folder)
    os.chown(folder, USER, USER)
    project = Project(engine, folder)
    project.first_log = project.compose("up", timeout=800, **BRIEFLY)
    project.first_exit_codes = project.exit_codes()
    (project.first_run,) = project.runs()
    return project


@pytest.fixture(scope="module")
def local_digest(tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    return droopline.run(duration=0.1, in_process=True, out=out, report=False).summary["digest"]


def as_user(folder, *words):
    subprocess.run(words, cwd=folder, user=USER, group=USER, extra_groups=[], check=True)


def test_up_gives_the_digest_of_a_local_run(clone, local_digest):
    assert clone.first_exit_codes == ALL_WELL, clone.compose("logs")
    summary = droopline.load(clone.first_run).summary
    assert summary["digest"] == local_digest
    assert (summary["settings"]["transport"], summary["settings"]["link"]) == ("tcp", "direct")
    (report,) = re.findall(r"Report: (\S+) \(on the host", clone.first_log)
    assert (clone.folder / report).samefile(clone.first_run / "report.html")
    assert "no broker answers" not in clone.first_log
    assert "8570/#" not in clone.first_log


def test_a_second_up_keeps_the_first_results_and_takes_a_node_from_outside(clone, local_digest):
    first = {path: path.read_bytes() for path in clone.first_run.iterdir()}
    before = clone.runs()
    clone.compose("up", "--detach", "--scale", "ibr2=0", **BRIEFLY)
    token = clone.compose("exec", "broker", "droopline", "keys", *SERVER_KEY, "--token", "ibr2")
    clone.engine.run(*DROOPLINE, "node", "ibr2", status=2)  # without the token
    clone.engine.run(*DROOPLINE, "node", "ibr2", DROOPLINE_TOKEN=token.strip())
    assert clone.exit_codes() == {name: 0 for name in ALL_WELL if name != "ibr2"}
    (second,) = set(clone.runs()) - set(before)
    assert droopline.load(second).summary["digest"] == local_digest
    assert {path: path.read_bytes() for path in clone.first_run.iterdir()} == first

    assert (clone.folder / "runs").stat().st_uid == USER
    as_user(clone.folder, "cp", "-r", f"runs/{second.name}", "runs/copy")
    as_user(clone.folder, "rm", "-r", f"runs/{second.name}", "runs/copy")
    assert clone.runs() == before


@pytest.fixture(scope="class")
def live(clone):
    """A run under way, and paused, so that probing takes no time from a controller."""
    before = clone.runs()
    clone.compose("--env-file", "live.env", "up", "--detach", "--no-build")
    operate = ["exec", "broker", "droopline", "operate", *SERVER_KEY]
    try:
        wait_for(lambda: '"running"' in clone.compose(*operate, "status", status=None), "the run")
        clone.compose(*operate, "pause")
        (clone.live_run,) = set(clone.runs()) - set(before)
        yield clone
    except AssertionError as error:
        error.add_note(clone.compose("logs"))
        raise
    finally:  # or its ports would fail the later tests too
        clone.compose("stop")


class TestWhileRunning:
    def test_a_controller_reaches_the_plant_and_no_other_controller(self, live):
        (network,) = live.containers()["ibr2"]["NetworkSettings"]["Networks"].values()
        ibr2 = f"{network['IPAddress']}:7000"
        live.compose("exec", "--detach", "ibr2", "python3", "-c", LISTEN)

        def probe(service, *addresses):
            return live.compose("exec", service, "python3", "-c", PROBE, *addresses).split()

        wait_for(lambda: probe("plant", ibr2) == ["open"], "ibr2 to listen")
        assert probe("ibr1", "plant:5571", ibr2) == ["open", "unreachable"]

    def test_each_role_is_unprivileged_and_holds_its_own_key_alone(self, live):
        containers = live.containers()
        assert len({container["Image"] for container in containers.values()}) == 1
        for service in "broker", "plant", *IBRS:
            status = live.compose("exec", service, "cat", "/proc/1/status")
            assert "Uid:\t10001\t10001" in status
            assert "CapEff:\t0000000000000000" in status
        assert live.compose("exec", "ibr1", "python3", "-c", FIND_KEYS) == "/role/node.key\n"
        assert live.compose("exec", "ibr1", "ls", "-A", "/role") == "node.key\n"
        assert len(containers["ibr1"]["Mounts"]) == 1
        stolen = ["droopline", "operate", "stop", "--broker=broker:5570", "--key=/role/node.key"]
        live.compose("exec", "ibr1", *stolen, status=2)

    def test_the_page_answers_on_the_published_port(self, live):
        def fetch(path, token=""):
            return live.engine.run(sys.executable, "-c", FETCH, path, token).split(" ", 1)

        address, token = live.compose(*PAGE_ADDRESS).strip().split("#")
        assert address == "http://127.0.0.1:8570/"
        assert [fetch(path)[0] for path in ("/", "/main.js", "/chart.js")] == ["200"] * 3
        assert fetch("/api/frame?ibr=ibr1")[0] == "401"
        assert json.loads(fetch("/api/frame?ibr=ibr1", token)[1])["status"]["step"] > 0
        (printed,) = re.findall(rf"live page: {address}#(\w+)", live.compose("logs", "broker"))
        assert fetch("/api/frame?ibr=ibr1", printed)[0] == "200"

    def test_the_run_stops_in_order_and_leaves_no_secret(self, live):
        def key(service, name):
            return json.loads(live.compose("exec", service, "cat", f"/role/{name}.key"))

        secrets = [key("broker", "server")["secret"], *(key(n, "node")["token"] for n in IBRS)]
        secrets.append(live.compose(*PAGE_ADDRESS).strip().partition("#")[2])
        live.compose("stop")
        assert droopline.load(live.live_run).summary["status"] == "interrupted"
        seen = [live.compose("logs"), live.compose("config"), json.dumps(live.containers())]
        seen += [path.read_text("latin-1") for path in live.live_run.iterdir()]
        assert not any(secret in text for secret in secrets for text in seen)


def test_a_users_scenario_with_its_own_files_and_awkward_names(clone, tmp_path):
    folder = tmp_path / "my $study"
    (folder / "laws").mkdir(parents=True)
    shutil.copy(ROOT / "examples" / "my_controller.py", folder / "laws" / "beside.py")
    (folder / "laws" / "mine é.py").write_text("from beside import MyDroop\n")
    (tmp_path / "day.csv").write_text("time,p\n0,500\n0.05,2000\n")
    (tmp_path / "day.csv").chmod(0o600)
    case = paper_case(0.05)
    case["run"] |= {"delay_samples": 0, "node_timeout": 20}
    for ibr, name in zip(case["ibr"], ['Süd "1"', "${HOME} it's", "--plant"], strict=True):
        ibr["name"] = name
    case["ibr"][1]["controller"] = "laws/mine é.py:MyDroop"
    case["load"].append({"name": "day", "bus": "bus1", "profile": "../day.csv"})
    scenario = folder / "case.toml"
    scenario.write_text(tomli_w.dumps(case))
    (folder / "runs").mkdir(mode=0o700)
    os.chown(folder / "runs", USER, USER)
    clone.engine.run(*DROOPLINE, "compose", "case.toml", "--subnet=10.99.0.0/24", folder=folder)
    (tmp_path / "day.csv").write_text("time,p\n0,500\n0.05,3000\n")  # an edit counts

    study = Project(clone.engine, folder)
    study.compose("up", "--no-build")
    assert list(study.exit_codes().values()) == [0] * 6, study.compose("logs")
    local = droopline.run(scenario, in_process=True, out=tmp_path / "local", report=False)
    (run,) = map(droopline.load, study.runs())
    assert run.summary["digest"] == local.summary["digest"]
    assert run.scenario == local.scenario

    scenario.write_text(scenario.read_text().replace("--plant", "renamed"))
    study.compose("up", "--no-build", status=1)
    assert "write it again" in study.compose("logs", "setup")
    study.compose("down")  # a container that was made but never started may hold its ports


def test_a_controller_in_c_runs_in_the_compiler_image(clone):
    (folder := clone.folder / "runs" / "c").mkdir()  # in the clone, but not in the build's context
    for name in "my_c_controller.toml", "my_controller.c":
        shutil.copy(ROOT / "examples" / name, folder)
    scenario = folder / "my_c_controller.toml"
    options = ["--duration=0.05", "--set=run.node_timeout=20"]
    clone.engine.run(*DROOPLINE, "compose", scenario, *options, folder=folder)
    study = Project(clone.engine, folder)
    study.compose("up", timeout=800)
    assert set(study.exit_codes().values()) == {0}, study.compose("logs")
    assert "droopline:compiler" in study.containers()["plant"]["ImageName"]
    local = droopline.run(scenario, duration=0.05, in_process=True, out=folder / "l", report=False)
    assert droopline.load(*study.runs()).summary["digest"] == local.summary["digest"]
    shutil.rmtree(folder)
