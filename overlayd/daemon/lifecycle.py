"""The life of a daemon: from a config to a running host, and down again."""

import asyncio
import gc
import logging
import os
import signal
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import replace
from math import inf
from typing import NamedTuple

from aiohttp import web

from overlayd.config.address import Endpoint
from overlayd.config.errors import InputError
from overlayd.config.host.schema import HostConfig
from overlayd.config.keys.key_file import describe_keys
from overlayd.daemon.http import serve_http
from overlayd.daemon.loaded_config import LoadedConfig
from overlayd.daemon.logs import Log
from overlayd.daemon.memory import keep_memory_level
from overlayd.daemon.metrics import registry_for
from overlayd.daemon.notify import Notifier
from overlayd.daemon.reload import Reloader
from overlayd.daemon.snapshot_writer import SnapshotWriter
from overlayd.daemon.supervision import attending, hangups
from overlayd.host.host import Host
from overlayd.kinds import TRAFFIC_KINDS
from overlayd.meshes.io.mesh_streams import MeshStreams
from overlayd.meshes.io.receive_dir import ReceiveDir, prepare_receive_dir
from overlayd.meshes.io.transfer_metrics import TransferCollector
from overlayd.meshes.part import Meshes
from overlayd.runtime.api_error import RequestError
from overlayd.runtime.authorization import Authorization
from overlayd.runtime.descriptors import allow_many_connections, room_for_consumers
from overlayd.runtime.driver import Driver
from overlayd.runtime.net.sockets import bound_to, open_listener, open_overlay_sockets
from overlayd.runtime.resolver import Resolver
from overlayd.runtime.state_file import load_snapshot, locked
from overlayd.runtime.waiting import until
from overlayd.streams.io.api import StreamRoutes
from overlayd.streams.io.metrics import StreamCollector
from overlayd.streams.io.publisher import Publisher
from overlayd.streams.io.subscriber import Subscriber
from overlayd.topics.io.broker import BrokerFront
from overlayd.topics.io.metrics import BrokerCollector
from overlayd.topics.io.state_file import topic_file

log = logging.getLogger(__name__)

# These count from the signal, and leave the interpreter time to end within two seconds of it.
DRAIN_TIMEOUT = 0.75
LEAVE_TIMEOUT = 1.5
STOP_TIMEOUT = 1.75
# For consumers and producers to be sent their last answer, when nothing else waits for that.
LAST_WORDS = 0.1
NAME_CHECK_INTERVAL = 0.1


class Daemon(NamedTuple):
    driver: Driver
    listen: Endpoint
    http: Endpoint | None
    publisher: Publisher
    subscriber: Subscriber
    broker: BrokerFront
    snapshot_writer: SnapshotWriter | None
    server: web.AppRunner | None
    reloader: Reloader


@asynccontextmanager
async def running(setup: LoadedConfig, load: Callable[[], HostConfig], output: Log) -> AsyncIterator[Daemon]:
    config, settings = setup.config, setup.settings
    state_dir = None if config.join else config.state_dir
    async with AsyncExitStack() as stack:
        coordinator_config = settings.coordinator_config
        if state_dir:
            stack.enter_context(locked(state_dir))
            coordinator_config = replace(coordinator_config, snapshot=load_snapshot(state_dir))
        prepare_receive_dir(config.receive_dir)
        udp_socket, listener = map(stack.enter_context, open_overlay_sockets(config.listen))
        http_listener = config.http and stack.enter_context(open_listener("http", config.http))
        listen = bound_to(listener)
        http = Endpoint(*http_listener.getsockname()[:2]) if http_listener else None
        settings = replace(settings, advertised_port=settings.advertised_port or listen.port, http=http)
        driver = Driver(replace(settings, coordinator_config=coordinator_config), TRAFFIC_KINDS, udp_socket)
        await driver.start(listener)
        stack.callback(driver.close)
        # With no await before it, so that a restarted coordinator never plans without its own streams.
        publisher, subscriber = _open_streams(config, driver, stack)
        broker = stack.enter_context(closing(BrokerFront(driver, room_for_consumers())))
        if config.state_dir:
            broker.restore(topic_file(config.state_dir, config.name), setup.offerings)
            stack.callback(broker.save)
        broker.configure(config.cpu, setup.offerings)
        inbox, mesh_streams = await _open_meshes(config, driver, stack)
        host, snapshot_writer, server = driver.host, None, None
        if state_dir and host.coordinator:
            snapshot_writer = SnapshotWriter(state_dir, host.coordinator)
            stack.callback(driver.supervise(snapshot_writer.run()).cancel)
        access = Authorization(setup.token, config.http.host if config.http else "")
        parts = publisher, subscriber, broker, inbox, mesh_streams
        reloader = Reloader(replace(setup, settings=settings), load, driver, *parts, access, output)
        if http_listener:
            registry = registry_for(driver, StreamCollector(host, udp_socket, publisher, subscriber))
            registry.register(reloader)
            registry.register(BrokerCollector(broker))
            registry.register(TransferCollector(host.part(Meshes).transfers, mesh_streams))
            routes = StreamRoutes(driver, publisher, subscriber).routes() + mesh_streams.routes()
            server = await serve_http(http_listener, driver, registry, routes, broker, access)
            stack.push_async_callback(_close_server, server)
        yield Daemon(driver, listen, http, publisher, subscriber, broker, snapshot_writer, server, reloader)


