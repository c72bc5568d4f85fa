"""The life of a daemon: from a config to a running host, and down again."""

import asyncio
import logging
import os
import resource
import signal
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

from overlayd.daemon.driver import Driver
from overlayd.daemon.http import serve_http
from overlayd.daemon.sockets import open_listener, open_overlay_sockets
from overlayd.daemon.tcp import MAX_CONNECTIONS
from overlayd.host.settings import HostSettings
from overlayd.membership.coordinator import Charter
from overlayd.model.address import Endpoint
from overlayd.model.config import HostConfig
from overlayd.model.files import load_scenario
from overlayd.model.keys import read_key
from overlayd.model.scenario import Scenario
from overlayd.wire.peer import Address
from overlayd.wire.seal import PUBLIC_KEY

log = logging.getLogger(__name__)


class Daemon(NamedTuple):
    driver: Driver
    listen: Endpoint
    http: Endpoint | None


def settings_from(config: HostConfig) -> HostSettings:
    """Reads the files that the config names."""
    advertised = config.advertise or config.listen
    tcp = config.transport == "tcp"
    return HostSettings(
        name=config.name,
        key=read_key(config.key_file) if config.key_file else PUBLIC_KEY,
        advertised_host=None if advertised.is_wildcard else advertised.host,
        advertised_port=advertised.port,
        join=tuple(Address(*endpoint, tcp) for endpoint in config.join),
        tcp=tcp,
        uplink=config.uplink,
        downlink=config.downlink,
        max_children=config.max_children,
        charter=Charter(
            load_scenario(config.scenario) if config.scenario else Scenario(),
            config.control,
            config.test_traffic,
            trees_by_rate=config.trees == "adaptive",
        ),
    )


@asynccontextmanager
async def running(config: HostConfig, settings: HostSettings) -> AsyncIterator[Daemon]:
    async with AsyncExitStack() as stack:
        udp_socket, listener = map(stack.enter_context, open_overlay_sockets(config.listen))
        http_listener = config.http and stack.enter_context(open_listener("http", config.http))
        listen = Endpoint(*listener.getsockname()[:2])
        driver = Driver(
            replace(settings, advertised_port=settings.advertised_port or listen.port), udp_socket
        )
        await driver.start(listener)
        stack.callback(driver.close)
        http = None
        if http_listener:
            stack.push_async_callback((await serve_http(driver, http_listener)).cleanup)
            http = Endpoint(*http_listener.getsockname()[:2])
        yield Daemon(driver, listen, http)


async def serve(config: HostConfig, settings: HostSettings, lifeline: int | None = None) -> None:
    """Runs until SIGTERM or SIGINT, or until the pipe `lifeline` closes."""
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    if lifeline is not None:
        loop.add_reader(lifeline, lambda: None if os.read(lifeline, 4096) else stop.set())
    _allow_many_connections()
    async with running(config, settings) as daemon:
        role = "member" if config.join else "coordinator"
        log.info("%s is a %s, listening on %s", config.name, role, daemon.listen)
        if daemon.http:
            log.info("metrics are at http://%s/metrics", daemon.http)
        failure = daemon.driver.failure
        failure.add_done_callback(lambda _: stop.set())
        await stop.wait()
        if failure.done():
            raise failure.result()
        log.info("stopping")


def _allow_many_connections() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * MAX_CONNECTIONS if hard == resource.RLIM_INFINITY else min(hard, 2 * MAX_CONNECTIONS)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
