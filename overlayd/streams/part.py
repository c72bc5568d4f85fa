"""A host's streams: carries them, and tells the coordinator what it wants and how they fare."""

import logging
from collections.abc import Iterable
from math import inf

from overlayd.cluster.member import entitlement_of
from overlayd.config.host.streams import DEFAULT_LATENCY, MAX_STREAMS, Publication, Subscription
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import uplink_of
from overlayd.host.kind import Part, Ports
from overlayd.host.settings import HostSettings
from overlayd.streams.data.stream import Stream
from overlayd.transport.transport import BYTES_PER_MEGABIT, Carrier
from overlayd.wire.messages import Fed, Usage
from overlayd.wire.profile import Publishing, Subscribing
from overlayd.wire.share import Share

log = logging.getLogger(__name__)

REPORT_INTERVAL = 0.5
REPORTED_CHANGE = 0.05
# A stream that has ended stays published for its latency and this long, so that its last data gets through.
LINGER = 0.3
# A host that is stopping has less time to spare.
LEAVING_LINGER = 0.6


class Streams(Part):
    def __init__(self, ports: Ports) -> None:
        super().__init__(ports)
        self.publications: dict[str, Publication] = {}
        self.subscriptions: dict[str, Subscription] = {}
        # All that begin at this host, end at it or pass through.
        self.carried: dict[str, Stream] = {}
        # What has come of the subscriptions: layers and datagrams. Whoever listens empties this.
        self.deliveries: list[tuple[str, list[tuple[int, bytes]]]] = []
        self._exchange, self._member, self._controller = ports.exchange, ports.member, ports.controller
        self._upkeep_at = inf
        self._ending: dict[str, tuple[Publication, float]] = {}
        self._report_at = inf
        self._share = Share({}, {}, {})
        self._usages: dict[str, Usage] = {}
        self._senders: dict[str, str] = {}

    @property
    def is_idle(self) -> bool:
        return not (self.carried or self._ending)

    @property
    def deadline(self) -> float:
        """A flow may get news after its stream has had its turn."""
        deadline = self._upkeep_at
        for stream in self.carried.values():
            deadline = min(deadline, stream.deadline)
        return deadline

    @property
    def is_behind(self) -> bool:
        return any(stream.deadline <= self._exchange.now for stream in self.carried.values())

    @property
    def is_needed(self) -> bool:
        return any(stream.outgoing and not stream.role.is_test_traffic for stream in self.carried.values())

    def publish(self, name: str, publication: Publication) -> None:
        self.publications[name] = publication
        self._ending.pop(name, None)
        self._declare()

    def unpublish(self, name: str) -> None:
        publication, stream = self.publications.pop(name), self.carried.get(name)
        if stream is not None and stream.source is not None:
            stream.source.flush()
            stream.deadline = self._exchange.now
            self._ending[name] = (publication, self._exchange.now + stream.role.latency + LINGER)
        self._declare()

    def subscribe(self, name: str, subscription: Subscription) -> None:
        self.subscriptions[name] = subscription
        self._declare()

    def unsubscribe(self, name: str) -> None:
        del self.subscriptions[name]
        self._declare()

    def feed(self, name: str, layer: int, datagrams: list[bytes]) -> bool:
        """Takes a publisher's input. False if this host is not the stream's source."""
        stream = self.carried.get(name)
        if stream is None or stream.source is None or stream.role.is_test_traffic:
            return False
        stream.source.feed(layer, datagrams)
        stream.deadline = self._exchange.now
        return True

    def configure(self, settings: HostSettings) -> None:
        self._member.declare(max_children=settings.max_children)

    def leave(self) -> float:
        """What this host has published lately needs time to get through."""
        linger = 0.0
        for stream in self.carried.values():
            source = stream.source
            if source is not None and stream.outgoing and not stream.role.is_test_traffic:
                source.flush()
                stream.deadline = self._exchange.now
                if source.demand.deadline < inf:
                    linger = LEAVING_LINGER
        return linger

    def adopt(self, share: Share) -> Iterable[Carrier]:
        known, self.carried = self.carried, {}
        for name, role in share.streams.items():
            stream = known.get(name)
            if stream is None or not stream.suits(role):
                stream = Stream(self.ports.transport, role)
            stream.adopt(role)
            self.carried[name] = stream
        for name, reason in share.refused.items() - self._share.refused.items():
            log.error(
                "cannot %s %r: %s", "publish" if name in self.publications else "subscribe to", name, reason
            )
        for name, reason in share.waiting.items() - self._share.waiting.items():
            log.info("stream %r is waiting: %s", name, reason)
        self._share = share
        self._usages = {flow: usage for flow, usage in self._usages.items() if flow in share.flows}
        self._senders = {name: sender for name, sender in self._senders.items() if name in share.streams}
        if share.streams or self._report_at < inf:
            self._exchange.retain(
                lambda _, said: (
                    (type(said) is not Usage or said.flow in share.flows)
                    and (type(said) is not Fed or said.stream in share.streams)
                )
            )
        has_children = any(role.outbound and not role.is_test_traffic for role in share.streams.values())
        self._report_at = min(self._report_at, self._exchange.now + REPORT_INTERVAL) if has_children else inf
        for name in share.streams:
            self._limit_flows(name)
        return self.carried.values()

    def act(self) -> None:
        now = self._exchange.now
        for name, stream in self.carried.items():
            if stream.deadline <= now and (output := stream.act(name in self.subscriptions)):
                self.deliveries.append((name, output))
            if stream.source is not None:
                if stream.source.demand.update(now):
                    self._limit_flows(name)
                if (left_out := stream.source.unusable).size and not left_out.is_logged:
                    left_out.is_logged = True
                    log.warning(
                        "stream %r has input that cannot be used: %s; status counts it", name, left_out.cause
                    )
            current = stream.feed.current
            if current is not None and current.sender != self._senders.get(name):
                self._senders[name] = current.sender
                if not stream.role.is_test_traffic:
                    log.info("stream %r comes from %s", name, current.sender)
                    self._member.tell(Fed(name, current.sender))
        if self._report_at <= now:
            self._report_at = now + REPORT_INTERVAL
            self._report_usage()
        ends_at = min([ends_at for _, ends_at in self._ending.values()]) if self._ending else inf
        if ends_at <= now:
            self._ending = {name: ending for name, ending in self._ending.items() if ending[1] > now}
            self._declare()
        self._upkeep_at = min(ends_at, self._report_at)

    def _limit_flows(self, name: str) -> None:
        stream = self.carried[name]
        if stream.source is not None and not stream.role.is_test_traffic:
            for flow in stream.outgoing:
                self._controller.limit(flow, stream.source.demand.bytes_per_second / BYTES_PER_MEGABIT)

    def _report_usage(self) -> None:
        link = self._controller.links.get(uplink_of(self._exchange.name))
        uplink = min(link.capacities.values()) if link is not None and link.is_measured else 0.0
        for stream in self.carried.values():
            for name in () if stream.role.is_test_traffic else stream.outgoing:
                flow, last = self._controller.flows.get(name), self._usages.get(name)
                if flow is None or not flow.wanted:
                    continue
                usage = Usage(name, min(flow.rate, flow.wanted), flow.network_price, flow.relay_price, uplink)
                if last is None or _differs(usage, last):
                    self._usages[name] = usage
                    self._member.tell(usage)

    def _declare(self) -> None:
        published = {name: publication for name, (publication, _) in self._ending.items()} | self.publications
        publish = {
            name: Publishing(
                p.format, p.latency or DEFAULT_LATENCY[p.format], p.max_rate and p.max_rate / MEGABIT
            )
            for name, p in list(published.items())[-MAX_STREAMS:]
        }
        subscribe = {name: Subscribing(*entitlement_of(asked)) for name, asked in self.subscriptions.items()}
        self._member.declare(publish=publish, subscribe=subscribe)


def _differs(usage: Usage, last: Usage) -> bool:
    prices = abs(usage.price - last.price) + abs(usage.relay_price - last.relay_price)
    is_repriced = prices > REPORTED_CHANGE * (usage.price + usage.relay_price)
    is_resized = abs(usage.uplink - last.uplink) > REPORTED_CHANGE * usage.uplink
    return is_repriced or is_resized or abs(usage.rate - last.rate) > REPORTED_CHANGE * usage.rate
