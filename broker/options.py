"""What a broker is started with. Apart from the broker, so that a launcher need not load it."""

import contextlib
import secrets
import socket
from dataclasses import dataclass, field

from droopline.protocol.credentials import Authority
from droopline.protocol.endpoints import Endpoint, listen
from droopline.scenario.model import Scenario

_DEFAULT_PAGE = Endpoint("127.0.0.1", 8570)


@dataclass(frozen=True)
class BrokerOptions:
    scenario: Scenario
    endpoint: Endpoint
    authority: Authority
    page_token: str = field(default_factory=lambda: secrets.token_hex(16), repr=False)
    run_id: str = field(default_factory=lambda: secrets.token_hex(4))  # tells a page of a new run


def listen_for_page(bind: str | None, trusted_network: bool) -> tuple[socket.socket, str]:
    """The live page's listening socket, and its address less the token."""
    listening = None
    if bind:
        endpoint = Endpoint.parse(bind)
        if endpoint.path:
            raise ValueError(f"--ui-bind takes HOST:PORT, not {bind}")
        if not (endpoint.is_local or trusted_network):
            raise ValueError(
                f"the live page is plain HTTP, and {bind} can be reached from other machines:"
                " pass --trusted-network, or leave it on loopback and use an SSH tunnel"
            )
        listening = listen(endpoint, "--ui-bind")
    else:
        with contextlib.suppress(OSError):
            listening = listen(_DEFAULT_PAGE)
    listener, endpoint = listening or listen(Endpoint.unused("tcp"))
    return listener, f"http://{endpoint.seen_from().host}:{endpoint.port}/"
