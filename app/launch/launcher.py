"""Starts a run's broker, plant and nodes as processes, and sees that all of them end."""

import contextlib
import functools
import logging
import shlex
import socket
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from droopline.broker.options import BrokerOptions, listen_for_page
from droopline.controllers.hosts.user_object import UNFINISHED
from droopline.controllers.node import NodeOptions
from droopline.launch.role_process import Child
from droopline.plant.stepping.pacing import Pacing
from droopline.protocol.credentials import load_authority
from droopline.protocol.endpoints import DEFAULT_BROKER, Endpoint, listen, require_protection
from droopline.protocol.host_tuning import allow_many_files
from droopline.results.folder.claiming import new_run_folder
from droopline.scenario.class_parcel import Parcel
from droopline.scenario.class_reference import classes_of, packed
from droopline.scenario.control import LAW_KEYS, is_users
from droopline.scenario.model import Scenario
from droopline.settings import Settings

if TYPE_CHECKING:
    from droopline.results.run import Run

log = logging.getLogger("droopline")

_STOP_S = 4.5  # for a plant to stop stepping once it has been told, or given up for dead
_NOTICE_S = 3.0  # for a node to learn that the run is over


class Launch:
    """A run in progress. A thread supervises it until every process has ended."""

    def __init__(self, scenario: Scenario, settings: Settings, plant: Child | None = None) -> None:
        allow_many_files()
        self.authority = load_authority(settings.key)
        self.error: BaseException | None = None  # set if the plant left no summary of its own
        self.run: Run | None = None  # once it has finished, if there is no error
        self.finished = threading.Event()
        self.url: str | None = None  # of the live page, with its token
        self._children: list[Child] = []
        self._deadline: tuple[float, str] | None = None
        self._interrupted = False
        self._closing_s = scenario.run.step_timeout
        self._users: list[Child] = []  # nodes that run a user's code
        self._cleanup = contextlib.ExitStack()
        try:
            self._start(scenario, settings, plant)
        except BaseException as error:
            self._finish(error)
            raise
        threading.Thread(target=self._supervise, name="launcher", daemon=True).start()

    def interrupt(self, status: str, reason: str) -> None:
        self._interrupted = True
        self._plant.order((status, reason, False))
        self._expect_end(f"the plant did not stop when it was {reason}")

    def _start(self, scenario: Scenario, settings: Settings, plant: Child | None) -> None:
        pack = functools.cache(Parcel)
        own = [packed(ibr, pack) for ibr in scenario.ibrs if ibr.name not in settings.external]
        listener, endpoint = self._listen(settings)
        self._cleanup.callback(endpoint.unlink)
        with listener, contextlib.ExitStack() as lent:
            options = BrokerOptions(scenario, endpoint, self.authority)
            page = None
            if settings.ui or settings.ui_bind:
                page_listener, url = listen_for_page(settings.ui_bind, settings.trusted_network)
                page = lent.enter_context(page_listener).fileno()
                self.url = f"{url}#{options.page_token}"
            self.address = endpoint.seen_from()
            link = replace(endpoint, port=0) if endpoint.host else Endpoint.unused("ipc")
            if settings.plant_bind:
                link = Endpoint.parse(settings.plant_bind)
            elif settings.transport and link.transport != settings.transport:
                link = Endpoint.unused(settings.transport)
            self.folder: Path = self._cleanup.enter_context(
                new_run_folder(settings.out, settings.force)
            )
            self._plant = plant or Child("the plant", ["plant"], verbose=False, heard=True)
            self._children.append(self._plant)
            fds = [listener.fileno(), *([page] if page else [])]
            self._broker = self._spawn("the broker", ["broker"], fds)
            broker_orders = options, listener.fileno(), page
        self._plant.order(
            {
                "broker": self.address,
                "authority": self.authority,
                "bind": link,
                "scenario": scenario,
                "out": self.folder,
                "claimed": True,
                "link": settings.link,
                "trusted_network": settings.trusted_network,
                "pacing": Pacing(*settings.pacing(), settings.tuning()),
            }
        )
        node_orders = []
        for number, ibr in enumerate(own):
            users = any(is_users(getattr(ibr, key)) for key in LAW_KEYS)
            node = self._spawn(ibr.name, ["node", ibr.name], heard=users)
            if users:
                self._users.append(node)
            node_options = NodeOptions(
                name=ibr.name,
                broker=self.address,
                credential=self.authority.credential("node", ibr.name),
                link=settings.link,
                join_timeout=scenario.run.join_timeout,
                tuning=settings.tuning(number),
            )
            node_orders.append((node, (node_options, classes_of(ibr))))
        # A trial would make a paced run miss deadlines, and the user's own tuning stands.
        tuned = settings.cpus or settings.priority is not None
        placed = settings.pacing()[0] == "none" and not tuned
        self._plant.order([node.process.pid for node, _ in node_orders if placed])
        for node, orders in node_orders:  # once all are starting: a large class waits to be read
            node.order(orders)
        self._broker.order(broker_orders)
        ibrs = f"{len(scenario.ibrs)} IBR{'s' * (len(scenario.ibrs) > 1)}"
        log.info("running %s into %s; broker at %s", ibrs, self.folder, self.address)
        if self.url:
            hint = "  (--duration inf keeps it going)" if scenario.run.duration < 30 else ""
            log.info("live page: %s%s", self.url, hint)
        for name in settings.external:
            words = ["droopline", "node", name, "--broker", str(self.address)]
            log.info(
                "start %s with: %s%s", name, shlex.join(words), " --key FILE" * bool(settings.key)
            )

    def _listen(self, settings: Settings) -> tuple[socket.socket, Endpoint]:
        if settings.bind:
            endpoint = Endpoint.parse(settings.bind)
            require_protection(endpoint, self.authority.encrypted, settings.trusted_network)
            return listen(endpoint)
        if settings.external:  # where a node looks by default, if that is free
            with contextlib.suppress(OSError):
                return listen(Endpoint.parse(DEFAULT_BROKER))
            return listen(Endpoint.unused("tcp"))
        return listen(Endpoint.unused(settings.transport or "ipc"))

    def _spawn(
        self, title: str, words: list[str], fds: Sequence[int] = (), heard: bool = False
    ) -> Child:
        self._children.append(Child(title, words, False, fds, heard))
        return self._children[-1]

    def _expect_end(self, otherwise: str) -> None:
        self._deadline = self._deadline or (time.monotonic() + _STOP_S, otherwise)

    def _supervise(self) -> None:
        plant, others = self._plant, self._children[1:]
        while plant.process.poll() is None:
            plant.listen(0.1)
            for child in [child for child in others if child.process.poll() is not None]:
                others.remove(child)
                if child.process.returncode:
                    # Once the run is under way, the plant judges its nodes and needs no broker.
                    plant.order(("failed", child.epitaph(), True))
                if child is self._broker and "failure" in child.news:
                    self._expect_end(child.epitaph())
            overdue = self._deadline and time.monotonic() > self._deadline[0]
            if self._deadline and overdue and "measuring" not in plant.news:
                plant.news["failure"] = self._deadline[1]
                plant.process.kill()
        error: BaseException | None = None
        if plant.process.returncode:
            reason = plant.epitaph()
            error = ValueError(reason) if "bad input" in plant.news else RuntimeError(reason)
        self._finish(KeyboardInterrupt() if error and self._interrupted else error)

    def _finish(self, error: BaseException | None) -> None:
        """Give the processes a moment to leave by themselves, then end those that have not."""
        began = time.monotonic()
        try:
            unclosed = self._await_controllers(began)
            for rank, child in enumerate(self._children):
                moment = 0.0 if error else 1.0
                if self.url and rank == 1 and not isinstance(error, KeyboardInterrupt):
                    moment = 3.5  # the broker tells open pages how the run ended
                child.wait_until(began + moment)
                child.process.kill()
            for child in self._children:
                child.process.wait()
                child.close()
            self.run = None if error else _opened(self.folder, unclosed)
        except (ValueError, OSError) as unreadable:
            error = unreadable
        finally:
            self.error = error
            try:
                self._cleanup.__exit__(type(error) if error else None, error, None)
            finally:
                self.finished.set()

    def _await_controllers(self, began: float) -> list[str]:
        """Let users' code finish its files. Returns a warning for each node where it did not."""
        unclosed = []
        for node in self._users:
            while node.process.poll() is None and time.monotonic() < began + (
                self._closing_s if "closing" in node.news else min(self._closing_s, _NOTICE_S)
            ):
                node.listen(0.05)
            node.listen()
            if "unclosed" in node.news:
                unclosed.append(f"{node.title}: {node.news['unclosed']}")
            elif node.process.poll() is None:
                unclosed.append(f"{node.title}: {UNFINISHED}")
        return unclosed


def _opened(folder: Path, warnings: list[str]) -> "Run":
    from droopline.results.folder import store
    from droopline.results.folder.recording import read_json
    from droopline.results.run import load

    if warnings:
        summary = read_json(folder / store.SUMMARY, store.FORMAT_WITH_EDGES)
        summary["warnings"] = summary.get("warnings", []) + warnings
        store.write_json(folder / store.SUMMARY, summary)
    return load(folder)
