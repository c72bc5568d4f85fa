"""The host's subscriptions, each with the outputs that it feeds."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from overlayd.config.host.streams import MAX_STREAMS, Subscription, loop_in
from overlayd.runtime.api_error import conflict, not_found, stopping
from overlayd.runtime.driver import Driver
from overlayd.runtime.endpoints.outputs import Reader, UdpSender
from overlayd.streams.part import Streams

MAX_READERS = 64
READER_BYTES = 3 << 20
# Shared equally, so that readers that stall take nothing from the others.
ALL_READERS_BYTES = 6 << 20


class Outlet:
    def __init__(self, streams: Streams, name: str) -> None:
        # None while the subscription lasts only as long as its readers.
        self.lasting: Subscription | None = None
        self.readers: set[Reader] = set()
        self.dropped = 0
        self._streams = streams
        self._name = name
        self._flow = name
        self._flow_drops: Counter[int] = Counter()

    def note_drops(self, layers: list[int]) -> None:
        self.dropped += len(layers)
        self.drops_of_flow()[1].update(layers)

    def drops_of_flow(self) -> tuple[str, Counter[int]]:
        """The flow that brings the stream (its own name, if none does), and the drops by layer since then."""
        stream = self._streams.carried.get(self._name)
        flows = stream.feed.flows.items() if stream else ()
        flow = next((name for name, flow in flows if stream and flow is stream.feed.current), self._name)
        if flow != self._flow:
            self._flow, self._flow_drops = flow, Counter()
        return flow, self._flow_drops


class Subscriber:
    def __init__(self, driver: Driver, udp: UdpSender) -> None:
        self.outlets: dict[str, Outlet] = {}
        self._driver = driver
        self._streams = driver.host.part(Streams)
        self._udp = udp
        self._reader_count = 0
        self._is_stopping = False
        driver.on_flushed.append(self._deliver)

    def subscribe(self, name: str, subscription: Subscription) -> None:
        if (publication := self._streams.publications.get(name)) and loop_in(publication, subscription):
            raise conflict("to: this is the stream's own input, which makes a loop")
        self._outlet(name).lasting = subscription
        self._udp.prepare(subscription.to)
        self._driver.wake()
        self._streams.subscribe(name, subscription)

    def unsubscribe(self, name: str) -> None:
        if name not in self.outlets:
            raise not_found("this host does not subscribe to", name, self.outlets)
        for reader in self.outlets.pop(name).readers:
            reader.end()
        self._driver.wake()
        self._streams.unsubscribe(name)

    def change(self, changes: Mapping[str, Subscription | None]) -> None:
        # Removals first, to make room.
        for name, subscription in sorted(changes.items(), key=lambda change: change[1] is not None):
            if subscription is None:
                self._release(name)
            else:
                self.subscribe(name, subscription)

    def _release(self, name: str) -> None:
        """Ends the lasting subscription, if there is one. Readers keep the stream until they go."""
        if (outlet := self.outlets.get(name)) is None:
            return
        if outlet.readers and outlet.lasting is not None:
            self._driver.wake()
            self._streams.subscribe(name, outlet.lasting.model_copy(update={"to": ()}))
        outlet.lasting = None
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
            is_unused = outlet.lasting is None and not outlet.readers
            if is_unused and self.outlets.get(name) is outlet and not self._is_stopping:
                self.unsubscribe(name)

    def stop(self) -> None:
        """Ends the readers. UDP outputs carry on while the host leaves."""
        self._is_stopping = True
        for outlet in self.outlets.values():
            for reader in outlet.readers:
                reader.end()

    def _outlet(self, name: str) -> Outlet:
        if self._is_stopping:
            raise stopping()
        if name not in self.outlets:
            if len(self.outlets) >= MAX_STREAMS:
                raise conflict(f"this host subscribes to {MAX_STREAMS} streams already, which is the limit")
            self.outlets[name] = Outlet(self._streams, name)
        return self.outlets[name]

    def _deliver(self) -> None:
        deliveries, self._streams.deliveries = self._streams.deliveries, []
        for name, output in deliveries:
            if (outlet := self.outlets.get(name)) is None:
                continue
            if outlet.lasting is not None and outlet.lasting.to:
                self._udp.send(output, outlet.lasting.to, outlet.note_drops)
            for reader in outlet.readers:
                reader.push(output, min(READER_BYTES, ALL_READERS_BYTES // self._reader_count))
