"""The HTTP routes. They run on the event loop, so each reply is a consistent view of the host."""

import logging
import socket

from aiohttp import web
from aiohttp.http import HttpProcessingError
from prometheus_client.exposition import choose_encoder

from overlayd.daemon.driver import Driver
from overlayd.daemon.metrics import registry_for
from overlayd.host.state import host_state

SHUTDOWN_TIMEOUT = 0.2
KEEPALIVE_TIMEOUT = 75.0

log = logging.getLogger(__name__)
# A bad request gets its 400. A traceback for each would let any client fill the log.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


class Routes:
    def __init__(self, driver: Driver) -> None:
        self._host = driver.host
        self._registry = registry_for(driver)

    async def metrics(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(self._registry), headers={"Content-Type": content_type})

    async def health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(self, _: web.Request) -> web.Response:
        reason = self._host.why_not_ready()
        return web.Response(text=f"{reason or 'ready'}\n", status=503 if reason else 200)

    async def state(self, _: web.Request) -> web.Response:
        return web.json_response(host_state(self._host))


async def serve_http(driver: Driver, listener: socket.socket) -> web.AppRunner:
    routes = Routes(driver)
    app = web.Application()
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/healthz", routes.health)
    app.router.add_get("/readyz", routes.readiness)
    app.router.add_get("/v1/state", routes.state)
    runner = web.AppRunner(
        app,
        logger=log,
        access_log=None,
        shutdown_timeout=SHUTDOWN_TIMEOUT,
        keepalive_timeout=KEEPALIVE_TIMEOUT,
    )
    await runner.setup()
    await web.SockSite(runner, listener).start()
    return runner
