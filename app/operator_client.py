"""Steers a run that is under way."""

import contextlib
import itertools
import json
import numbers
import queue
import time
from pathlib import Path
from typing import Any, Self

from droopline.protocol.broker_client import BrokerClient
from droopline.protocol.credentials import Credential
from droopline.protocol.endpoints import Endpoint
from droopline.protocol.messages import SILENCE_S, Message, printable

_ANSWER_S = 60.0  # a large network takes a while to discretize anew


def find_broker(where: str | Path) -> Endpoint:
    """An address, or the folder of a run that is under way."""
    if not Path(where).is_dir():
        return Endpoint.parse(str(where))
    try:
        summary = json.loads((Path(where) / "summary.json").read_bytes())
    except (FileNotFoundError, ValueError):
        raise ValueError(f"{where} is not a run folder: give one, or a broker's address") from None
    if "broker" not in summary:
        raise ValueError(f"the run in {where} is not under way")
    return Endpoint.parse(str(summary["broker"]))


def _number(key: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f'{key} must be a number, or text such as "2 kW", not {value!r:.40}')
    return float(value)


class Operator:
    """Made by `droopline.connect`. Each action lands on a step boundary, is recorded, and
    returns the simulated time at which it landed."""

    def __init__(self, broker: Endpoint, credential: Credential, timeout: float) -> None:
        self._status: Message = {"state": "waiting", "step": 0, "time_s": 0.0}
        self._answers: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._ids = itertools.count()
        self._closed = False
        self._broker = BrokerClient(broker, credential, {"role": "operator"}, self._on_message)
        try:
            self._await("welcome", None, timeout)
        except BaseException:
            self.close()
            raise

    @property
    def status(self) -> dict[str, Any]:
        """Up to half a second old: `state` (waiting, running, paused or ended), `step`, `time_s`,
        and the names of what is `connected`, `missing` a node, or `shadowed`. For each IBR, `nodes`
        has the node `driving` it, its `shadow` and whether that is `ready`, and `setpoints` has
        those in force."""
        return self._status | {"state": "ended"} if self._broker.lost else dict(self._status)

    def wait_until(self, time_s: float = 0.0, timeout: float = 60.0) -> None:
        """Return once the run is under way and past that simulated time.

        Args:
            time_s: Simulated time, in s. Default: 0.
            timeout: The longest to wait, in s of the wall clock. Default: 60.
        """
        deadline = time.monotonic() + timeout
        while self._status["state"] == "waiting" or self._status["time_s"] < time_s:
            if self.status["state"] == "ended":
                raise RuntimeError(f"the run ended before {time_s:g} s")
            if time.monotonic() > deadline:
                raise TimeoutError(f"the run has not reached {time_s:g} s in {timeout:g} s")
            time.sleep(0.01)

    def pause(self) -> float:
        """Hold the run between two steps."""
        return self._command("pause")

    def resume(self) -> float:
        """Let a paused run go on."""
        return self._command("resume")

    def stop(self) -> float:
        """End the run, which keeps its results and has the status "stopped"."""
        return self._command("stop")

    def connect(self, name: str) -> float:
        """Switch a load, line, capacitor, source, transformer or IBR in.

        Args:
            name: The element's name in the scenario.
        """
        return self._command("connect", name)

    def disconnect(self, name: str) -> float:
        """Switch out anything that `connect` switches in.

        Args:
            name: The element's name in the scenario.
        """
        return self._command("disconnect", name)

    def apply(self, fault: str) -> float:
        """Apply a fault.

        Args:
            fault: Its name in the scenario.
        """
        return self._command("apply", fault)

    def clear(self, fault: str) -> float:
        """Clear a fault.

        Args:
            fault: Its name in the scenario.
        """
        return self._command("clear", fault)

    def set(self, ibr: str, /, **setpoints: float | str) -> float:
        """Change an IBR's set-points.

        Returns once its nodes have them. Raises ValueError if one of them cannot take set-points.

        Args:
            ibr: Its name.
            setpoints: Any of `p_setpoint` (W), `q_setpoint` (var), `voltage_setpoint` (phase rms V)
                and `frequency_setpoint` (Hz), each a number or text such as "2 kW".
        """
        plain = {
            key: value if isinstance(value, str) else _number(key, value)
            for key, value in setpoints.items()
        }
        return self._command("set", ibr, setpoints=plain)

    def promote(self, ibr: str, *, force: bool = False) -> float:
        """That IBR's shadow takes over. Promote again to hand back.

        Raises ValueError if the shadow has not yet locked on, unless you `force` it.

        Args:
            ibr: Its name.
            force: Promote a shadow that is not ready. Default: False.
        """
        return self._command("promote", ibr, force=bool(force))

    def close(self) -> None:
        """Leave the run, which goes on. The end of a `with` block does this too."""
        if not self._closed:
            self._closed = True
            self._broker.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _command(self, action: str, target: str = "", **details: object) -> float:
        if self._closed or self.status["state"] == "ended":
            raise RuntimeError("the run has ended")
        number = next(self._ids)
        self._broker.send("command", id=number, action=action, target=target, **details)
        return float(self._await("result", number, _ANSWER_S)["time_s"])

    def _await(self, kind: str, number: int | None, timeout: float) -> Message:
        deadline, drops = time.monotonic() + timeout, self._broker.drops
        while time.monotonic() < deadline and not self._broker.lost:
            if kind == "result" and self._broker.drops != drops:  # the answer may be lost
                deadline = min(deadline, time.monotonic() + SILENCE_S)
            with contextlib.suppress(queue.Empty):
                answer = self._answers.get(timeout=0.1)
                if answer["type"] == "end":
                    raise RuntimeError("the run has ended")
                if answer.get("id") != number:
                    continue
                if answer["type"] == "refused" or "error" in answer:
                    raise ValueError(printable(answer.get("error") or answer.get("reason")))
                if answer["type"] == kind:
                    return answer
        responsive = self._broker.heard and not self._broker.lost
        if not responsive:
            raise RuntimeError(self._broker.absence())
        broke = self._broker.drops != drops
        cause = "the connection to the broker broke" if broke else "the plant did not answer"
        raise RuntimeError(f"{cause}: see from the status whether the action was carried out")

    def _on_message(self, message: Message) -> None:
        if message["type"] == "end":
            self._status = self._status | {"state": "ended"}
        elif "status" in message:
            self._status = message["status"]
        if message["type"] != "heartbeat":
            self._answers.put(message)
