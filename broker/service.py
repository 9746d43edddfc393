"""Runs a broker on uvloop, from a listening socket to the run's end."""

import contextlib
import socket

import uvloop
import zmq

from droopline.broker.core import Broker
from droopline.broker.options import BrokerOptions
from droopline.broker.page.feed import Board
from droopline.protocol.host_tuning import allow_many_files
from droopline.protocol.messages import MAX_CONTROL_BYTES, Message
from droopline.protocol.router import Router


def run_broker(options: BrokerOptions, listener: socket.socket, page: socket.socket | None) -> None:
    """With `page`, it serves the live page there. Raises RuntimeError unless the run ends well."""
    allow_many_files()
    try:
        ending = uvloop.run(_serve(options, listener, page))
    finally:
        options.endpoint.unlink()
    if ending["status"] not in ("completed", "stopped"):
        raise RuntimeError(ending["reason"])


async def _serve(
    options: BrokerOptions, listener: socket.socket, page: socket.socket | None
) -> Message:
    router = Router(zmq.Context(), listener, options.endpoint, options.authority, MAX_CONTROL_BYTES)
    with contextlib.closing(router):
        if page is None:
            return await Broker(options.scenario, options.authority, router, None).serve()
        from droopline.broker.page.server import serve_page

        board = Board()
        broker = Broker(options.scenario, options.authority, router, board)
        async with serve_page(broker, board, options, page):
            return await broker.serve()
