"""The files that `droopline compose` writes, as real Docker Compose reads them."""

import ipaddress
import itertools
import json
import os
import shutil
import subprocess

import pytest
import yaml
from click.testing import CliRunner
from support import IBRS, ROOT, paper_case, require_tools

from droopline import compose_setup
from droopline.commands.compose import command
from droopline.scenario.document import document_to_toml


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(*words):
    return CliRunner().invoke(command, words, catch_exceptions=False).output


def as_compose_reads_it(**variables):
    require_tools("docker-compose")
    text = subprocess.check_output(
        ["docker-compose", "config", "--format", "json"], env=os.environ | variables, timeout=60
    )
    return json.loads(text.replace(b"$$", b"$"))  # what it prints is escaped again


def write_case(folder, names):
    case = paper_case(0.01)
    case["ibr"] = [{"name": name, "bus": f"bus{n + 1}"} for n, name in enumerate(names)]
    case["line"] = [
        case["line"][0] | {"name": f"line{n}", "from": f"bus{n}", "to": f"bus{n + 1}"}
        for n in range(1, len(names))
    ]
    (folder / "case.toml").write_text(document_to_toml(case))


def test_the_committed_file_is_what_the_command_writes(tmp_path):
    (tmp_path / "app").mkdir()
    for name in "Dockerfile", "app/compose_setup.py":
        shutil.copy(ROOT / name, tmp_path / name)
    assert write() == "Wrote compose.yaml. Start it with: docker compose up\n"
    for name in "compose.yaml", "live.env":
        assert (tmp_path / name).read_text() == (ROOT / name).read_text()


def test_edited_live_settings_are_kept(tmp_path):
    (tmp_path / "live.env").write_text("mine")
    write("--force")
    assert (tmp_path / "live.env").read_text() == "mine"


@pytest.mark.parametrize("private", [False, True])
@pytest.mark.parametrize("refused", [["chown"], ["chown", "chmod"]])
def test_setup_survives_a_mount_that_keeps_no_owners(
    refused, private, tmp_path, monkeypatch, capsys
):
    def refuse(*_):
        raise PermissionError

    (runs := tmp_path / "runs").mkdir()
    runs.chmod(mode := 0o700 if private else 0o755)
    monkeypatch.setattr(compose_setup, "RUNS", runs)
    monkeypatch.setattr(compose_setup, "PROJECT", tmp_path)
    for call in refused:
        monkeypatch.setattr(os, call, refuse)
    folder = compose_setup._provide_run_folder(tmp_path / "link")
    assert (tmp_path / "link").resolve() == folder
    assert "chmod" in refused or folder.stat().st_mode & 0o777 == 0o777
    assert runs.stat().st_mode & 0o777 == mode
    assert ("chmod o+x runs" in capsys.readouterr().err) == private


def test_one_image_is_built_and_never_pulled_and_ports_are_on_loopback(tmp_path):
    shutil.copy(ROOT / "compose.yaml", tmp_path)
    services = as_compose_reads_it()["services"]
    assert len({service["image"] for service in services.values()}) == 1
    policies = {name: service["pull_policy"] for name, service in services.items()}
    assert policies == {"setup": "build"} | dict.fromkeys(["broker", "plant", *IBRS], "never")
    ports = [port for service in services.values() for port in service.get("ports", [])]
    published = sorted(f"{port['host_ip']}:{port['published']}" for port in ports)
    assert published == ["127.0.0.1:5570", "127.0.0.1:5571", "127.0.0.1:8570"]


def test_names_stay_text(tmp_path):
    names = [
        "Süd 1", "sud-1", "${HOME} $x $$", "a\"b'c\\n", "x: {y} # z", "--help", "plant", "server",
        "no", "null", "1", "0x1f", "逆变器", "🔋", "../up", "*all", "{{ 1 + 1 }}",
    ]  # fmt: skip
    write_case(tmp_path, names)
    write("case.toml", "--set", "title=$TITLE 'two'")
    services = as_compose_reads_it()["services"]
    nodes = {s["command"][-1]: key for key, s in services.items() if s["command"][0] == "node"}
    assert sorted(nodes) == sorted(names)
    setup = services["setup"]["command"]
    assert "title=$TITLE 'two'" in setup
    told = {setup[at + 2]: setup[at + 1] for at, word in enumerate(setup) if word == "--node"}
    assert told == nodes
    for service in nodes.values():
        assert list(services[service]["networks"]) == [service]
        assert [volume["source"] for volume in services[service]["volumes"]] == [service]


