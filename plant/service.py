"""The plant role: take the scenario from the broker, gather the nodes, and run."""

import contextlib
import functools
import logging
import queue
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from droopline.plant.live.telemetry import Telemetry
from droopline.plant.stepping.outcome import Outcome
from droopline.plant.stepping.pacing import Pacing
from droopline.plant.stepping.session import Session, Settle
from droopline.protocol import messages
from droopline.protocol.broker_client import BrokerClient, Stopwatch
from droopline.protocol.credentials import Authority
from droopline.protocol.endpoints import Endpoint, listen, require_protection
from droopline.protocol.host_tuning import allow_many_files
from droopline.protocol.messages import Message
from droopline.protocol.step_link.ends import plant_end
from droopline.results.folder.claiming import held, new_run_folder
from droopline.scenario.model import Scenario

log = logging.getLogger("droopline")

_REMIND_S = 2.0, 15.0  # first, then every


@dataclass(frozen=True, kw_only=True)
class PlantOptions:
    broker: Endpoint
    authority: Authority
    bind: Endpoint
    bind_flag: str = "--plant-bind"  # what the user calls `bind`
    scenario: Scenario | None = None  # the broker's, if known: that spares loading the validator
    out: Path | None = None
    force: bool = False
    claimed: bool = False  # a launcher has already taken `out` for this run
    link: str = "direct"
    trusted_network: bool = False
    join_timeout: float = 120.0  # for the broker; the scenario gives the one for nodes
    pacing: Pacing = field(default_factory=Pacing)


