"""The HTTP routes. They run on the event loop, so each reply is a consistent view of the host."""

import logging
import socket
import time
from collections.abc import Iterable
from http import HTTPStatus

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from overlayd.daemon.http_connections import Connections, LimitedSite
from overlayd.daemon.page import page_routes
from overlayd.daemon.prometheus_sd import target_groups
from overlayd.daemon.readiness import why_not_ready
from overlayd.host.status.diagnosis import with_limits
from overlayd.host.status.overview import overview_state
from overlayd.host.status.state import host_state
from overlayd.meshes.io.send_api import SendRoutes
from overlayd.programs.io.api import FlowRoutes
from overlayd.runtime.api_error import RequestError
from overlayd.runtime.authorization import Authorization
from overlayd.runtime.descriptors import room_for_http_connections
from overlayd.runtime.driver import Driver
from overlayd.runtime.net.sockets import plain_ip
from overlayd.runtime.waiting import until
from overlayd.topics.io.broker import BrokerFront
from overlayd.topics.io.consumer_api import ConsumerRoutes
from overlayd.topics.io.producer_api import ProducerRoutes

SHUTDOWN_TIMEOUT = 0.2
OVERVIEW_FRESH_FOR = 0.4
OVERVIEW_TIMEOUT = 1.5
# For settings. A stream's own bytes are never held whole, and have no limit.
MAX_BODY_BYTES = 64 << 10

_READING_METHODS = ("GET", "HEAD")
_CAUSES: dict[int, str] = {
    HTTPStatus.NOT_FOUND: "no such route; a slash in a name is written %2F",
    HTTPStatus.METHOD_NOT_ALLOWED: "this route does not take that method",
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: f"the body is larger than the limit of {MAX_BODY_BYTES >> 10} KiB",
}

_BAD_REQUESTS = (HttpProcessingError, web.RequestPayloadError)

log = logging.getLogger(__name__)
# A bad request gets its 400. A traceback for each would let any client fill the log.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], _BAD_REQUESTS)))


class Routes:
    def __init__(self, driver: Driver, registry: CollectorRegistry) -> None:
        self._driver = driver
        self._host = driver.host
        self._registry = registry

    async def metrics(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(self._registry), headers={"Content-Type": content_type})

    async def health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(self, _: web.Request) -> web.Response:
        reason = why_not_ready(self._host)
        return web.Response(text=f"{reason or 'ready'}\n", status=503 if reason else 200)

    async def state(self, _: web.Request) -> web.Response:
        return web.json_response(host_state(self._host))

    async def overview(self, _: web.Request) -> web.Response:
        status_reporter, asked_at = self._host.status_reporter, time.monotonic()
        if asked_at > status_reporter.received_at + OVERVIEW_FRESH_FOR and self._host.member.is_in_touch:
            self._driver.wake()
            status_reporter.ask()
            await until(lambda: status_reporter.received_at > asked_at - OVERVIEW_FRESH_FOR, OVERVIEW_TIMEOUT)
        self._driver.wake()
        return web.json_response(with_limits(overview_state(self._host), self._host.kinds))

    async def discovery(self, request: web.Request) -> web.Response:
        if self._host.coordinator is None:
            raise RequestError(HTTPStatus.NOT_FOUND, "only the coordinator knows all hosts; ask there")
        own_host = plain_ip(request.get_extra_info("sockname", ("localhost",))[0])
        return web.json_response(target_groups(self._host.coordinator.roster, own_host))


def _guard(access: Authorization) -> Middleware:
    """Checks every request that may change something, and gives each error as JSON."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.method not in _READING_METHODS:
                access.check(request.remote, request.headers)
            return await handler(request)
        except RequestError as refusal:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal.status == HTTPStatus.UNAUTHORIZED else {}
            return _error(refusal.status, str(refusal), challenge)
        except web.HTTPClientError as error:
            allowed = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else {}
            return _error(error.status, _CAUSES.get(error.status, error.reason), allowed)
        except (*_BAD_REQUESTS, ConnectionError):
            return _error(HTTPStatus.BAD_REQUEST, "the body is cut short or wrongly encoded", {})

    return guard


def _error(status: int, cause: str, headers: dict[str, str]) -> web.Response:
    return web.json_response({"error": cause}, status=status, headers=headers)


async def serve_http(
    listener: socket.socket,
    driver: Driver,
    registry: CollectorRegistry,
    stream_routes: Iterable[web.RouteDef],
    broker: BrokerFront,
    access: Authorization,
) -> web.AppRunner:
    connections = Connections(room_for_http_connections())
    app = web.Application(middlewares=[connections.attend, _guard(access)], client_max_size=MAX_BODY_BYTES)
    routes = Routes(driver, registry)
    app.add_routes([*stream_routes, *FlowRoutes(driver).routes(), *page_routes()])
    app.add_routes(ProducerRoutes(driver.host.name, broker, access).routes())
    app.add_routes(ConsumerRoutes(broker, access).routes())
    app.add_routes(SendRoutes(driver, access).routes())
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/healthz", routes.health)
    app.router.add_get("/readyz", routes.readiness)
    app.router.add_get("/v1/state", routes.state)
    app.router.add_get("/v1/overview", routes.overview)
    app.router.add_get("/v1/discovery", routes.discovery)
    runner = web.AppRunner(
        app,
        # A reader of a silent stream would otherwise keep its subscription after it has gone.
        handler_cancellation=True,
        shutdown_timeout=SHUTDOWN_TIMEOUT,
    )
    await runner.setup()
    await LimitedSite(runner, listener, connections).start()
    return runner
