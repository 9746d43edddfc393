"""The live page's HTTP server (docs/live-page.md).

Anything about the run needs a token in the Authorization header. No cookie is set and no other
origin is allowed, so another site can neither borrow the token nor send that header.
"""

import asyncio
import contextlib
import hmac
import logging
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path

from aiohttp import web

from droopline.broker.core import Broker
from droopline.broker.options import BrokerOptions
from droopline.broker.page.feed import Board, describe
from droopline.protocol.messages import Message

_ANSWER_S = 60.0  # a large network takes a while to discretize anew
_PRESENT_S = 5.0  # a page that looked this lately is taken to be open
_FAREWELL_S = 0.3, 3.0  # wait for open pages to hear how the run ended: at least, at most
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


@contextlib.asynccontextmanager
async def serve_page(
    broker: Broker, board: Board, options: BrokerOptions, listener: socket.socket
) -> AsyncIterator[None]:
    page = _Page(broker, board, options)
    quiet = logging.Logger("http", logging.CRITICAL)  # a malformed request is its sender's affair
    runner = web.AppRunner(page.application(), access_log=None, logger=quiet, shutdown_timeout=0.1)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield
        if time.monotonic() - page.last_look < _PRESENT_S:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(page.told_of_end.wait(), _FAREWELL_S[1] - _FAREWELL_S[0])
                await asyncio.sleep(_FAREWELL_S[0])
    finally:
        await runner.cleanup()


class _Page:
    def __init__(self, broker: Broker, board: Board, options: BrokerOptions) -> None:
        self.last_look = -float("inf")
        self.told_of_end = asyncio.Event()
        self._broker, self._board, self._options = broker, board, options
        self._ibrs = {ibr.name for ibr in broker.scenario.ibrs}
        self._files = {path.name: path for path in (Path(__file__).parent / "static").iterdir()}

    def application(self) -> web.Application:
        async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(_HEADERS)

        application = web.Application(client_max_size=1 << 16)
        application.on_response_prepare.append(add_headers)
        application.router.add_get("/api/scenario", self._guarded(self._scenario))
        application.router.add_get("/api/frame", self._guarded(self._frame))
        application.router.add_post("/api/command", self._guarded(self._command))
        application.router.add_get("/{name:[^/]*}", self._file)
        return application

    def _guarded(self, handler: Handler) -> Handler:
        async def check(request: web.Request) -> web.StreamResponse:
            token = request.headers.get("Authorization", "").removeprefix("Bearer ")
            if not token.isascii() or not (
                hmac.compare_digest(token, self._options.page_token)
                or self._options.authority.admits("operator", "", token)
            ):
                return _error(401, "this needs the run's token")
            return await handler(request)

        return check

    async def _file(self, request: web.Request) -> web.StreamResponse:
        if path := self._files.get(request.match_info["name"] or "index.html"):
            return web.FileResponse(path)
        raise web.HTTPNotFound

    async def _scenario(self, _: web.Request) -> web.StreamResponse:
        return web.json_response(describe(self._broker.scenario) | {"run": self._options.run_id})

    async def _frame(self, request: web.Request) -> web.StreamResponse:
        after, ibr = request.query.get("after", "0"), request.query.get("ibr", "")
        if not (after.isdecimal() and len(after) < 19 and ibr in self._ibrs):
            return _error(400, "give `after`, a frame's serial, and `ibr`, an IBR's name")
        self.last_look = time.monotonic()
        if self._broker.status["state"] == "ended":
            self.told_of_end.set()
        view = self._board.view(int(after), ibr, request.query.get("trigger") == "event")
        return web.json_response(
            view | {"status": self._broker.status, "run": self._options.run_id}
        )

    async def _command(self, request: web.Request) -> web.StreamResponse:
        try:
            order = await request.json()
            action, target = order["action"], order.get("target", "")
            f"{action}{target}".encode()  # JSON admits lone surrogates, and msgpack does not
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return _error(400, 'send JSON such as {"action": "connect", "target": "load4"}')
        answers: asyncio.Queue[Message] = asyncio.Queue()
        self._broker.command(order, answers.put_nowait)
        try:
            answer = await asyncio.wait_for(answers.get(), _ANSWER_S)
        except TimeoutError:
            return _error(504, "the plant did not answer")
        return web.json_response(answer, status=409 if "error" in answer else 200)


def _error(status: int, text: str) -> web.Response:
    return web.json_response({"error": text}, status=status)
