"""The web server."""

import logging
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

from aiohttp import web

from exotherm.hmi import files
from exotherm.hmi.guard import add_headers, guard
from exotherm.opcua.endpoint import Endpoint

log = logging.getLogger("exotherm.hmi")

PARTING_S = 0.3


@asynccontextmanager
async def serve(
    urls: Mapping[str, str], endpoint: Endpoint, *, or_any_port: bool = False
) -> AsyncIterator[str]:
    """Serve the page, and yield its address. ``urls`` has ``Plant``, ``Controller`` or both."""
    app = web.Application(middlewares=[guard(endpoint.host)])
    app.on_response_prepare.append(add_headers)
    app.add_routes(files.routes())
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=PARTING_S)
    await runner.setup()
    try:
        for port in (endpoint.port, 0):
            try:
                await web.TCPSite(runner, endpoint.host, port).start()
                break
            except OSError as error:
                if not (or_any_port and port):
                    raise endpoint.refusal(error) from None
                log.info("port %d cannot be had; taking a free one", port)
        yield endpoint.url(runner.addresses[0][1], "http")
    finally:
        await runner.cleanup()
