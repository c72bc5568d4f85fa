"""The life of a daemon: from a config to a running host, and down again."""

import asyncio
import logging
import os
import resource
import signal
import socket
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from math import inf
from typing import NamedTuple

from aiohttp import web

from overlayd.daemon.access import Access
from overlayd.daemon.api import StreamRoutes
from overlayd.daemon.driver import Driver
from overlayd.daemon.http import Routes, serve_http
from overlayd.daemon.keeper import Keeper
from overlayd.daemon.metrics import registry_for
from overlayd.daemon.publisher import Publisher
from overlayd.daemon.resolver import Resolver
from overlayd.daemon.sockets import open_listener, open_overlay_sockets
from overlayd.daemon.state_file import load_snapshot, locked
from overlayd.daemon.stream_metrics import StreamCollector
from overlayd.daemon.subscriber import Subscriber
from overlayd.daemon.tcp import MAX_CONNECTIONS
from overlayd.daemon.waiting import until
from overlayd.host.host import Host
from overlayd.host.settings import HostSettings
from overlayd.membership.coordinator import Charter
from overlayd.model.address import Endpoint
from overlayd.model.config import HostConfig
from overlayd.model.errors import InputError
from overlayd.model.files import load_scenario
from overlayd.model.keys import read_key
from overlayd.model.scenario import Scenario
from overlayd.model.token import read_token
from overlayd.wire.peer import Address
from overlayd.wire.seal import PUBLIC_KEY

log = logging.getLogger(__name__)

# Both count from the signal, and leave the interpreter time to end within two seconds of it.
LEAVE_TIMEOUT = 1.5
STOP_TIMEOUT = 1.75
NAME_CHECK_INTERVAL = 0.1


class Daemon(NamedTuple):
    driver: Driver
    listen: Endpoint
    http: Endpoint | None
    publisher: Publisher
    subscriber: Subscriber
    keeper: Keeper | None
    server: web.AppRunner | None


def check_files(config: HostConfig) -> None:
    """Reads all that a start would read, and changes nothing."""
    settings_from(config)
    if config.token_file:
        read_token(config.token_file)
    if config.state_dir and not config.join:
        load_snapshot(config.state_dir)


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
    token = read_token(config.token_file) if config.token_file else None
    state_dir = None if config.join else config.state_dir
    async with AsyncExitStack() as stack:
        if state_dir:
            stack.enter_context(locked(state_dir))
            settings = replace(settings, charter=replace(settings.charter, snapshot=load_snapshot(state_dir)))
        udp_socket, listener = map(stack.enter_context, open_overlay_sockets(config.listen))
        http_listener = config.http and stack.enter_context(open_listener("http", config.http))
        listen = Endpoint(*listener.getsockname()[:2])
        driver = Driver(
            replace(settings, advertised_port=settings.advertised_port or listen.port), udp_socket
        )
        await driver.start(listener)
        stack.callback(driver.close)
        # With no await before it, so that a restarted coordinator never plans without its own streams.
        publisher, subscriber = _open_streams(config, driver, stack)
        host, keeper, http, server = driver.host, None, None, None
        if state_dir and host.coordinator:
            keeper = Keeper(state_dir, host.coordinator)
            stack.callback(asyncio.create_task(keeper.run()).cancel)
        if config.http and http_listener:
            registry = registry_for(driver, StreamCollector(host, udp_socket, publisher, subscriber))
            routes = Routes(host, registry), StreamRoutes(driver, publisher, subscriber)
            server = await serve_http(http_listener, *routes, Access(token, config.http.host))
            stack.push_async_callback(_close_server, server)
            http = Endpoint(*http_listener.getsockname()[:2])
        yield Daemon(driver, listen, http, publisher, subscriber, keeper, server)


async def serve(config: HostConfig, settings: HostSettings, lifeline: int | None = None) -> None:
    """Runs until SIGTERM or SIGINT, or until the pipe `lifeline` closes."""
    stop = asyncio.Event()
    _watch_for_stop(stop, lifeline)
    _allow_many_connections()
    async with running(config, settings) as daemon:
        role = "member" if config.join else "coordinator"
        log.info("%s is a %s, listening on %s", config.name, role, daemon.listen)
        if daemon.http:
            log.info("metrics are at http://%s/metrics", daemon.http)
        failure = daemon.driver.failure
        failure.add_done_callback(lambda _: stop.set())
        await _wait_to_join(daemon.driver.host, stop)
        await stop.wait()
        if not failure.done():
            log.info("stopping")
            await _leave(daemon)
        if failure.done():
            raise failure.result()


def _open_streams(config: HostConfig, driver: Driver, stack: AsyncExitStack) -> tuple[Publisher, Subscriber]:
    resolver = Resolver(socket.AF_UNSPEC)
    publisher, subscriber = Publisher(driver, resolver), Subscriber(driver, resolver)
    stack.callback(subscriber.close)
    stack.callback(publisher.close)
    for name, publication in config.publish.items():
        publisher.configure(name, publication)
    for name, subscription in config.subscribe.items():
        subscriber.subscribe(name, subscription)
    return publisher, subscriber


def _watch_for_stop(stop: asyncio.Event, lifeline: int | None) -> None:
    loop = asyncio.get_running_loop()

    def on_signal() -> None:
        if stop.is_set():
            os._exit(0)
        stop.set()

    def on_lifeline(pipe: int) -> None:
        if not os.read(pipe, 4096):
            loop.remove_reader(pipe)
            stop.set()

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, on_signal)
    if lifeline is not None:
        loop.add_reader(lifeline, on_lifeline, lifeline)


async def _wait_to_join(host: Host, stop: asyncio.Event) -> None:
    """Only a newcomer gives up when its name is taken: a host that has had a share is carrying streams."""
    await until(
        lambda: stop.is_set() or host.member.share is not None or host.exchange.is_name_taken,
        inf,
        NAME_CHECK_INTERVAL,
    )
    if host.exchange.is_name_taken and host.member.share is None:
        raise InputError(f"name: {host.member.obstacle()}")


async def _leave(daemon: Daemon) -> None:
    driver, began_at = daemon.driver, time.monotonic()
    daemon.publisher.close()
    daemon.subscriber.stop()
    driver.wake()
    driver.host.streams.leave()
    # Idle HTTP clients take a while to be rid of, so that happens meanwhile.
    await asyncio.gather(
        until(lambda: driver.host.streams.has_left or driver.failure.done(), LEAVE_TIMEOUT),
        _close_server(daemon.server),
    )
    if daemon.keeper and not driver.failure.done():
        await daemon.keeper.finish(began_at + STOP_TIMEOUT - time.monotonic())


async def _close_server(server: web.AppRunner | None) -> None:
    if server is not None and server.sites:
        await server.cleanup()


def _allow_many_connections() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * MAX_CONNECTIONS if hard == resource.RLIM_INFINITY else min(hard, 2 * MAX_CONNECTIONS)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
