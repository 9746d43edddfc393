"""The broker role: roster, start barrier, liveness, operators' commands and shutdown.

It is never on the step path, and a running plant does not need it.
"""

import asyncio
import itertools
import logging
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from droopline.broker.page.feed import Board
from droopline.protocol import messages
from droopline.protocol.admission import misfit, refusal
from droopline.protocol.broker_client import Stopwatch
from droopline.protocol.credentials import Authority
from droopline.protocol.messages import HEARTBEAT_S, SILENCE_S, Message, printable
from droopline.protocol.router import Connection, Router
from droopline.scenario import to_document
from droopline.scenario.model import Scenario
from droopline.scenario.parameters import node_parameters

log = logging.getLogger("droopline")

_BUSY_S = 1.0  # how long a node's word that it is computing holds
_STALLED_S = 1.5 * HEARTBEAT_S  # a node that echoes, but is this late with its own heartbeat
# From a party whose connection was made anew, these may come ahead of its hello.
_MID_CONVERSATION = (
    "heartbeat", "command", "result", "ready", "error", "end", "signals", "stored", "setpoints",
    "taken",
)  # fmt: skip
_MOST_SETPOINTS = 16  # in a command; the plant names those that it does not know


@dataclass
class _Peer:
    role: str  # "node", "plant", "operator", or a node's "echo"
    name: str = ""
    shadow: bool = False
    busy_until: float = field(default=0.0, compare=False)


