"""Jobs for a host's broker, in virtual time. Its consumers' connections only count what they are sent."""

from contextlib import contextmanager

from benchmarks.growth.job import Ready
from overlayd.config.host.topics import TopicConfig
from overlayd.host.host import Host
from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.topics.data.consumers.consumer import Connection
from overlayd.topics.data.consumers.events import websocket_frame
from overlayd.topics.data.consumers.filters import parse_filter
from overlayd.topics.data.messages import read_messages
from overlayd.topics.data.source.topics import read_offering
from tests.simulated import COORDINATOR, Overlay

MESSAGES_EACH = 10


class _Sink:
    def write(self, data: bytes) -> None: ...

    def get_write_buffer_size(self) -> int:
        return 0

    def is_closing(self) -> bool:
        return False


def _serve(topics: int, consumers_each: int, has_filters: bool = False, at: str = COORDINATOR) -> None:
    overlay, names = Overlay(), [f"t{number}" for number in range(topics)]
    offerings = {name: read_offering(name, TopicConfig(max_rate=1e6)) for name in names}
    overlay.network.act(COORDINATOR, lambda host: host.parts["topics"].offer(None, offerings))
    broker = (overlay.hosts.get(at) or overlay.start(at)).parts["topics"]
    overlay.run_until(lambda: broker.sources.find(names[-1]))

    def connect(host: Host) -> None:
        for name in names:
            for number in range(consumers_each):
                wanted = parse_filter(f"price > -{number}") if has_filters else None
                connection = Connection(_Sink(), websocket_frame, b"", wanted)
                broker.feeds.open(name, "default", ClassPolicy()).join(
                    connection, None, None, host.exchange.now
                )

    def publish(host: Host) -> None:
        sources = host.parts["topics"].sources
        for name in names:
            sources.publish(sources.source(name), read_messages(b'{"price": 81}'), 5, lambda: None)

    overlay.network.act(at, connect)
    overlay.run_until(lambda: not any(feed.waiting_list.waiting for _, _, feed in broker.feeds.each()))
    for _ in range(MESSAGES_EACH):
        overlay.network.act(COORDINATOR, publish)
        overlay.run(0.1)
    delivered = sum(counts["delivered"] for counts in broker.feeds.counts.values())
    assert delivered == MESSAGES_EACH * topics * consumers_each


@contextmanager
def consumers(count: int) -> Ready:
    yield lambda: _serve(1, count)


@contextmanager
def filters(count: int) -> Ready:
    yield lambda: _serve(1, count, has_filters=True)


@contextmanager
def classes(count: int) -> Ready:
    yield lambda: _serve(count, 1)


@contextmanager
def topics(count: int) -> Ready:
    yield lambda: _serve(count, 5, at="b")
