"""A host's topics, as a broker sees them: what is on offer, who is admitted, and the messages."""

import logging
from collections.abc import Mapping

from overlayd.control.controller import Controller
from overlayd.membership.member import Member
from overlayd.model.errors import quote
from overlayd.relay.relay import BYTES_PER_MEGABIT, Relay
from overlayd.wire.share import Share
from overlayd.wire.topics import MAX_CONSUMED, MAX_MESSAGE_BYTES, MAX_OFFERS, KnownTopic, TopicOffer

log = logging.getLogger(__name__)


class Topics:
    """Rates are in messages per second. Every change takes effect in the host's next `transmit`."""

    def __init__(self, name: str, member: Member, controller: Controller, relay: Relay) -> None:
        self.offers: dict[str, TopicOffer] = {}
        # Each topic's messages, whole and in order. The driver empties this.
        self.deliveries: list[tuple[str, list[bytes]]] = []
        # Rises whenever the catalog, a refusal, a rate or a number admitted changes.
        self.changes = 0
        self._name = name
        self._member = member
        self._controller = controller
        self._admitter = controller.admitter
        self._branches = relay.branches
        self._share = Share({}, {}, {})
        self._cpu: float | None = None
        self._consumed: set[str] = set()

    def offer(self, name: str, offer: TopicOffer) -> None:
        """Makes this host the source. The topic then turns up in `catalog`, or has a `refusal`."""
        if name not in self.offers and len(self.offers) >= MAX_OFFERS:
            raise ValueError(f"a host can offer at most {MAX_OFFERS} topics")
        self.offers[name] = offer
        self._declare()

    def withdraw(self, name: str) -> None:
        self.offers.pop(name, None)
        self._declare()

    def refusal(self, name: str) -> str | None:
        """Why this host's offer was refused. It is taken up once the name is free."""
        return self._share.refused_topics.get(name)

    def catalog(self) -> Mapping[str, KnownTopic]:
        return self._share.catalog

    def set_cpu(self, units_per_second: float | None) -> None:
        """If the scenario gives this host a `cpu` too, the smaller counts."""
        self._cpu = units_per_second
        self._limit_cpu()

    def set_consumers(self, topic: str, class_name: str, count: int) -> None:
        """How many are connected here. A scenario's classes keep the size that it gives them."""
        self._controller.connect(topic, class_name, count)
        if count and topic not in self._consumed and len(self._consumed) < MAX_CONSUMED:
            self._consumed.add(topic)
            self._declare()

    def rate(self, topic: str) -> float:
        """At the source, the rate at which it may send now. It is 0 while nobody is admitted anywhere."""
        if source := self._controller.sources.get(topic):
            return source.rate
        audience = self._admitter.audiences.get(topic)
        return audience.rate if audience else 0.0

    def admitted(self, topic: str, class_name: str) -> int:
        audience = self._admitter.audiences.get(topic)
        return audience.admitted(class_name) if audience else 0

    def has_room(self, topic: str) -> bool:
        """False if this host is not the source, or its links are behind with what it has published."""
        source = self._controller.sources.get(topic)
        return source is not None and all(
            self._branches.has_room(source.role.branches[host]) for host in source.carried
        )

    def publish(self, topic: str, messages: list[bytes]) -> bool:
        """Takes all the messages if it `has_room`, or else none. The caller keeps to `rate`."""
        if any(len(message) > MAX_MESSAGE_BYTES for message in messages):
            raise ValueError(f"a message of {quote(topic)} is longer than {MAX_MESSAGE_BYTES:,} bytes")
        if not self.has_room(topic):
            return False
        source = self._controller.sources[topic]
        for host in source.carried:
            if host == self._name:
                self._deliver(topic, list(messages))
            else:
                self._branches.send(source.role.branches[host], messages)
        return True

    def adopt(self, share: Share) -> None:
        before, self._share = self._share, share
        for name, reason in share.refused_topics.items() - before.refused_topics.items():
            log.error("cannot offer topic %r: %s", name, reason)
        if (share.catalog, share.refused_topics) != (before.catalog, before.refused_topics):
            self.changes += 1
        self._limit_cpu()
        # A branch outlasts its consumers, so that the next ones need no word from the coordinator.
        unused = self._consumed - share.catalog.keys() - self._admitter.connected.keys()
        if unused:
            self._consumed -= unused
            self._declare()

    def act(self) -> None:
        """Gives the branches the rates that the controller has enacted."""
        if self._admitter.has_news:
            self._admitter.has_news = False
            self.changes += 1
        for source in self._controller.sources.values():
            if source.has_news:
                source.has_news = False
                self.changes += 1
                for host, flow in source.role.branches.items():
                    self._branches.set_rate(flow, source.allowances.get(host, 0.0) * BYTES_PER_MEGABIT)

    def collect(self) -> None:
        """Passes on what the branches have brought."""
        arrivals = self._branches.arrivals
        for topic, messages in arrivals:
            self._deliver(topic, messages)
        arrivals.clear()

    def _deliver(self, topic: str, messages: list[bytes]) -> None:
        audience = self._admitter.audiences.get(topic)
        # Data may overtake the word that the branch carries, so seats are enough.
        if messages and audience is not None and audience.request:
            self.deliveries.append((topic, messages))

    def _limit_cpu(self) -> None:
        self._controller.limit_cpu(min(filter(None, (self._cpu, self._share.cpu)), default=None))

    def _declare(self) -> None:
        self._member.declare_topics(dict(self.offers), sorted(self._consumed))
