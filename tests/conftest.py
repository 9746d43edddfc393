import os
import signal
import subprocess

import psutil
import pytest
from hypothesis import HealthCheck, settings
from support import DROOPLINE, Process

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A background job ignores SIGINT, and the processes that tests send it to would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(config, items):
    """Keep `make test` short. A test that is named on the command line always runs."""
    if os.environ.get("CI") or any("::" in argument for argument in config.args):
        return
    sampled = set()
    for item in items:
        if item.get_closest_marker("slow"):
            if item.function in sampled or not hasattr(item, "callspec"):
                item.add_marker(pytest.mark.skip(reason="slow; `make test CI=true` runs it"))
            sampled.add(item.function)


@pytest.fixture(scope="session", autouse=True)
def private_state(tmp_path_factory):
    """Keep the local key and compiled controllers out of the home folder."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def spawn(tmp_path):
    """Start `droopline ARGS...`, or `program`, in the test's folder; it is ended with the test."""
    started = []

    def start(*args, program=DROOPLINE, **options):
        log = tmp_path / f"process-{len(started)}.log"
        with log.open("wb") as output:
            process = Process(
                [*program, *map(str, args)],
                **{"cwd": tmp_path, "stdin": subprocess.DEVNULL, **options},
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        process.log = log
        started.append(process)
        return process

    yield start
    for process in started:
        if process.poll() is None:
            for member in [*process.children(), process]:
                try:
                    member.kill()
                except psutil.NoSuchProcess:
                    continue
        process.wait()
