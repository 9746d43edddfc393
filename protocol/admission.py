"""The checks that the broker and the plant both make of a newcomer."""

import difflib
from collections.abc import Collection

from droopline.protocol.credentials import Authority
from droopline.protocol.messages import VERSION, Message, brief, describe


def misfit(data: bytes, kind: str) -> str:
    """Why a first message that is not of this kind is refused."""
    return (
        f'the first message here must be a msgpack map with "type": "{kind}", not {describe(data)}'
    )


def refusal(
    request: Message, role: str, ibr_names: Collection[str], authority: Authority
) -> str | None:
    """Why a `hello` or `attach` is refused, and what to change; None if it is in order."""
    if "version" not in request:
        return f'the message lacks "version": {VERSION}'
    if request["version"] != VERSION:
        return (
            f"protocol version {brief(request['version'])} is not this run's version"
            f" {VERSION}: use the same Droopline release at both ends"
        )
    name = request.get("name") if role == "node" else ""
    if not isinstance(name, str):
        return 'a node must give its IBR\'s "name", as a msgpack string'
    if not isinstance(request.get("token"), str):
        return 'the message must give a "token", as a msgpack string'
    admitted = authority.admits(role, name, request.get("token"))
    if role == "node" and name not in ibr_names:
        # Names are suggested only to someone who holds a credential.
        close = difflib.get_close_matches(name[:200], ibr_names, 3, 0) if admitted else []
        hint = f"try {', '.join(close)}" if close else "use a name from the scenario"
        return f"there is no IBR named {name!r:.80}: {hint}"
    if not admitted:
        other = ", or its token from `droopline keys --token NAME`" if role == "node" else ""
        return (
            f"wrong credential for {name or role}: it needs its own file from this run's"
            f" `droopline keys` (--key){other}"
        )
    return None
