"""Topics at one host: their pricing roles, their flows, and the broker between those and the clients."""

from collections.abc import Iterable

from overlayd.host.kind import Part, Ports
from overlayd.pricing.role import Role
from overlayd.topics.data.allocation import TopicAllocation
from overlayd.topics.data.broker import Broker
from overlayd.topics.data.flows import Branches
from overlayd.topics.pricing.roles import TopicRoles
from overlayd.transport.transport import Carrier
from overlayd.wire.messages.broker import BROKER_TYPES, BrokerMessage
from overlayd.wire.share import Share


class Topics(Part):
    messages = BROKER_TYPES

    def __init__(self, ports: Ports) -> None:
        super().__init__(ports)
        self.pricing = TopicRoles(ports.exchange, ports.controller)
        self.branches = Branches(ports.transport)
        self.allocation = TopicAllocation(ports.exchange, ports.member, self.pricing, self.branches)
        self.broker = Broker(self.allocation, ports.exchange)
        # It stays set, so that what is left of the last topic is cleared away.
        self._knows_topics = False

    @property
    def is_idle(self) -> bool:
        return not (self._knows_topics or self.broker.sources.sources or self.broker.feeds.receivers)

    @property
    def deadline(self) -> float:
        return min(self.branches.deadline, self.broker.deadline)

    @property
    def is_behind(self) -> bool:
        return self.deadline <= self.ports.exchange.now

    def roles(self, share: Share) -> Iterable[Role]:
        return self.pricing.adopt(share)

    def adopt(self, share: Share) -> Iterable[Carrier]:
        self.branches.adopt(share)
        self.allocation.adopt(share)
        self._knows_topics |= bool(share.catalog or share.sources)
        if not self.is_idle:
            self.broker.adopt()
        return (self.branches,) if self.branches.incoming or self.branches.outgoing else ()

    def receive(self, sender: str, message: BrokerMessage) -> None:
        self.broker.receive(sender, message)

    def recheck(self) -> None:
        self.pricing.recheck()
        self.broker.recheck()

    def act(self) -> None:
        self.allocation.act()
        self.broker.act()
        if self.branches.deadline <= self.ports.exchange.now:
            self.branches.act()

    def after_send(self) -> None:
        self.broker.serve()
