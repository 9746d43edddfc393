"""ZeroMQ-style addresses, and listening on one with errors that say what to change."""

import errno
import ipaddress
import os
import re
import secrets
import socket
import stat
from dataclasses import dataclass
from typing import Any

DEFAULT_BROKER = "tcp://127.0.0.1:5570"
_WILDCARDS = ("*", "0.0.0.0")


@dataclass(frozen=True)
class Endpoint:
    """`tcp://HOST:PORT` (IPv4), `ipc://PATH`, or `ipc://@NAME`, which leaves no file behind."""

    host: str = ""
    port: int = 0
    path: str = ""

    @classmethod
    def parse(cls, text: str) -> "Endpoint":
        if text.startswith("ipc://") and 0 < len(os.fsencode(text[6:])) <= 107:
            return cls(path=text[6:])
        match = re.fullmatch(r"(?:tcp://)?([\w.*-]+):([0-9]{1,5})", text)
        if match and int(match[2]) < 65536:
            return cls(host=match[1], port=int(match[2]))
        raise ValueError(
            f"{text!r} is not an address: write tcp://HOST:PORT, where HOST is a name or an IPv4"
            " address (not IPv6), or ipc://PATH (up to 107 bytes)"
        )

    @classmethod
    def unused(cls, transport: str) -> "Endpoint":
        """A local address that no other run has."""
        if transport == "tcp":
            return cls(host="127.0.0.1")
        return cls(path=f"@droopline-{secrets.token_hex(8)}")

    def __str__(self) -> str:
        return f"ipc://{self.path}" if self.path else f"tcp://{self.host}:{self.port}"

    @property
    def transport(self) -> str:
        return "ipc" if self.path else "tcp"

    @property
    def is_local(self) -> bool:
        if self.path or self.host == "localhost":
            return True
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False

    def seen_from(self, host: str = "") -> "Endpoint":
        """Where to connect: a wildcard stands for `host`, or for this machine."""
        return Endpoint(host or "127.0.0.1", self.port) if self.host in _WILDCARDS else self

    def resolved(self) -> "Endpoint":
        """With an IPv4 address in place of a name. Raises socket.gaierror if there is none."""
        if self.path or self.host in _WILDCARDS:
            return self
        return Endpoint(socket.gethostbyname(self.host), self.port)

    def open_socket(self) -> tuple[socket.socket, Any]:
        """A new socket of the right family, and this address in its terms."""
        if self.path:
            return socket.socket(socket.AF_UNIX), re.sub("^@", "\0", self.path)
        sock = socket.socket(socket.AF_INET)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return sock, ("0.0.0.0" if self.host == "*" else self.host, self.port)

    def unlink(self) -> None:
        """Remove this address's socket file, if it has one."""
        if self.path and not self.path.startswith("@") and _is_socket(self.path):
            os.unlink(self.path)


def require_protection(endpoint: Endpoint, encrypted: bool, trusted_network: bool) -> None:
    if not (endpoint.is_local or encrypted or trusted_network):
        raise ValueError(
            f"{endpoint} can be reached from other machines: make CURVE keys with"
            " `droopline keys` and pass them, or pass --trusted-network"
        )


def listen(endpoint: Endpoint, flag: str = "--bind") -> tuple[socket.socket, Endpoint]:
    """A non-blocking listener, and its address with the port filled in.

    `flag` is the one that chose the address, for the error.
    libzmq is handed this socket too: left to itself it would steal an ipc path that is in use.
    """
    if endpoint.path and not _answers(endpoint):
        endpoint.unlink()
    sock, address = endpoint.open_socket()
    try:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind(address)
        sock.listen(2048)
    except OSError as error:
        sock.close()
        cause = f"{error.strerror} ({flag})"
        if error.errno == errno.EADDRINUSE:
            cause = f"it is already in use; stop what holds it, or choose another with {flag}"
        elif error.errno == errno.EADDRNOTAVAIL or isinstance(error, socket.gaierror):
            cause = f"{flag} needs an IPv4 address of this machine, a name for one, or 0.0.0.0"
        raise OSError(f"cannot listen on {endpoint}: {cause}") from None
    sock.setblocking(False)
    return sock, endpoint if endpoint.path else Endpoint(endpoint.host, sock.getsockname()[1])


def _is_socket(path: str) -> bool:
    return os.path.lexists(path) and stat.S_ISSOCK(os.lstat(path).st_mode)


def _answers(endpoint: Endpoint) -> bool:
    sock, address = endpoint.open_socket()
    with sock:
        sock.settimeout(1)
        return sock.connect_ex(address) not in (errno.ECONNREFUSED, errno.ENOENT)