class PlantService:
    def __init__(self, options: PlantOptions, settle: Settle | None = None) -> None:
        require_protection(options.bind, options.authority.encrypted, options.trusted_network)
        self._options, self._settle = options, settle
        self.session: Session | None = None
        self._interruption: tuple[str, str] | None = None
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._stopwatch, self._waited, self._remind_at = Stopwatch(), 0.0, _REMIND_S[0]
        self._reported: object = None
        self._orphaned = self._dismissed = False
        self._link = ""
        self._holding = contextlib.ExitStack()  # the run folder, for as long as this object lives
        self._telemetry: Telemetry | None = None

    def interrupt(self, status: str, reason: str) -> None:
        """Any thread may call it at any time, and so may a signal handler."""
        self._interruption = self._interruption or (status, reason)
        if self.session:
            self.session.end(status, reason)

    def run(self, watch: Callable[[Session], None]) -> Outcome:
        """Returns however the run ended; raises if it could not be set up."""
        options = self._options
        allow_many_files()
        credential = options.authority.credential("plant")
        self._broker = BrokerClient(
            options.broker, credential, {"role": "plant"}, self._on_message, self._status
        )
        with self._broker:
            try:
                session, summary = self._serve(watch)
            except (ValueError, OSError, RuntimeError) as error:
                self._broker.send("end", status="failed", reason=f"the plant gave up: {error}")
                raise
            self._broker.send("end", status=summary["status"], reason=summary.get("reason", ""))
        settings = {
            "transport": options.bind.transport,
            "link": "pyzmq" if options.authority.encrypted else options.link,
            "pace": options.pacing.pace,
            "speed": options.pacing.speed,
        }
        return Outcome(session.recorder.writer, summary | {"settings": settings})

    def _serve(self, watch: Callable[[Session], None]) -> tuple[Session, dict[str, Any]]:
        options = self._options
        welcome = self._await_welcome()
        if (scenario := options.scenario) is None:
            from droopline.scenario import load_scenario

            scenario = load_scenario(welcome["scenario"])
        listener, endpoint = listen(options.bind, options.bind_flag)
        end = plant_end(options.link, listener, endpoint, options.authority, len(scenario.ibrs))
        self._link = str(endpoint)
        with contextlib.closing(end):
            with self._folder() as folder:
                session = Session(scenario, folder, end.links, options.pacing, self._settle)
                self._holding.enter_context(held(folder))
            session.recorder.writer.mark_running(broker=str(options.broker))
            if welcome.get("signals"):
                session.recorder.signals.use_broker(
                    lambda receipts: self._broker.send("stored", receipts=receipts),
                    lambda: not (self._broker.lost or self._dismissed),
                )
            session.accept_nodes(end, options.authority)
            session.setpoints.send = functools.partial(self._broker.send, "setpoints")
            self._telemetry = Telemetry(session) if welcome.get("live") else None
            self.session = session
            if self._interruption:
                session.end(*self._interruption)
            self._broker.send("ready", link=self._link)

            def tick() -> None:
                self._mind(session)
                self._publish()
                watch(session)

            summary = session.run(tick)
            self._publish(last=True)
            return session, summary

    def _folder(self) -> contextlib.AbstractContextManager[Path]:
        if self._options.claimed and self._options.out:
            return contextlib.nullcontext(self._options.out)
        return new_run_folder(self._options.out, self._options.force)

    def _publish(self, last: bool = False) -> None:
        if self._telemetry and (frame := self._telemetry.frame(last)):
            self._broker.send("heartbeat", telemetry=frame, **self._status())

    def _await_welcome(self) -> Message:
        while self._waited < self._options.join_timeout and not self._broker.lost:
            if self._interruption:
                status, reason = self._interruption
                raise KeyboardInterrupt if status == "interrupted" else RuntimeError(reason)
            with contextlib.suppress(queue.Empty):
                message = self._inbox.get(timeout=0.1)
                if message["type"] == "refused":
                    raise ValueError(messages.printable(message.get("reason")))
                self._waited, self._remind_at = 0.0, _REMIND_S[0]
                return message
            if self._time_to_remind():
                log.info("%s", self._broker.reminder(self._waited))
        raise RuntimeError(self._broker.absence())

    def _time_to_remind(self) -> bool:
        self._waited += self._stopwatch.lap()
        if due := self._waited > self._remind_at:
            self._remind_at += _REMIND_S[1]
        return due

    def _mind(self, session: Session) -> None:
        assert session.slots
        session.setpoints.deliver(session.slots.setpoint_takers)
        missing = session.slots.missing()
        if (news := (session.state, missing)) != self._reported:
            self._reported = news
            self._broker.send("heartbeat", **self._status())
        if session.state == "waiting":
            names = ", ".join(missing[:10]) + (" and more" if len(missing) > 10 else "")
            timeout = session.scenario.run.join_timeout
            if self._time_to_remind() and missing:
                log.info("waiting for %s", names)
            if self._broker.lost:
                session.end("failed", self._broker.absence())
            elif self._waited > timeout and missing:
                session.end("failed", f"{names} did not join in {timeout:g} s (run.join_timeout)")
        elif self._broker.lost and not self._orphaned:
            self._orphaned, session.slots.busy = True, ()
            log.warning("%s; the run goes on without an operator", self._broker.absence())
            if session.state == "paused":
                session.command("resume", "", lambda _: None)

    def _status(self) -> Message:
        session = self.session
        if not (session and session.slots):
            return {}
        step, nodes = session.loop.produced, session.slots.roster(session.grid.connected)
        return {
            "link": self._link,  # in case `ready` was lost with a connection
            "status": {
                "state": session.state,
                "step": step,
                "time_s": round(step * session.scenario.run.sample_time, 12),
                "missing": session.slots.missing(),
                "shadowed": session.slots.shadowed(),
                "connected": sorted(session.grid.connected),
                "nodes": nodes,
                "setpoints": {name: session.setpoints.at(name, step) for name in nodes},
            },
        }

    def _on_message(self, message: Message) -> None:
        kind, session = message["type"], self.session
        if kind in ("welcome", "refused"):
            self._inbox.put(message)
        elif kind == "end":
            self._dismissed = True
            self.interrupt("failed", messages.printable(message.get("reason")))
        elif session and session.slots and kind == "heartbeat":
            session.slots.busy = message["busy"]
            if self._telemetry:
                self._telemetry.watch(message["watched"])
        elif session and kind == "signals":
            session.recorder.signals.receive(message["name"], message["data"])
        elif session and session.slots and kind == "taken":
            session.setpoints.confirm(message["name"], message["node"], message["serial"])
            session.setpoints.deliver(session.slots.setpoint_takers)
        elif session and kind == "start":
            session.start()
        elif session and kind == "command":
            session.command(
                message["action"],
                message["target"],
                functools.partial(self._answer, message["id"]),
                force=message.get("force"),
                setpoints=message.get("setpoints"),
            )

    def _answer(self, number: int, result: Message) -> None:
        """The status goes first, so that the operator finds its action in it."""
        self._broker.send("heartbeat", **self._status())
        self._broker.send("result", id=number, **result)
