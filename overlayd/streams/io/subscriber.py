"""The host's subscriptions, each with the outputs that it feeds."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus

from overlayd.config.errors import quote, suggestion
from overlayd.config.host.streams import MAX_STREAMS, Subscription, loop_in
from overlayd.host.host import Host
from overlayd.runtime.api_error import RequestError, conflict, stopping
from overlayd.runtime.driver import Driver
from overlayd.runtime.endpoints.outputs import Output, Reader, UdpSender
from overlayd.runtime.resolver import Resolver
from overlayd.streams.part import Streams

MAX_READERS = 64
READER_BYTES = 3 << 20
# Shared equally, so that readers that stall take nothing from the others.
ALL_READERS_BYTES = 6 << 20


class Outlet:
    def __init__(self, host: Host, name: str) -> None:
        # None while the subscription lasts only as long as its readers.
        self.standing: Subscription | None = None
        self.readers: set[Reader] = set()
        self.dropped = 0
        self._host = host
        self._name = name
        self._flow = name
        self._flow_drops: Counter[int] = Counter()

    def note_drops(self, layers: list[int]) -> None:
        self.dropped += len(layers)
        self.drops_of_flow()[1].update(layers)

    def drops_of_flow(self) -> tuple[str, Counter[int]]:
        """The flow that brings the stream (its own name, if none does), and the drops by layer since then."""
        stream = self._host.part(Streams).carried.get(self._name)
        flows = stream.feed.flows.items() if stream else ()
        flow = next((name for name, flow in flows if stream and flow is stream.feed.current), self._name)
        if flow != self._flow:
            self._flow, self._flow_drops = flow, Counter()
        return flow, self._flow_drops


class Subscriber:
    def __init__(self, driver: Driver, resolver: Resolver) -> None:
        self.outlets: dict[str, Outlet] = {}
        self._driver = driver
        self._streams = driver.host.part(Streams)
        self._udp = UdpSender(resolver)
        self._reader_count = 0
        self._is_stopping = False
        driver.on_flushed.append(self._deliver_all)

    def subscribe(self, name: str, subscription: Subscription) -> None:
        if (publication := self._streams.publications.get(name)) and loop_in(publication, subscription):
            raise conflict("to: this is the stream's own input, which makes a loop")
        self._outlet(name).standing = subscription
        self._udp.prepare(subscription.to)
        self._driver.wake()
        self._streams.subscribe(name, subscription)

    def unsubscribe(self, name: str) -> None:
        if name not in self.outlets:
            cause = f"this host does not subscribe to {quote(name)}{suggestion(name, self.outlets)}"
            raise RequestError(HTTPStatus.NOT_FOUND, cause)
        for reader in self.outlets.pop(name).readers:
            reader.end()
        self._driver.wake()
        self._streams.unsubscribe(name)

    def release(self, name: str) -> None:
        """Ends the standing subscription, if there is one. Readers keep the stream until they go."""
        if (outlet := self.outlets.get(name)) is None:
            return
        if outlet.readers and outlet.standing is not None:
            self._driver.wake()
            self._streams.subscribe(name, outlet.standing.model_copy(update={"to": ()}))
        outlet.standing = None
        if not outlet.readers:
            self.unsubscribe(name)

    @contextmanager
    def reading(self, name: str, subscription: Subscription) -> Iterator[Reader]:
        """Shares the subscription that there is, or else makes this one for as long as it has readers."""
        if self._reader_count >= MAX_READERS:
            raise conflict(f"this host has {MAX_READERS} readers already, which is the limit")
        outlet = self._outlet(name)
        if name not in self._streams.subscriptions:
            self._driver.wake()
            self._streams.subscribe(name, subscription)
        reader = Reader(outlet.note_drops)
        outlet.readers.add(reader)
        self._reader_count += 1
        try:
            yield reader
        finally:
            self._reader_count -= 1
            outlet.readers.remove(reader)
            is_unused = outlet.standing is None and not outlet.readers
            if is_unused and self.outlets.get(name) is outlet and not self._is_stopping:
                self.unsubscribe(name)

    def stop(self) -> None:
        """Ends the readers. UDP outputs carry on while the host leaves."""
        self._is_stopping = True
        for outlet in self.outlets.values():
            for reader in outlet.readers:
                reader.end()

    def close(self) -> None:
        self._udp.close()

    def _outlet(self, name: str) -> Outlet:
        if self._is_stopping:
            raise stopping()
        if name not in self.outlets:
            if len(self.outlets) >= MAX_STREAMS:
                raise conflict(f"this host subscribes to {MAX_STREAMS} streams already, which is the limit")
            self.outlets[name] = Outlet(self._driver.host, name)
        return self.outlets[name]

    def _deliver_all(self) -> None:
        deliveries, self._streams.deliveries = self._streams.deliveries, []
        for name, output in deliveries:
            self._deliver(name, output)

    def _deliver(self, name: str, output: Output) -> None:
        if (outlet := self.outlets.get(name)) is None:
            return
        if outlet.standing is not None and outlet.standing.to:
            self._udp.send(output, outlet.standing.to, outlet.note_drops)
        for reader in outlet.readers:
            reader.push(output, min(READER_BYTES, ALL_READERS_BYTES // self._reader_count))
