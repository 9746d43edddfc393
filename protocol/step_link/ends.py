"""What the plant and a node each ask of a step link, and the choice between the two kinds."""

import socket
from typing import Any, Protocol

from droopline.protocol.credentials import Authority, Credential
from droopline.protocol.endpoints import Endpoint
from droopline.protocol.step_link.direct import DirectNodeEnd, DirectPlantEnd
from droopline.protocol.step_link.law import Law
from droopline.protocol.step_link.links import Links
from droopline.protocol.step_link.over_pyzmq import ZmqNodeEnd, ZmqPlantEnd


class PlantEnd(Protocol):
    """A node that wants in appears in `links.notices` as ("applicant", peer, first message)."""

    links: Links

    def admit(self, peer: Any, channel: int, greeting: bytes) -> None: ...
    def refuse(self, peer: Any, farewell: bytes) -> None: ...
    def dismiss(self, channel: int, farewell: bytes) -> None: ...
    def close(self) -> None: ...


class NodeEnd(Protocol):
    """Its methods raise ConnectionError once the plant is gone."""

    @property
    def steps(self) -> int: ...
    def attach(self, request: bytes, timeout: float) -> bytes:
        """Connect, send the first message and return the answer."""

    def serve(self, law: Law) -> bytes | None:
        """Answer measurements. Return the first other message, or None after a moment."""

    def send(self, message: bytes) -> None: ...
    def close(self) -> None: ...


def plant_end(
    link: str, listener: socket.socket, endpoint: Endpoint, authority: Authority, ibrs: int
) -> PlantEnd:
    """It takes over `listener`, which listens at `endpoint`."""
    if link == "pyzmq" or authority.encrypted:
        return ZmqPlantEnd(listener, endpoint, authority, ibrs)
    return DirectPlantEnd(listener, endpoint, ibrs)


def node_end(link: str, endpoint: Endpoint, credential: Credential) -> NodeEnd:
    if link == "pyzmq" or credential.server_key:
        return ZmqNodeEnd(endpoint, credential)
    return DirectNodeEnd(endpoint)
