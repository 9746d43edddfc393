"""A Dask cluster as a user would start one, with every listener on loopback."""

import sys


def start_cluster(spawn, folder):
    """Its address, its scheduler and its two workers, which run in `folder`."""

    def dask(role, *arguments):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        program = [sys.executable, "-m", f"distributed.cli.dask_{role}"]
        return spawn(*arguments, *local, program=program, cwd=folder)

    folder.mkdir()
    scheduler = dask("scheduler", "--port", 0)
    address = scheduler.expect(r"Scheduler at: +(tcp://127.0.0.1:\d+)")[1]
    options = "--nthreads", 1, "--no-nanny", "--local-directory", folder
    workers = [dask("worker", address, *options) for _ in range(2)]
    for worker in workers:
        worker.expect("Registered to")
    return address, scheduler, workers
