"""The node role: join a run through its broker, then answer the plant until it ends."""

import contextlib
import logging
import os
import queue
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from droopline.controllers.factory import make_law
from droopline.controllers.hosts.compiled.library import CompiledLaw
from droopline.controllers.signal_sender import SignalSender
from droopline.protocol import messages
from droopline.protocol.broker_client import SLOW_START_S, BrokerClient, Stopwatch
from droopline.protocol.credentials import Credential
from droopline.protocol.endpoints import Endpoint
from droopline.protocol.host_tuning import HostTuning
from droopline.protocol.messages import SILENCE_S, Message, printable
from droopline.protocol.replies import names_plans
from droopline.protocol.step_link.ends import NodeEnd, node_end
from droopline.protocol.step_link.law import Law, PythonLaw

log = logging.getLogger("droopline")


@dataclass(frozen=True, kw_only=True)
class NodeOptions:
    name: str
    broker: Endpoint
    credential: Credential
    plant: Endpoint | None = None  # where the plant is, if not where it says
    link: str = "direct"
    shadow: bool = False
    join_timeout: float = 120.0
    tuning: HostTuning = field(default_factory=HostTuning)


def run_node(
    options: NodeOptions,
    build: Callable[[Message], Law] = make_law,
    close: Callable[[Law], None] = lambda law: law.close(),
) -> None:
    """Serve one IBR with the law that `build` makes from its parameters, and then `close` it.

    Raises ValueError if the run refuses this node, and RuntimeError if the run does not complete.
    """
    node = _Node(options)
    try:
        with node.broker, node.sending:
            node.run(build)
    finally:
        if node.law:
            close(node.law)


