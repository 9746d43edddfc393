"""Which node drives which IBR: admission, loss, and hand-over to a shadow."""

import logging
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from droopline.plant.stepping.loop import Loop
from droopline.plant.stepping.signal_collector import SignalCollector
from droopline.protocol import messages
from droopline.protocol.admission import misfit, refusal
from droopline.protocol.broker_client import Stopwatch
from droopline.protocol.credentials import Authority
from droopline.protocol.replies import names_plans, unpack_reply
from droopline.protocol.step_link.ends import PlantEnd
from droopline.scenario.model import Scenario
from droopline.scenario.parameters import caveat_without_plans, refusal_without_plans

log = logging.getLogger("droopline")


# A shadow is taken to have locked on after this long, and this many times 1 / power_filter.
_LOCK_S, _LOCK_TIME_CONSTANTS = 0.1, 5


class _Node(NamedTuple):
    number: int  # in the order in which its IBR's nodes joined, from 1
    label: str
    takes_setpoints: bool


class NodeLost(RuntimeError):
    """The run cannot go on without this node."""


class Slots:
    """Only the thread that steps may change it; any may read it, and one may `supervise`."""

    def __init__(
        self,
        scenario: Scenario,
        end: PlantEnd,
        loop: Loop,
        authority: Authority,
        note: Callable[..., object],
        signals: SignalCollector,
    ) -> None:
        self.running = False
        self.busy: Collection[str] = ()  # nodes that tell the broker they are still computing
        self.warnings: list[str] = []
        self._scenario = scenario
        self._settings, self._end, self._loop = scenario.run, end, loop
        self._authority, self._note, self._signals = authority, note, signals
        self._index = {ibr.name: n for n, ibr in enumerate(scenario.ibrs)}
        self._names = list(self._index)
        self._taken: set[int] = set()
        self._nodes: dict[int, _Node] = {}  # channel: its latest node
        self._joined: Counter[str] = Counter()
        self._plans: dict[int, bool] = {}  # channel: whether its latest node answers with plans
        self._owed: dict[int, tuple[int, float]] = {}  # channel: step, and seconds waited for it
        self._faults: dict[int, str] = {}  # channel: its first ignored message, if malformed
        self._stopwatch, self._polls = Stopwatch(), 0

    def missing(self) -> list[str]:
        return [name for name, n in self._index.items() if self._loop.active(n) not in self._taken]

    def shadowed(self) -> list[str]:
        return [name for name, n in self._index.items() if self._loop.active(n) ^ 1 in self._taken]

    def roster(self, connected: Collection[str]) -> dict[str, dict[str, Any]]:
        """For each IBR, the node `driving` it, its `shadow`, and whether that is `ready`."""
        roster = {}
        for name in self._names:
            driving, shadow = self._nodes_of(name)
            roster[name] = {
                "driving": driving and driving.label,
                "shadow": shadow and shadow.label,
                "ready": bool(shadow) and not self._why_unready(name, name in connected),
            }
        return roster

    def setpoint_takers(self, name: str) -> list[int]:
        return [node.number for node in self._nodes_of(name) if node and node.takes_setpoints]

    def require_setpoint_takers(self, name: str) -> None:
        """A shadow counts too: it would take over with the old values."""
        driving, shadow = self._nodes_of(name)
        if not driving:
            raise ValueError(f"{name} has no node to take set-points: wait until one has joined")
        for role, node in ("node", driving), ("shadow", shadow):
            if node and not node.takes_setpoints:
                raise ValueError(
                    f"the {role} of {name} cannot take set-points during a run: use `set` events"
                    " in the scenario. The built-in laws and your own loops can, in a node of this"
                    " release, and so can a Controller class with `takes_setpoints = True`"
                )

    def _nodes_of(self, name: str) -> list[_Node | None]:
        """The one in control, and the shadow."""
        active = self._loop.active(self._index[name])
        return [self._nodes[c] if c in self._taken else None for c in (active, active ^ 1)]

    def _why_unready(self, name: str, connected: bool) -> str | None:
        """Judged by its answers alone, which is all that the plant sees of any node."""
        n, ts = self._index[name], self._settings.sample_time
        if not connected or self._loop.active(n) not in self._taken:
            return None  # the bridge is idle, so there is nothing to disturb
        followed, unchanged = (ts * samples for samples in self._loop.following(n))
        if followed < (needed := self._lock_time(n)):
            return (
                f"it has answered without blocking for {1e3 * followed:.0f} ms of simulated time,"
                f" and needs {1e3 * needed:.0f} ms"
            )
        if unchanged * self._scenario.grid.frequency > 1:
            return "it has asked for one switching state for over a cycle"
        return None

    def _lock_time(self, n: int) -> float:
        return max(_LOCK_S, _LOCK_TIME_CONSTANTS / self._scenario.ibrs[n].power_filter)

    def handle(self, kind: str, source: Any, content: Any) -> None:
        """Act on a notice from the links. Raises NodeLost."""
        if kind == "applicant":
            self._consider(source, content)
        elif kind == "broken":
            self._lose(source, content)
        elif kind == "silent" and self._end.links.progress(source) == content[0]:
            self._lose(source, f"has not answered step {content[0]} in {content[1]}")
        elif kind == "error":
            reason = messages.unpack(content).get("reason", "it gave no reason")
            self._lose(source, f"failed: {messages.printable(reason)}", alive=True)
        elif kind == "malformed":
            try:
                unpack_reply(content, self._plans[source])
            except ValueError as fault:
                self._faults[source] = str(fault)
                log.warning("ignored: %s sent %s", self._names[source // 2], fault)

    def promote(self, name: str, connected: bool, force: bool) -> None:
        """The shadow takes over, and the node it replaces becomes the shadow."""
        if name not in self.shadowed():
            raise ValueError(
                f"{name!r} has no shadow: start one with `droopline node NAME --shadow`"
            )
        if not force and (why := self._why_unready(name, connected)):
            raise ValueError(
                f"the shadow of {name} has not locked on: {why}. Wait until the status says that"
                " it is ready, or force the promotion"
            )
        n = self._index[name]
        self._hand_to(self._loop.active(n) ^ 1, newcomer=False)
        # The node that has been driving is in step with the bus already.
        self._loop.count_following_from(n, self._scenario.step_at(self._lock_time(n)) + 1)

    def dismiss_all(self, farewell: bytes) -> None:
        for channel in self._taken:
            self._end.dismiss(channel, farewell)

    def supervise(self) -> None:
        """Time the nodes that owe an answer, counting only time in which the plant listened."""
        links, elapsed = self._end.links, self._stopwatch.lap()
        if links.polls == self._polls:
            return
        self._polls, before, self._owed = links.polls, self._owed, {}
        for channel in list(self._taken):
            if (step := links.progress(channel)) is None:
                continue
            last_step, waited = before.get(channel, (None, 0.0))
            self._owed[channel] = step, waited + elapsed if step == last_step else 0.0
            if step == last_step:
                self._judge(channel, step, waited, waited + elapsed)

    def _judge(self, channel: int, step: int, before: float, waited: float) -> None:
        name = self._names[channel // 2]
        key = "step_timeout" if name in self.busy else "node_timeout"
        limit = getattr(self._settings, key)
        if waited > limit:
            self._end.links.notify("silent", channel, (step, f"{limit:g} s (run.{key})"))
        elif before <= 1.6 < waited:
            log.warning("waiting for %s to answer step %d", name, step)

    def _consider(self, peer: Any, data: bytes) -> None:
        request = messages.unpack(data)
        reason = refusal(request, "node", self._index, self._authority)
        if request["type"] != "attach":
            reason = misfit(data, "attach")
        if reason is None:
            name, shadow = request["name"], request.get("shadow") is True
            channel = self._loop.active(self._index[name]) ^ shadow
            if channel in self._taken:
                reason = f"{name} already has a {'shadow' if shadow else 'node'}: stop that one"
                reason += "" if shadow else ", take another name, or join with --shadow"
            plans, ibr = names_plans(request), self._scenario.ibrs[channel // 2]
            if not (reason or plans) and (reason := refusal_without_plans(self._scenario, ibr)):
                log.warning("refused a node: %s", reason)  # the remedy is on this side
        if reason is not None:
            self._end.refuse(peer, messages.pack("refused", reason=reason))
            return
        stream = self._signals.attach(name, channel, request)
        agreed = {"capabilities": [messages.PLANS]} if plans else {}
        self._plans[channel] = plans
        self._joined[name] += 1
        self._nodes[channel] = node = _described(self._joined[name], request)
        if node.takes_setpoints:
            stream = stream | {"node": node.number}
        if shadow:
            self._loop.count_following_from(channel // 2, 0)
        self._end.links.agree(channel, plans)
        self._end.admit(peer, channel, messages.pack("attached", **stream, **agreed))
        caveat = None if plans else caveat_without_plans(self._scenario, ibr)
        if caveat and caveat not in self.warnings:
            self.warnings.append(caveat)
            log.warning("%s", caveat)
        self._taken.add(channel)
        if not shadow:
            self._hand_to(channel, newcomer=True)
        if self.running or shadow:
            self._note("shadow" if shadow else "joined", name)
            log.info("%s has a new %s", name, "shadow" if shadow else "node")

    def _hand_to(self, channel: int, newcomer: bool) -> None:
        self._loop.hand_to(channel, newcomer)
        self._signals.hand_to(channel, self._loop.produced + self._loop.mid_step)

    def _lose(self, channel: int, cause: str, alive: bool = False) -> None:
        if channel not in self._taken:
            return
        name, in_control = self._names[channel // 2], self._loop.active(channel // 2) == channel
        if ignored := self._end.links.rejected(channel // 2):
            first = self._faults.pop(channel, "")
            why = f"the first was {first}" if first else "each step takes one answer, by its number"
            cause += f" ({ignored} malformed, repeated or stale messages were ignored: {why})"
        self._taken.remove(channel)
        self._signals.detach(channel, self._loop.produced + self._loop.mid_step, alive)
        reason = messages.printable(f"dropped by the plant: this node {cause}", 1800)
        self._end.dismiss(channel, messages.pack("end", status="failed", reason=reason))
        if not (in_control and self.running):
            who = name if in_control else f"the shadow of {name}"
            log.warning("%s %s; another may take its place", who, cause)
            return
        self._note("lost", name, detail=cause)
        if self._settings.on_node_loss == "stop":
            raise NodeLost(f"{name} {cause}")
        log.warning("%s %s; its bridge is blocked until a node rejoins", name, cause)


def _described(number: int, request: messages.Message) -> _Node:
    label = f"node {number}"
    if isinstance(own := request.get("label"), str) and own:
        label += f" ({messages.printable(' '.join(own[:80].split()))})"
    return _Node(number, label, request.get("setpoints") is True)
