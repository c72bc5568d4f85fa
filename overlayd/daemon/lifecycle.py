"""The life of a daemon: from a config to a running host, and down again."""

import asyncio
import gc
import logging
import os
import signal
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, closing
from dataclasses import replace
from typing import NamedTuple

from aiohttp import web

from overlayd.config.address import Endpoint
from overlayd.config.errors import InputError
from overlayd.config.host.schema import HostConfig
from overlayd.config.keys.key_file import describe_keys
from overlayd.daemon.http import serve_http
from overlayd.daemon.logs import Log
from overlayd.daemon.notify import Notifier
from overlayd.daemon.reload import Reloader
from overlayd.daemon.snapshot_writer import SnapshotWriter
from overlayd.daemon.supervision import hangups, supervised
from overlayd.host.kind import TrafficKind
from overlayd.kinds import TRAFFIC_KINDS
from overlayd.runtime.authorization import Authorization
from overlayd.runtime.descriptors import allow_many_connections
from overlayd.runtime.driver import Driver
from overlayd.runtime.net.sockets import bound_to, open_listener, open_overlay_sockets
from overlayd.runtime.service import LoadedConfig, Service, service_types
from overlayd.runtime.state_file import load_snapshot, locked

log = logging.getLogger(__name__)

# These count from the signal, and leave the interpreter time to end within two seconds of it.
DRAIN_TIMEOUT = 0.75
LEAVE_TIMEOUT = 1.5
STOP_TIMEOUT = 1.75
# For clients to be sent their last answer, when nothing else waits for that.
LAST_ANSWER_TIME = 0.1


class Daemon(NamedTuple):
    driver: Driver
    listen: Endpoint
    http: Endpoint | None
    services: list[Service]
    snapshot_writer: SnapshotWriter | None
    app: web.Application | None
    # Closing it ends the HTTP server.
    server: AsyncExitStack
    reloader: Reloader


@asynccontextmanager
async def running(
    loaded: LoadedConfig,
    load: Callable[[], HostConfig],
    output: Log,
    kinds: Sequence[TrafficKind] = TRAFFIC_KINDS,
) -> AsyncIterator[Daemon]:
    """`loaded` is what `read_files` gives for the same `kinds`."""
    config, snapshot, types = loaded.config, None, service_types(kinds)
    async with AsyncExitStack() as stack:
        if state_dir := None if config.join else config.state_dir:
            stack.enter_context(locked(state_dir))
            snapshot = load_snapshot(state_dir)
        for service_type in types:
            service_type.prepare_folders(config)
        udp_socket, listener = map(stack.enter_context, open_overlay_sockets(config.listen))
        http_listener = config.http and stack.enter_context(open_listener("http", config.http))
        listen = bound_to(listener)
        http = Endpoint(*http_listener.getsockname()[:2]) if http_listener else None
        port = loaded.settings.advertised_port or listen.port
        settings = replace(loaded.settings, advertised_port=port, http=http)
        restored = replace(settings.coordinator_config, snapshot=snapshot)
        driver = Driver(replace(settings, coordinator_config=restored), kinds, udp_socket)
        await driver.start(listener)
        stack.callback(driver.close)
        authorization = Authorization(loaded.files["token_file"], config.http.host if config.http else "")
        services = [new(driver, authorization, stack.enter_context(ExitStack())) for new in types]
        # No await may come before this: the host's first turn is due.
        for service in services:
            service.start(loaded)
        for service in services:
            await service.finish_start(loaded)
        snapshot_writer = None
        if state_dir and driver.host.coordinator:
            snapshot_writer = SnapshotWriter(state_dir, driver, driver.host.coordinator)
            stack.callback(driver.supervise(snapshot_writer.run()).cancel)
        reloader = Reloader(replace(loaded, settings=settings), load, driver, services, authorization, output)
        server = await stack.enter_async_context(AsyncExitStack())
        app = await serve_http(http_listener, reloader, server) if http_listener else None
        yield Daemon(driver, listen, http, services, snapshot_writer, app, server, reloader)


async def serve(
    loaded: LoadedConfig, load: Callable[[], HostConfig], output: Log, lifeline: int | None = None
) -> None:
    """Runs until SIGTERM or SIGINT, or until the pipe `lifeline` closes. SIGHUP has it `load` again."""
    stop, config = asyncio.Event(), loaded.config
    _watch_for_stop(stop, lifeline)
    allow_many_connections()
    with hangups() as hangup, closing(Notifier(os.environ)) as notifier:
        async with running(loaded, load, output) as daemon:
            role = "member" if config.join else "coordinator"
            log.info("%s is a %s, listening on %s", config.name, role, daemon.listen)
            if daemon.http:
                log.info("metrics are at http://%s/metrics", daemon.http)
            if config.key_file:
                log.info("%s", describe_keys(loaded.settings.keys))
            failure = daemon.driver.failure
            failure.add_done_callback(lambda _: stop.set())
            with supervised(daemon.reloader, notifier, hangup):
                await _run_until(stop, daemon.driver)
            if not failure.done():
                log.info("stopping")
                await _leave(daemon)
            if failure.done():
                raise failure.result()
            if any(service.has_abandoned_connections() for service in daemon.services):
                for service in reversed(daemon.services):
                    service.cleanup.close()
                os._exit(0)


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


async def _run_until(stop: asyncio.Event, driver: Driver) -> None:
    """Only a newcomer gives up when its name is taken: a host that has had a share is carrying traffic."""
    member, exchange, stopped = driver.host.member, driver.host.exchange, asyncio.create_task(stop.wait())
    stopped.add_done_callback(lambda _: driver.notify())
    await driver.until(lambda: stop.is_set() or member.share is not None or exchange.is_name_taken)
    if exchange.is_name_taken and member.share is None:
        raise InputError(f"name: {member.obstacle()}")
    await stopped


async def _leave(daemon: Daemon) -> None:
    driver, services, began_at = daemon.driver, daemon.services, time.monotonic()

    async def until(condition: Callable[[], bool], limit: float) -> None:
        await driver.until(lambda: driver.failure.done() or condition(), began_at + limit - time.monotonic())

    # With thousands of connections, one collection can take a good part of the time that is left.
    gc.disable()
    driver.wake()
    for service in services:
        service.drain()
    # A host that says it is leaving may lose its roles at once.
    await until(lambda: all(service.is_drained() for service in services), DRAIN_TIMEOUT)
    driver.wake()
    driver.host.leave()
    has_abandoned = any(service.has_abandoned_connections() for service in services)
    # Idle HTTP clients take a while to be rid of, so that happens meanwhile.
    await asyncio.gather(
        until(lambda: driver.host.has_left, LEAVE_TIMEOUT),
        asyncio.sleep(LAST_ANSWER_TIME) if has_abandoned else daemon.server.aclose(),
    )
    if daemon.snapshot_writer and not driver.failure.done():
        await daemon.snapshot_writer.finish(began_at + STOP_TIMEOUT - time.monotonic())