async def serve(
    setup: LoadedConfig, load: Callable[[], HostConfig], output: Log, lifeline: int | None = None
) -> None:
    """Runs until SIGTERM or SIGINT, or until the pipe `lifeline` closes. SIGHUP has it `load` again."""
    stop, config = asyncio.Event(), setup.config
    _watch_for_stop(stop, lifeline)
    allow_many_connections()
    with hangups() as hangup, closing(Notifier(os.environ)) as notifier:
        async with running(setup, load, output) as daemon:
            role = "member" if config.join else "coordinator"
            log.info("%s is a %s, listening on %s", config.name, role, daemon.listen)
            if daemon.http:
                log.info("metrics are at http://%s/metrics", daemon.http)
            if config.key_file:
                log.info("%s", describe_keys(setup.settings.keys))
            failure = daemon.driver.failure
            failure.add_done_callback(lambda _: stop.set())
            upkeep = daemon.driver.supervise(keep_memory_level())
            with attending(daemon.reloader, notifier, hangup):
                await _wait_to_join(daemon.driver.host, stop)
                await stop.wait()
            upkeep.cancel()
            if not failure.done():
                log.info("stopping")
                await _leave(daemon)
            if failure.done():
                raise failure.result()
            if daemon.broker.feeds.has_abandoned:
                daemon.broker.save()
                os._exit(0)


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


async def _open_meshes(
    config: HostConfig, driver: Driver, stack: AsyncExitStack
) -> tuple[ReceiveDir, MeshStreams]:
    inbox = stack.enter_context(closing(ReceiveDir(driver)))
    inbox.configure(config.receive_dir)
    mesh_streams = stack.enter_context(closing(MeshStreams(driver, Resolver(socket.AF_UNSPEC))))
    try:
        await mesh_streams.change(config.mesh_streams)
    except RequestError as refusal:
        raise InputError(str(refusal)) from None
    return inbox, mesh_streams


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
    # With thousands of connections, one collection can take a good part of the time that is left.
    gc.disable()
    daemon.publisher.close()
    daemon.subscriber.stop()
    daemon.broker.close()
    # A host that says it is leaving loses its topics' roles at once.
    await until(lambda: daemon.broker.is_drained or driver.failure.done(), DRAIN_TIMEOUT)
    driver.wake()
    driver.host.leave()
    # Idle HTTP clients take a while to be rid of, so that happens meanwhile.
    await asyncio.gather(
        until(
            lambda: driver.host.has_left or driver.failure.done(),
            began_at + LEAVE_TIMEOUT - time.monotonic(),
        ),
        asyncio.sleep(LAST_WORDS) if daemon.broker.feeds.has_abandoned else _close_server(daemon.server),
    )
    if daemon.snapshot_writer and not driver.failure.done():
        await daemon.snapshot_writer.finish(began_at + STOP_TIMEOUT - time.monotonic())


async def _close_server(server: web.AppRunner | None) -> None:
    if server is not None and server.sites:
        await server.cleanup()