class _Node:
    def __init__(self, options: NodeOptions) -> None:
        self._options = options
        self.law: Law | None = None
        self.sending = contextlib.ExitStack()
        self._signals: SignalSender | None = None
        self._number: int | None = None  # by which the plant knows us, if we take set-points
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._identity = {"name": options.name, "shadow": options.shadow}
        self.broker = BrokerClient(
            options.broker,
            options.credential,
            {"role": "node", **self._identity},
            self._on_message,
            lambda: {"busy": self.law is not None and self.law.busy},
        )

    def run(self, build: Callable[[Message], Law]) -> None:
        welcome = self._await_welcome()
        try:
            self.law = build(welcome["parameters"])
        except (RuntimeError, ValueError, OSError) as error:
            self.broker.send("error", reason=printable(error))
            raise
        if isinstance(self.law, PythonLaw):
            self.broker.start_echo()
        advertised = Endpoint.parse(welcome["link"]).seen_from(self._options.broker.host)
        plant = self._await_address(self._options.plant or advertised)
        link = node_end(self._options.link, plant, self._options.credential)
        with contextlib.closing(link):
            # Locking memory takes a tenth of a second, and attaching may start the clock.
            for warning in self._options.tuning.apply():
                log.warning("%s: %s", self._options.name, warning)
            try:
                self._attach(link, self.law)
                ending = self._serve(link, self.law, welcome["timeout"])
            except ConnectionError as error:
                ending = self._broker_verdict(f"the plant {error}")
        self._conclude(ending)

    def _on_message(self, message: Message) -> None:
        if self._signals:
            self._signals.hear(message)
        if message["type"] == "setpoints" and self._number is not None:
            self._take_setpoints(message)
        if message["type"] in ("welcome", "refused", "end"):
            self._inbox.put(message)

    def _take_setpoints(self, message: Message) -> None:
        """In the broker's thread. The law takes them up at its next measurement."""
        if reschedule := getattr(self.law, "reschedule", None):
            reschedule(message["setpoint_changes"])
            self.broker.send("taken", node=self._number, serial=message["serial"])

    def _await_welcome(self) -> Message:
        stopwatch, waited, remind_at = Stopwatch(), 0.0, [3.0, SLOW_START_S]
        while waited < self._options.join_timeout and not self.broker.lost:
            with contextlib.suppress(queue.Empty):
                message = self._inbox.get(timeout=0.1)
                if message["type"] == "welcome":
                    return message
                self._conclude(message | {"status": "failed"})
            waited += stopwatch.lap()
            if remind_at and waited > remind_at[0] and not self.broker.heard:
                log.info("%s: %s", self._options.name, self.broker.reminder(waited))
                del remind_at[0]
        no_plant = self.broker.heard and not self.broker.lost
        late = f"no plant has joined the broker in {self._options.join_timeout:g} s"
        cause = late if no_plant else self.broker.absence()
        raise RuntimeError(f"{self._options.name}: {cause}")

    def _await_address(self, plant: Endpoint) -> Endpoint:
        """A name may be unknown for a while after its container starts.

        Under older podman, a container that joins a network can change the bridge's MAC address.
        That cuts the others off from their name server until their ARP entry expires.
        """
        name, give_up = self._options.name, time.monotonic() + self._options.join_timeout
        told = False
        while True:
            try:
                return plant.resolved()
            except socket.gaierror as error:
                cause = f"the plant's name, {plant.host}, has no address ({error.strerror})"
            if time.monotonic() > give_up:
                raise RuntimeError(f"{name}: {cause}: --plant gives another")
            if not told:
                log.info("%s: waiting; %s", name, cause)
                told = True
            if self.broker.lost:
                raise RuntimeError(f"{name}: {self.broker.absence()}")
            with contextlib.suppress(queue.Empty):
                self._conclude(self._inbox.get(timeout=0.2) | {"status": "failed"})

    def _attach(self, link: NodeEnd, law: Law) -> None:
        # A user's code may first record at any step, the last included.
        users = isinstance(law, PythonLaw | CompiledLaw)
        records = law.tape is not None and (users or law.tape.count_names())
        identity = self._identity | ({"records": True} if records else {})
        identity |= {"capabilities": [messages.PLANS]} if law.plans else {}
        identity |= {"setpoints": True} if hasattr(law, "reschedule") else {}
        identity |= {"label": f"process {os.getpid()} on {socket.gethostname()}"}
        token = self._options.credential.token
        request = messages.pack("attach", version=messages.VERSION, token=token, **identity)
        try:
            answer = messages.unpack(link.attach(request, timeout=10.0))
        except ConnectionError as error:
            hint = "--plant gives another address, and both ends need keys of the same set"
            raise ConnectionError(f"{error}: {hint}") from None
        if answer["type"] != "attached":
            self._conclude(answer)
        law.plans = names_plans(answer)  # an older plant agrees to none
        self._number = answer.get("node")
        if records:
            stream = answer.get("stream")
            self._signals = SignalSender(law.tape, self.broker, stream, lambda: link.steps)
            self.sending.callback(self._signals.close)

    def _serve(self, link: NodeEnd, law: Law, timeout: float) -> Message:
        """`timeout` is how long the plant may be held up by another node."""
        steps, active_at = link.steps, time.monotonic()
        while True:
            told = not self._inbox.empty()
            try:
                data = link.serve(law)
            except RuntimeError as error:
                link.send(messages.pack("error", reason=printable(error, 1800)))
                raise RuntimeError(f"{self._options.name}: {error}") from None
            if data is not None and (message := messages.unpack(data))["type"] == "end":
                return message
            if link.steps != steps or not self.broker.lost:
                idle = link.steps == steps
                steps, active_at = link.steps, time.monotonic()
                # A plant that still steps has only lost its broker, whatever that says.
                if told and (verdict := self._inbox.get()) and idle:
                    return verdict
            elif time.monotonic() - active_at > (timeout + SILENCE_S if steps else 0):
                raise ConnectionError(f"is silent, and {self.broker.absence()}")

    def _broker_verdict(self, otherwise: str) -> Message:
        """The link broke with no last word; the broker may know why."""
        try:
            return self._inbox.get(timeout=1.0)
        except queue.Empty:
            return {"type": "end", "status": "failed", "reason": otherwise}

    def _conclude(self, message: Message) -> None:
        reason = f"{self._options.name}: {printable(message.get('reason'))}"
        if message["type"] == "refused":
            raise ValueError(reason)
        if message.get("status") not in ("completed", "stopped"):
            raise RuntimeError(reason)