def test_many_nodes_do_not_draw_on_dockers_address_pools(tmp_path):
    write_case(tmp_path, [f"ibr{n}" for n in range(40)])
    write("case.toml", "--subnet", "10.9.0.0/22")
    networks = [n for n in as_compose_reads_it()["networks"].values() if n.get("internal")]
    subnets = [ipaddress.ip_network(n["ipam"]["config"][0]["subnet"]) for n in networks]
    assert len(subnets) == 40
    assert all(subnet.subnet_of(ipaddress.ip_network("10.9.0.0/22")) for subnet in subnets)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(subnets, 2))
    write("case.toml", "--force")
    assert (tmp_path / "compose.yaml").read_text().count("subnet: 10.213.") == 40
    with pytest.raises(ValueError, match="too small: 40 nodes need 640 addresses"):
        write("case.toml", "--force", "--subnet", "10.9.0.0/23")


def test_options_reach_their_containers_and_variables_override_them():
    write("pogaku", "--external", "ibr2", "--duration", "2 s", "--speed", "0.5")
    services = as_compose_reads_it()["services"]
    assert set(services) == {"setup", "broker", "plant", "ibr1", "ibr3"}
    assert services["setup"]["command"][:4] == ["pogaku", "--duration=2s", "--external", "ibr2"]
    assert services["plant"]["command"][-2:] == ["--pace=soft", "--speed=0.5"]
    services = as_compose_reads_it(DROOPLINE_DURATION="inf", DROOPLINE_PACE="hard")["services"]
    assert "--duration=inf" in services["setup"]["command"]
    assert "--pace=hard" in services["plant"]["command"]


def test_every_slot_may_be_external():
    write(*(f"--external={name}" for name in IBRS))
    assert set(as_compose_reads_it()["services"]) == {"setup", "broker", "plant"}


def test_files_named_in_overrides_are_mounted(tmp_path):
    (tmp_path / "day.csv").write_text("time,p\n0,100\n1,200\n")
    shutil.copy(ROOT / "examples" / "my_controller.py", tmp_path / "law.py")
    write("--set", "load.load1.profile=day.csv", "--set", "ibr.ibr3.controller=law.py:MyDroop")
    services = as_compose_reads_it()["services"]
    assert f"load.load1.profile={tmp_path}/day.csv" in services["setup"]["command"]
    mounts = {volume["target"]: volume["source"] for volume in services["setup"]["volumes"]}
    for name in "day.csv", "law.py":
        assert mounts[str(tmp_path / name)] == str(tmp_path / name)
    assert "/role/code/law.py:MyDroop" in services["ibr3"]["command"]


def test_loop_files_reach_their_node(tmp_path, monkeypatch):
    keys = {}
    for part in "outer", "inner":
        (tmp_path / part).mkdir()
        (tmp_path / part / "law.py").write_text(f"# {part}")
        keys[f"ibr.ibr3.{part}_loop"] = f"{part}/law.py:Mine"
    write(*(f"--set={key}={value}" for key, value in keys.items()))
    text = (tmp_path / "compose.yaml").read_text().replace("${DROOPLINE_DURATION:-}", "")
    services = yaml.safe_load(text)["services"]
    assert f"'{tmp_path}/inner'" in str(services["setup"]["volumes"])

    # The set-up container's own command, with this user's folders in place of the volumes.
    monkeypatch.setattr(compose_setup, "VOLUMES", tmp_path / "volumes")
    monkeypatch.setattr(compose_setup, "_hand_over", lambda volume: None)
    monkeypatch.setattr(compose_setup, "_provide_run_folder", lambda link: link)
    for name in "server", *IBRS:
        (tmp_path / "volumes" / name).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "volumes")
    compose_setup.command(services["setup"]["command"], standalone_mode=False)
    words = services["ibr3"]["command"]
    for part in "outer", "inner":
        file = words[words.index(f"--{part}-loop") + 1].removeprefix("/role/").removesuffix(":Mine")
        assert (tmp_path / "volumes" / "ibr3" / file).read_text() == f"# {part}"


def test_a_controller_that_the_image_lacks_is_warned_of():
    assert "mine.laws:Law is not in the image" in write("--set=ibr.ibr1.controller=mine.laws:Law")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "compose.yaml exists"),
        (["--force", "--external", "ibr9"], "the IBRs are ibr1"),
        (["--force", "--subnet", "here"], "--subnet is a range"),
        (["--force", "--duration", "1}"], "run.duration"),
        (["--force", "--set", "ibr.ibr1.controller=absent.py:X"], "does not exist"),
        (["--out", "absent/compose.yaml"], "cannot write"),
    ],
)
def test_bad_options_are_named_and_lose_nothing(words, cause, tmp_path):
    (tmp_path / "compose.yaml").write_text("mine")
    with pytest.raises((ValueError, OSError), match=cause):
        write(*words)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
