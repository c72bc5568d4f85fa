"""Topics at one host: their rates, flows, producers and consumers. The driver supplies the connections."""

from collections.abc import Iterable, Mapping

from overlayd.host.kind import Part, Ports
from overlayd.measurement.measurer import MeasuredFlow
from overlayd.pricing.role import Role
from overlayd.topics.data.consumers.feeds import Feeds
from overlayd.topics.data.flows import Branches
from overlayd.topics.data.source.topics import Offering, Sources
from overlayd.topics.pricing.allocation import TopicAllocation
from overlayd.transport.transport import Carrier
from overlayd.wire.messages.broker import BROKER_TYPES, Bookmarks, BrokerMessage, Intake
from overlayd.wire.share import Share


class Topics(Part):
    messages = BROKER_TYPES

    def __init__(self, ports: Ports) -> None:
        super().__init__(ports)
        self._exchange = exchange = ports.exchange
        self.allocation = TopicAllocation(exchange, ports.member, ports.controller)
        self.branches = Branches(ports.transport)
        self.sources = Sources(self.allocation, self.branches, exchange)
        self.feeds = Feeds(self.allocation, self.sources, exchange)
        self.is_closed = False
        # Why the consumers' connections end, until they have been told.
        self._closing: str | None = None
        # It stays set, so that what is left of the last topic is cleared away.
        self._knows_topics = False

    @property
    def is_idle(self) -> bool:
        return not (self._knows_topics or self.sources.sources or self.feeds.receivers)

    @property
    def deadline(self) -> float:
        if self.allocation.has_news:
            return self._exchange.now
        return min(self.branches.deadline, self.sources.deadline, self.feeds.deadline)

    @property
    def is_behind(self) -> bool:
        return self.deadline <= self._exchange.now

    @property
    def is_drained(self) -> bool:
        """Whether the host can stop without losing anything."""
        is_sent = all(source.is_drained for source in self.sources.sources.values())
        return is_sent and self.feeds.is_drained and self._closing is None

    def offer(self, cpu: float | None, offerings: Mapping[str, Offering]) -> None:
        """Replaces the topics that this host is the source of, and its budget for consumers."""
        self.sources.configure(offerings)
        self.allocation.set_cpu(cpu)
        self.feeds.recheck()

    def close(self, cause: str) -> None:
        """What producers were told is accepted still goes out, and reaches the consumers here."""
        if not self.is_closed:
            self.is_closed, self._closing = True, cause if self.feeds.receivers else None
            self.sources.close(cause)

    def roles(self, share: Share) -> Iterable[Role]:
        return self.allocation.roles(share)

    def adopt(self, share: Share) -> Iterable[Carrier]:
        self.branches.adopt(share)
        self.allocation.adopt(share)
        self._knows_topics |= bool(share.catalog or share.sources)
        if not self.is_idle:
            known = {*self.sources.names(), *self.feeds.receivers}
            self._exchange.retain(lambda _, said: not isinstance(said, BrokerMessage) or said.topic in known)
        return (self.branches,) if self.branches.incoming or self.branches.outgoing else ()

    def measured_flows(self, share: Share) -> Mapping[str, MeasuredFlow]:
        legs = (item for role in share.sources.values() for item in role.legs.items())
        return {name: MeasuredFlow(leg.host, leg.links) for name, leg in legs if leg.is_measured and leg.host}

    def receive(self, sender: str, message: BrokerMessage) -> None:
        if isinstance(message, Intake | Bookmarks):
            self.sources.receive(sender, message)
        else:
            self.feeds.receive(sender, message)

    def recheck(self) -> None:
        self.allocation.recheck()
        self.sources.recheck()
        self.feeds.recheck()

    def act(self) -> None:
        if self.allocation.has_news:
            for name, source in self.allocation.sources.items():
                if source.has_news:
                    self.branches.set_rates(name, source.allowances)
            self.allocation.clear_news()
            self.sources.recheck()
            self.feeds.recheck()
        if self.sources.deadline <= self._exchange.now:
            self.sources.act()
        if self.branches.deadline <= self._exchange.now:
            self.branches.act()

    def after_send(self) -> None:
        """Writes to the consumers. With many that takes a while, so datagrams should have left before."""
        arrivals, self.branches.arrivals = self.branches.arrivals, []
        for topic, envelopes in arrivals:
            # Data may overtake the word that the branch carries, so slots are enough.
            if self.allocation.request(topic):
                self.feeds.take(topic, envelopes)
        if self._closing is not None:
            self.feeds.close(self._closing)
            self._closing = None
        if self.feeds.deadline <= self._exchange.now:
            self.feeds.serve()
