"""A role started by the launcher: `python -m droopline.launch.role_main ROLE [NAME] FD`.

FD is its lifeline. Orders come down it and the outcome goes back up; if it closes, the launcher
is gone and the role leaves.
"""

import logging
import os
import socket
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from droopline.console import Progress, show_log

_ORPHANED = "the launcher is gone"
_GRACE_S = 3.0  # for the plant to end the run in order first


def main() -> None:
    role, lifeline = sys.argv[1], Connection(int(sys.argv[-1]))
    os.set_inheritable(lifeline.fileno(), False)
    try:
        sys.path[:], verbose = lifeline.recv()
        show_log(logging.INFO if verbose else logging.WARNING)
        {"broker": _broker, "plant": _plant, "node": _node}[role](lifeline, verbose)
    except (EOFError, ConnectionResetError):
        _leave(_ORPHANED)
    except KeyboardInterrupt:
        sys.exit(130)
    except (ValueError, OSError, RuntimeError) as error:
        bad_input = not isinstance(error, RuntimeError)
        if not _tell(lifeline, "bad input" if bad_input else "failure", str(error)):
            _leave(str(error))
        sys.exit(2 if bad_input else 3)


def _broker(lifeline: Connection, verbose: bool) -> None:
    from droopline.broker.service import run_broker

    options, listener, page = lifeline.recv()
    _watch(lifeline, options.endpoint.unlink)
    run_broker(options, socket.socket(fileno=listener), page and socket.socket(fileno=page))


def _node(lifeline: Connection, verbose: bool) -> None:
    from droopline.controllers.factory import make_law
    from droopline.controllers.node import run_node

    def close(law: Any) -> None:
        _tell(lifeline, "closing", "")  # the launcher then waits, also for `atexit`
        try:
            law.close()
        except RuntimeError as error:
            _tell(lifeline, "unclosed", str(error))

    options, classes = lifeline.recv()  # the broker knows these by name only
    _watch(lifeline, lambda: None)
    run_node(options, lambda parameters: make_law(parameters | classes), close=close)


def _plant(lifeline: Connection, verbose: bool) -> None:
    from droopline.interrupts import on_interrupt
    from droopline.launch.placement import Placement
    from droopline.plant.service import PlantOptions, PlantService
    from droopline.plant.stepping.session import Session
    from droopline.protocol.host_tuning import allow_many_files
    from droopline.studies.start import settle

    service = PlantService(PlantOptions(**lifeline.recv()), settle)
    allow_many_files()
    placement = Placement(lifeline.recv())

    def watch(session: Session) -> None:
        placement.watch(session)
        progress(session)

    def obey() -> None:
        try:
            while True:
                status, reason, only_before_start = lifeline.recv()
                under_way = service.session and service.session.state != "waiting"
                if not (only_before_start and under_way):
                    service.interrupt(status, reason)
        except (EOFError, OSError):
            logging.getLogger("droopline").warning("plant: %s", _ORPHANED)
            service.interrupt("interrupted", _ORPHANED)

    threading.Thread(target=obey, daemon=True).start()
    progress = Progress(verbose)
    with on_interrupt(service.interrupt):
        try:
            outcome = service.run(watch)
        finally:
            progress.clear()
            placed = placement.close()
        outcome.summary.update(placed)
        if _tell(lifeline, "measuring", ""):
            outcome.conclude()
        else:
            outcome.save()


def _tell(lifeline: Connection, *news: Any) -> bool:
    try:
        lifeline.send(news)
    except OSError:
        return False
    return True


def _watch(lifeline: Connection, tidy: Callable[[], None]) -> None:
    def wait() -> None:
        lifeline.poll(None)  # nothing more is sent, so this is the end of the file
        time.sleep(_GRACE_S)
        tidy()
        _leave(_ORPHANED)

    threading.Thread(target=wait, daemon=True).start()


def _leave(reason: str) -> None:
    try:
        print(f"droopline {sys.argv[1]}: {reason}", file=sys.stderr, flush=True)
    finally:
        os._exit(3)


if __name__ == "__main__":
    main()
