"""The HTTP routes. They run on the event loop, so each reply is a consistent view of the host."""

import logging
import socket
import time
from contextlib import AsyncExitStack
from http import HTTPStatus
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.exposition import choose_encoder

from overlayd.cluster.roster import Member, Roster
from overlayd.config.address import Endpoint
from overlayd.daemon.http_connections import Connection, Connections
from overlayd.daemon.metrics import HostCollector
from overlayd.daemon.page import page_routes
from overlayd.daemon.reload import Reloader
from overlayd.daemon.supervision import why_not_ready
from overlayd.host.status.diagnosis import with_limits
from overlayd.host.status.overview import overview_state
from overlayd.host.status.state import host_state
from overlayd.runtime.api_error import RequestError
from overlayd.runtime.authorization import Authorization
from overlayd.runtime.descriptors import room_for_http_connections
from overlayd.runtime.driver import Driver
from overlayd.runtime.net.acceptor import Acceptor
from overlayd.runtime.net.sockets import plain_ip

SHUTDOWN_TIMEOUT = 0.2
OVERVIEW_FRESH_FOR = 0.4
# The coordinator waits for its farthest member, of which this host may know nothing.
OVERVIEW_TIMEOUT = 4.0
# For this long after its start, a host that has not joined is expected to.
STARTING_TIME = 6.0
# For settings. A stream's own bytes are never held whole, and have no limit.
MAX_BODY_BYTES = 64 << 10

_READING_METHODS = ("GET", "HEAD")
_CAUSES: dict[int, str] = {
    HTTPStatus.NOT_FOUND: "no such route; a slash in a name is written %2F",
    HTTPStatus.METHOD_NOT_ALLOWED: "this route does not take that method",
}

_BAD_REQUESTS = (HttpProcessingError, web.RequestPayloadError)

log = logging.getLogger(__name__)
# A bad request gets its 400. A traceback for each would let any client fill the log.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], _BAD_REQUESTS)))


def _host_routes(driver: Driver, registry: CollectorRegistry) -> web.RouteTableDef:
    routes, host, started_by = web.RouteTableDef(), driver.host, time.monotonic() + STARTING_TIME

    @routes.get("/metrics")
    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    @routes.get("/healthz")
    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    @routes.get("/readyz")
    async def readiness(_: web.Request) -> web.Response:
        reason = why_not_ready(host)
        return web.Response(text=f"{reason or 'ready'}\n", status=503 if reason else 200)

    @routes.get("/v1/started")
    async def started(_: web.Request) -> web.Response:
        """Answers once the host has joined, or is no longer about to."""
        member, exchange, seconds = host.member, host.exchange, started_by - time.monotonic()
        await driver.until(lambda: member.share is not None or exchange.key_hint is not None, seconds)
        return web.json_response({"joined": member.share is not None})

    @routes.get("/v1/state")
    async def state(_: web.Request) -> web.Response:
        return web.json_response(host_state(host))

    @routes.get("/v1/overview")
    async def overview(_: web.Request) -> web.Response:
        reporter, stale_before = host.status_reporter, time.monotonic() - OVERVIEW_FRESH_FOR
        if reporter.received_at < stale_before and host.member.is_in_touch:
            driver.wake()
            reporter.ask()
            await driver.until(
                lambda: reporter.received_at > stale_before or not host.member.is_in_touch, OVERVIEW_TIMEOUT
            )
        driver.wake()
        return web.json_response(with_limits(overview_state(host), host.kinds))

    @routes.get("/v1/discovery")
    async def discovery(request: web.Request) -> web.Response:
        if host.coordinator is None:
            raise RequestError(HTTPStatus.NOT_FOUND, "only the coordinator knows all hosts; ask there")
        own_host = plain_ip(request.get_extra_info("sockname", ("localhost",))[0])
        return web.json_response(target_groups(host.coordinator.roster, own_host))

    return routes


def target_groups(roster: Roster, own_host: str) -> list[dict[str, Any]]:
    """The members, for Prometheus's HTTP service discovery. Lost hosts stay listed, to show as down.

    `own_host` is how the caller reaches this machine.
    """
    members = roster.members | {name: member for name, (member, _) in roster.lost.items()}
    return [
        {"targets": [str(target)], "labels": {"overlayd_host": name}}
        for name, member in members.items()
        if not member.profile.leaving and (target := _target(member, own_host))
    ]


def _target(member: Member, own_host: str) -> Endpoint | None:
    http = member.profile.http
    if http is None:
        return None
    target = Endpoint(http.host or member.contact.host or own_host, http.port)
    is_elsewhere = member.contact.host is not None and not Endpoint(member.contact.host, 0).is_loopback
    # Another machine's loopback address would lead the caller to itself.
    return None if target.is_loopback and is_elsewhere and not member.is_coordinator else target


def _guard(authorization: Authorization) -> Middleware:
    """Checks every request that may change something, and gives each error as JSON."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.method not in _READING_METHODS:
                authorization.check(request.remote, request.headers)
            return await handler(request)
        except RequestError as error:
            challenge = {"WWW-Authenticate": "Bearer"} if error.status == HTTPStatus.UNAUTHORIZED else {}
            return _error(error.status, str(error), challenge)
        except web.HTTPClientError as error:
            allowed = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else {}
            return _error(error.status, _CAUSES.get(error.status, error.reason), allowed)
        except (*_BAD_REQUESTS, ConnectionError):
            return _error(HTTPStatus.BAD_REQUEST, "the body is cut short or wrongly encoded", {})

    return guard


def _error(status: int, cause: str, headers: dict[str, str]) -> web.Response:
    return web.json_response({"error": cause}, status=status, headers=headers)


async def serve_http(listener: socket.socket, reloader: Reloader, stack: AsyncExitStack) -> web.Application:
    """Until `stack` is closed."""
    driver, services, registry = reloader.driver, reloader.services, CollectorRegistry()
    for collector in (HostCollector(driver), *services, reloader):
        registry.register(collector)
    ProcessCollector(registry=registry)
    connections = Connections(room_for_http_connections())
    middlewares = connections.track, _guard(reloader.authorization)
    app = web.Application(middlewares=middlewares, client_max_size=MAX_BODY_BYTES)
    app.add_routes([*_host_routes(driver, registry), *page_routes()])
    app.add_routes(route for service in services for route in service.routes())
    # A reader of a silent stream would otherwise keep its subscription after it has gone.
    runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=SHUTDOWN_TIMEOUT)
    await runner.setup()
    stack.push_async_callback(runner.cleanup)
    server = runner.server
    assert server is not None
    stack.callback(Acceptor(listener, lambda: Connection(server, connections)).close)
    stack.callback(driver.supervise(connections.close_idle()).cancel)
    return app
