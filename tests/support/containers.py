"""A private container engine: podman behind Docker's API, driven by real Docker Compose.

It has network, mount and process namespaces of its own. Its bridges, firewall rules and published
ports never touch the host's, nothing in it can reach a registry, and its containers end with it.
"""

import json
import os
import subprocess
from pathlib import Path

import psutil
from support import wait_for

TOOLS = ["podman", "runc", "docker-compose", "iptables", "ip", "unshare", "nsenter", "dpkg-query"]
BASE = "localhost/droopline-test-base"

_CONTAINERS_CONF = """
[containers]
default_ulimits = []
log_driver = "k8s-file"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
[network]
network_backend = "netavark"
network_config_dir = "{folder}/networks"
"""
_STORAGE_CONF = """
[storage]
driver = "{driver}"
graphroot = "{folder}/storage"
runroot = "/run/storage"
"""
# Older netavark lets a bridge's MAC address change as containers join. With arp_notify the others
# are told; without it they lose their name server for up to a minute.
_SERVICE = """
mount -t tmpfs none /run && mount -t tmpfs none /dev/shm && ip link set lo up &&
echo 1 >/proc/sys/net/ipv4/conf/all/arp_notify &&
podman system service --time 0 "$DOCKER_HOST" & wait
"""


def _storage_driver(folder):
    """Overlay shares layers, but cannot itself lie on every file system; vfs copies them."""
    for name in "lower", "upper", "work":
        (folder / name).mkdir()
    mount = "mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work none lower"
    tried = subprocess.run(["unshare", "-m", *mount.split()], cwd=folder, capture_output=True)
    return "vfs" if tried.returncode else "overlay"


class Engine:
    def __init__(self, folder):
        (folder / "containers.conf").write_text(_CONTAINERS_CONF.format(folder=folder))
        storage = _STORAGE_CONF.format(folder=folder, driver=_storage_driver(folder))
        (folder / "storage.conf").write_text(storage)
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("DOCKER_", "COMPOSE_", "DROOPLINE_"))
        }
        self.environment = inherited | {
            "CONTAINERS_CONF": str(folder / "containers.conf"),
            "CONTAINERS_STORAGE_CONF": str(folder / "storage.conf"),
            "DOCKER_HOST": "unix:///run/engine.sock",
            "DOCKER_CONFIG": str(folder / "docker"),
            "DOCKER_BUILDKIT": "0",  # podman serves the classic builder's API alone
            "DROOPLINE_BASE": BASE,
        }
        unshare = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--kill-child"]
        with (folder / "engine.log").open("wb") as log:
            self._holder = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *unshare, "sh", "-c", _SERVICE],
                env=self.environment,
                stdout=log,
                stderr=log,
            )

        def serving():
            assert self._holder.poll() is None, (folder / "engine.log").read_text()
            pids = [child.pid for child in psutil.Process(self._holder.pid).children()]
            return next((p for p in pids if Path(f"/proc/{p}/root/run/engine.sock").exists()), 0)

        self._enter = [
            "nsenter",
            "--net",
            "--mount",
            "--pid",
            "-t",
            str(wait_for(serving, "podman")),
        ]

    def close(self):
        try:
            self.run("podman", "rm", "--all", "--force", "--time", "0")  # and so their cgroups
        finally:
            self._holder.kill()
            self._holder.wait()

    def program(self, folder="/"):
        """What to put before a command, to run it beside the engine."""
        return [*self._enter, "env", "-C", str(folder)]

    def run(self, *words, folder="/", status=0, timeout=120, **variables):
        """Returns what the command printed."""
        done = subprocess.run(
            [*self.program(folder), *map(str, words)],
            env=self.environment | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
        )
        assert status in (None, done.returncode), done.stdout + done.stderr
        return done.stdout


class Project:
    """A folder with a compose.yaml."""

    def __init__(self, engine, folder):
        self.engine, self.folder = engine, folder

    def compose(self, *words, **options):
        return self.engine.run("docker-compose", *words, folder=self.folder, **options)

    def containers(self):
        """What the engine says of each service's container."""
        ids = self.compose("ps", "--all", "--quiet").split()
        found = json.loads(self.engine.run("podman", "inspect", *ids))
        return {c["Config"]["Labels"]["com.docker.compose.service"]: c for c in found}

    def exit_codes(self):
        """Waits for every container to end."""
        self.engine.run("podman", "wait", *self.compose("ps", "--all", "--quiet").split())
        return {name: c["State"]["ExitCode"] for name, c in self.containers().items()}

    def runs(self):
        return sorted((self.folder / "runs").iterdir())
