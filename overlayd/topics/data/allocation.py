"""A host's topics, as a broker sees them: what is on offer, who is admitted, and the messages."""

import logging
from collections.abc import Collection, Mapping

from overlayd.cluster.member import Member
from overlayd.config.errors import quote
from overlayd.session.exchange import Exchange
from overlayd.topics.data.flows import Branches
from overlayd.topics.pricing.roles import TopicRoles
from overlayd.transport.transport import BYTES_PER_MEGABIT
from overlayd.wire.share import Share
from overlayd.wire.topics import MAX_CONSUMED, MAX_OFFERS, KnownTopic, TopicOffer

log = logging.getLogger(__name__)

NO_ROOM = "there is no room for this consumer yet"


class TopicAllocation:
    """Rates are in messages per second. Every change takes effect in the host's next `transmit`."""

    def __init__(self, exchange: Exchange, member: Member, roles: TopicRoles, branches: Branches) -> None:
        self.offers: dict[str, TopicOffer] = {}
        # Rises whenever the catalog, a refusal, a rate or a number admitted changes.
        self.changes = 0
        self._exchange = exchange
        self._member = member
        self._roles = roles
        self._admission = roles.admission
        self._branches = branches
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
        self._roles.connect(topic, class_name, count)
        if count and topic not in self._consumed and len(self._consumed) < MAX_CONSUMED:
            self._consumed.add(topic)
            self._declare()

    def rate(self, topic: str) -> float:
        """At the source, the rate at which it may send now. It is 0 while nobody is admitted anywhere."""
        if source := self._roles.sources.get(topic):
            return source.rate
        local = self._admission.by_topic.get(topic)
        return local.rate if local else 0.0

    def admitted(self, topic: str, class_name: str) -> int:
        local = self._admission.by_topic.get(topic)
        return local.admitted(class_name) if local else 0

    def why_waiting(self, topic: str, class_name: str, source: str) -> str:
        """What keeps a consumer of the class from being admitted."""
        if self._exchange.is_silent(source):
            return f"the topic's source, {quote(source)}, is silent"
        local = self._admission.by_topic.get(topic)
        if local is not None and local.lacks_room(class_name):
            return NO_ROOM
        return f"the topic's source, {quote(source)}, is not sending to this host yet"

    def request(self, topic: str) -> int:
        """Names this host's present spell of having slots for consumers, or is 0."""
        local = self._admission.by_topic.get(topic)
        return local.request if local else 0

    def limit(self, topic: str, demand: float) -> None:
        """Tells the source's controller how much there is to send."""
        self._roles.limit(topic, demand)

    def is_at_demand(self, topic: str) -> bool:
        source = self._roles.sources.get(topic)
        return source is not None and source.is_at_demand

    def may_shed(self, topic: str) -> bool:
        """Whether a higher rate could cost consumers their slots."""
        source = self._roles.sources.get(topic)
        return source is not None and source.uses_a_budget

    def branches(self, topic: str) -> Collection[str]:
        """The hosts that have had consumers of a topic whose source this is."""
        source = self._roles.sources.get(topic)
        return source.role.branches if source else ()

    def carried(self, topic: str) -> Mapping[str, int]:
        """Those of them that may be sent to, each with its request."""
        source = self._roles.sources.get(topic)
        return source.carried if source else {}

    def has_room(self, topic: str, host: str) -> bool:
        return self._branches.has_room(self._flow(topic, host))

    def is_queueing(self, topic: str, host: str) -> bool:
        return self._branches.is_queueing(self._flow(topic, host))

    def send(self, topic: str, host: str, messages: list[bytes]) -> None:
        if host == self._exchange.name:
            self._branches.arrivals.append((topic, messages))
        else:
            self._branches.send(self._flow(topic, host), messages)

    def take(self) -> list[tuple[str, list[bytes]]]:
        """Each topic's messages that have come, in order."""
        arrivals, self._branches.arrivals = self._branches.arrivals, []
        # Data may overtake the word that the branch carries, so slots are enough.
        return [(topic, messages) for topic, messages in arrivals if self.request(topic)]

    def adopt(self, share: Share) -> None:
        before, self._share = self._share, share
        for name, reason in share.refused_topics.items() - before.refused_topics.items():
            log.error("cannot offer topic %r: %s", name, reason)
        if (share.catalog, share.refused_topics) != (before.catalog, before.refused_topics):
            self.changes += 1
        self._limit_cpu()
        # A branch outlasts its consumers, so that the next ones need no word from the coordinator.
        unused = self._consumed - share.catalog.keys() - self._admission.connected.keys()
        if unused:
            self._consumed -= unused
            self._declare()

    @property
    def has_news(self) -> bool:
        """Whether `act` has something to pass on."""
        return self._admission.has_news or any(source.has_news for source in self._roles.sources.values())

    def act(self) -> None:
        """Gives the branches the rates that the controller has enacted."""
        if self._admission.has_news:
            self._admission.has_news = False
            self.changes += 1
        for source in self._roles.sources.values():
            if source.has_news:
                source.has_news = False
                self.changes += 1
                for host, flow in source.role.branches.items():
                    self._branches.set_rate(flow, source.allowances.get(host, 0.0) * BYTES_PER_MEGABIT)

    def _flow(self, topic: str, host: str) -> str:
        return self._roles.sources[topic].role.branches[host]

    def _limit_cpu(self) -> None:
        self._roles.limit_cpu(min(filter(None, (self._cpu, self._share.cpu)), default=None))

    def _declare(self) -> None:
        self._member.declare(topics=dict(self.offers), consumes=sorted(self._consumed))
