"""Jobs for a daemon's broker. Its consumers' connections only count what they are sent."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import closing, contextmanager

from benchmarks.growth.job import Ready
from overlayd.broker.events import websocket_frame
from overlayd.broker.filters import parse_filter
from overlayd.broker.messages import read_messages
from overlayd.broker.seats import Connection
from overlayd.broker.terms import Terms
from overlayd.daemon.broker import Broker
from overlayd.daemon.driver import Driver
from overlayd.daemon.topic_sources import read_offering
from overlayd.host.settings import HostSettings
from overlayd.model.topic_config import TopicConfig

MESSAGES_EACH = 10


class _Sink:
    def write(self, data: bytes) -> None: ...
    def close(self) -> None: ...
    def pause_reading(self) -> None: ...

    def get_write_buffer_size(self) -> int:
        return 0

    def is_closing(self) -> bool:
        return False


async def _until(condition: Callable[[], bool], interval: float) -> None:
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(interval)


async def _serve(topics: int, consumers_each: int, has_filters: bool) -> None:
    names, config = [f"t{number}" for number in range(topics)], TopicConfig(max_rate=1e6)
    with socket.socket(type=socket.SOCK_DGRAM) as udp, socket.create_server(("127.0.0.1", 0)) as listener:
        udp.bind(("127.0.0.1", 0))
        driver = Driver(HostSettings("a", (bytes(32),), None, udp.getsockname()[1]), udp)
        await driver.start(listener)
        with closing(driver), closing(Broker(driver, topics * consumers_each)) as broker:
            broker.configure(None, {name: read_offering(name, config) for name in names})
            feeds = {}
            for name in names:
                for number in range(consumers_each):
                    wanted = parse_filter(f"price > -{number}") if has_filters else None
                    feeds[name] = broker.feeds.open(name, "default", Terms(), None)
                    feeds[name].join(Connection(_Sink(), websocket_frame, b"", wanted), None, None)
            await _until(lambda: not any(feed.roster.waiting for feed in feeds.values()), 0.05)
            for round_number in range(1, MESSAGES_EACH + 1):
                for name in names:
                    await broker.sources.publish(name, read_messages(b'{"price": 81}'), 5)
                    counts, due = broker.feeds.counts[name, "default"], round_number * consumers_each
                    await _until(lambda counts=counts, due=due: counts["delivered"] == due, 0.0001)


@contextmanager
def consumers(count: int) -> Ready:
    yield lambda: asyncio.run(_serve(1, count, False))


@contextmanager
def filters(count: int) -> Ready:
    yield lambda: asyncio.run(_serve(1, count, True))


@contextmanager
def classes(count: int) -> Ready:
    yield lambda: asyncio.run(_serve(count, 1, False))