class Broker:
    def __init__(
        self,
        scenario: Scenario,
        authority: Authority,
        router: Router,
        board: Board | None,
    ) -> None:
        self.scenario = scenario
        names = [ibr.name for ibr in scenario.ibrs]
        self.status: Message = {"state": "waiting", "step": 0, "time_s": 0.0, "missing": names}
        self._authority, self._router, self._board = authority, router, board
        self._ibrs = dict(zip(names, scenario.ibrs, strict=True))
        self._peers: dict[Connection, _Peer] = {}
        self._plant: Connection | None = None
        self._run = secrets.token_hex(8)
        self._heard_at: dict[tuple[str, bool], float] = {}  # by a node's name, and if it shadows
        self._link: str | None = None
        self._operated: dict[str, Message] = {}  # by IBR, the plant's latest `setpoints`
        self._plant_silence = 0.0
        self._ids = itertools.count()
        self._pending: dict[int, Callable[[Message], None]] = {}
        self._ended: asyncio.Future[Message] = asyncio.get_running_loop().create_future()

    async def serve(self) -> Message:
        """Returns the run's `end` message, having passed it to everyone."""
        loop = asyncio.get_running_loop()
        for descriptor in self._router.descriptors:
            loop.add_reader(descriptor, self._receive)
        stopwatch, waited = Stopwatch(), 0.0
        try:
            while not self._ended.done():
                self._receive()
                await asyncio.wait([self._ended], timeout=HEARTBEAT_S)
                elapsed = stopwatch.lap()
                self._beat(elapsed)
                waited += elapsed
                if self._plant is None:
                    self._miss_plant(waited - elapsed, waited)
        finally:
            for descriptor in self._router.descriptors:
                loop.remove_reader(descriptor)
        ending = self._ended.result()
        for peer in list(self._peers):
            self._send(peer, "end", **ending)
        return ending

    def end(self, status: str, reason: str) -> None:
        if not self._ended.done():
            self.status = self.status | {"state": "ended", "outcome": status, "reason": reason}
            self._ended.set_result({"status": status, "reason": reason})

    def command(self, order: Message, reply: Callable[[Message], None]) -> None:
        """Pass an operator's action to the plant. `reply` gets {"step", "time_s"} or {"error"}."""
        action, target = order.get("action"), order.get("target", "")
        force, setpoints = order.get("force", False), order.get("setpoints", {})
        if not (isinstance(action, str) and isinstance(target, str)):
            reply({"error": "a command's action and target are text"})
        elif not isinstance(force, bool):
            reply({"error": "`force` is true or false"})
        elif not _are_setpoints(setpoints):
            reply({"error": '`setpoints` maps names to numbers, or to text such as "2 kW"'})
        elif self._plant is None or self._link is None or self._ended.done():
            reply({"error": "the run is not under way"})
        elif self._plant.gone:
            reply({"error": "the broker has lost its connection to the plant: try again"})
        else:
            number = next(self._ids)
            self._pending[number] = reply
            details = {"force": force, "setpoints": setpoints}
            self._send(self._plant, "command", id=number, action=action, target=target, **details)
            asyncio.get_running_loop().call_soon(self._receive)

    def _receive(self) -> None:
        """libzmq's descriptor signals edges only, and any send may swallow one."""
        if self._router.closed:
            return
        for peer, frames in self._router.receive():
            if frames is None:
                self._forget(peer)
            elif peer is self._plant:
                self._from_plant(messages.unpack(frames[-1]))
            elif len(frames[-1]) <= self._longest_from(peer):
                self._from_client(peer, frames[-1])
        if self._router.busy:
            asyncio.get_running_loop().call_soon(self._receive)

    def _longest_from(self, peer: Connection) -> int:
        node = peer in self._peers and self._peers[peer].role == "node"
        return messages.MAX_SIGNALS_BYTES if node else messages.MAX_LINK_BYTES * 4

    def _forget(self, peer: Connection) -> None:
        self._peers.pop(peer, None)
        while peer is self._plant and self._pending:
            _, reply = self._pending.popitem()
            advice = "see from the status whether the action was carried out"
            reply({"error": f"the connection to the plant broke: {advice}"})

    def _from_plant(self, message: Message) -> None:
        self._plant_silence = 0.0
        kind = message.pop("type")
        if "link" in message and self._link is None:
            self._link = message["link"]
            for peer, who in self._peers.items():
                if who.role == "node":
                    self._welcome_node(peer, who.name)
        if kind == "heartbeat" and "status" in message and self._plant and not self._ended.done():
            before, self.status = self.status, message["status"]
            if self.status["state"] == "ended":  # said only once it is known how
                self.status["state"] = before["state"]
            if self._board and "telemetry" in message:
                self._board.post(message["telemetry"])
            if self.status["state"] == "waiting" and not self.status["missing"]:
                self._send(self._plant, "start")
        elif kind == "result" and message["id"] in self._pending:
            self._pending.pop(message.pop("id"))(message)
        elif kind == "setpoints":
            self._operated[message["name"]] = message
            for peer, who in self._peers.items():
                if who.role == "node" and who.name == message["name"]:
                    self._send(peer, "setpoints", **message)
        elif kind == "stored":
            self._pass_receipts(message["receipts"])
        elif kind == "end":
            self.end(message["status"], message["reason"].partition("\n")[0])

    def _pass_receipts(self, receipts: list[Message]) -> None:
        by_name: dict[str, list[Message]] = {}
        for receipt in receipts:
            by_name.setdefault(receipt.pop("name"), []).append(receipt)
        for peer, who in self._peers.items():
            for receipt in by_name.get(who.name, ()) if who.role == "node" else ():
                self._send(peer, "stored", **receipt)

    def _from_client(self, peer: Connection, data: bytes) -> None:
        message = messages.unpack(data)
        kind, who = message["type"], self._peers.get(peer)
        if kind == "hello":
            self._greet(peer, message)
        elif who is None:
            if not peer.answered and kind not in _MID_CONVERSATION:
                self._refuse(peer, misfit(data, "hello"))
        elif kind == "heartbeat":
            now, node = time.monotonic(), (who.name, who.shadow)
            if who.role == "node":
                self._heard_at[node] = now
            stalled = who.role == "echo" and now - self._heard_at.get(node, 0.0) > _STALLED_S
            if stalled or message.get("busy") is True:
                who.busy_until = now + _BUSY_S
        elif kind == "signals" and who.role == "node" and self._plant:
            self._send(self._plant, "signals", name=who.name, data=data)
        elif kind == "taken" and who.role == "node" and self._plant:
            receipt = {key: message.get(key) for key in ("node", "serial")}
            if all(isinstance(value, int | float) for value in receipt.values()):
                self._send(self._plant, "taken", name=who.name, **receipt)
        elif kind == "error" and who.role == "node":
            if self.status["state"] == "waiting" and not who.shadow:
                self.end("failed", f"{who.name} failed: {printable(message.get('reason'))}")
        elif kind == "command":
            number = message.get("id") if isinstance(message.get("id"), int) else None

            def reply(result: Message) -> None:
                self._send(peer, "result", id=number, status=self.status, **result)

            if who.role == "operator":
                self.command(message, reply)
            else:
                reply({"error": "only an operator may send commands"})

    def _greet(self, peer: Connection, hello: Message) -> None:
        role = hello.get("role")
        if role not in ("node", "plant", "operator"):
            self._refuse(peer, '"role" must be "node", "plant" or "operator"')
        elif reason := refusal(hello, role, self._ibrs, self._authority):
            self._refuse(peer, reason)
        elif hello.get("run", self._run) != self._run:
            self._refuse(peer, "this broker serves another run")
        else:
            who = _Peer(role)
            if role == "node":
                role = "echo" if hello.get("echo") is True else role
                who = _Peer(role, hello["name"], hello.get("shadow") is True)
            if self._peers.get(peer) == who:
                return
            if reason := self._conflict(peer, who, returning="run" in hello):
                self._refuse(peer, reason)
            else:
                self._admit(peer, who)

    def _conflict(self, peer: Connection, who: _Peer, returning: bool) -> str | None:
        """Once the plant is up it keeps the slots, and answers for nodes itself."""
        if peer in self._peers:
            return "this connection has said hello as another party: each needs one of its own"
        vacant = self._plant is None or (self._plant.gone and self._link is None)
        if who.role == "plant" and not (vacant or returning):
            return "this broker already has a plant: start another broker for another run"
        if who.role == "node" and not (who.shadow or self._link) and who in self._peers.values():
            return f"{who.name} already has a node: stop that one, or take another name"
        return None

    def _admit(self, peer: Connection, who: _Peer) -> None:
        self._peers[peer] = who
        if who.role == "plant":
            if self._plant:
                self._forget(self._plant)
            self._plant, self._plant_silence = peer, 0.0
            document = to_document(self.scenario)
            offers = {"live": bool(self._board), "signals": True}
            self._send(peer, "welcome", run=self._run, scenario=document, **offers)
        elif who.role == "operator":
            self._send(peer, "welcome", run=self._run, status=self.status)
        elif who.role == "node" and self._link:
            self._welcome_node(peer, who.name)

    def _refuse(self, peer: Connection, reason: str) -> None:
        peer.answered = True
        self._send(peer, "refused", reason=reason)

    def _welcome_node(self, peer: Connection, name: str) -> None:
        run, parameters = self.scenario.run, node_parameters(self.scenario, self._ibrs[name])
        if name in self._operated:  # so any node that joins has them, whatever its release
            changes = parameters["setpoint_changes"] = self._operated[name]["setpoint_changes"]
            # The first is in force already; some laws read only their keys.
            parameters |= {key: value for key, value in changes[0].items() if key != "step"}
        self._send(
            peer,
            "welcome",
            run=self._run,
            parameters=parameters,
            link=self._link,
            timeout=max(run.node_timeout, run.step_timeout),
        )

    def _beat(self, elapsed: float) -> None:
        now = time.monotonic()
        busy = [who.name for who in self._peers.values() if who.busy_until > now]
        news: dict[str, Message] = {
            "plant": {"busy": busy, "watched": self._board.watched() if self._board else []},
            "operator": {"status": self.status},
        }
        for peer, who in list(self._peers.items()):
            self._send(peer, "heartbeat", **news.get(who.role, {}))
        if self._plant is None:
            return
        self._receive()  # a plant that has just left may have said why
        self._plant_silence += elapsed
        if self._plant.gone and self._plant_silence > SILENCE_S:  # until then it may reconnect
            self.end("failed", "the plant is gone")
        elif self._plant_silence > max(SILENCE_S, self.scenario.run.node_timeout):
            self.end("failed", f"the plant has been silent for {self._plant_silence:.1f} s")

    def _miss_plant(self, before: float, waited: float) -> None:
        timeout = self.scenario.run.join_timeout
        if waited > timeout:
            self.end("failed", f"no plant joined in {timeout:g} s (run.join_timeout)")
        elif before <= 3 < waited:
            present = {who.name for who in self._peers.values()}
            absent = [name for name in self._ibrs if name not in present]
            log.info("waiting for %s", ", ".join(["the plant", *absent[:10]]))

    def _send(self, peer: Connection, type_: str, /, **fields: object) -> None:
        self._router.send(peer, messages.pack(type_, **fields))


def _are_setpoints(given: object) -> bool:
    """Whether it has their shape, and msgpack can carry it. The plant judges the values."""

    def plain(value: object) -> bool:
        if isinstance(value, str):
            return len(value) < 100 and value.isprintable()
        return isinstance(value, float) or (type(value) is int and abs(value) < 2**63)

    return (
        isinstance(given, dict)
        and len(given) <= _MOST_SETPOINTS
        and all(map(plain, [*given, *given.values()]))
    )
