"""A host's part in setting topics' rates: what it offers and consumes, and its pricing roles for them."""

import logging
from collections.abc import Mapping
from math import inf

from overlayd.cluster.member import Member
from overlayd.config.errors import quote
from overlayd.pricing.controller import Controller
from overlayd.pricing.role import Role
from overlayd.session.exchange import Exchange
from overlayd.topics.pricing.admission import AdmissionControl
from overlayd.topics.pricing.source import TopicSource
from overlayd.wire.share import Share
from overlayd.wire.topics import MAX_CONSUMED, MAX_OFFERS, KnownTopic, TopicOffer

log = logging.getLogger(__name__)

NO_ROOM = "there is no room for this consumer yet"


class TopicAllocation:
    """Rates are in messages per second. Every change takes effect in the host's next `transmit`."""

    def __init__(self, exchange: Exchange, member: Member, controller: Controller) -> None:
        self.offers: dict[str, TopicOffer] = {}
        self.sources: dict[str, TopicSource] = {}
        self.admission = AdmissionControl(exchange, controller.agenda)
        self.admission.retired = True
        self._exchange = exchange
        self._member = member
        self._controller = controller
        self._classic = controller.classic
        self._has_new_catalog = False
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
        self.admission.connect(topic, class_name, count)
        self._controller.agenda.due[self.admission] = None
        if count and topic not in self._consumed and len(self._consumed) < MAX_CONSUMED:
            self._consumed.add(topic)
            self._declare()

    def rate(self, topic: str) -> float:
        """At the source, the rate at which it may send now. It is 0 while nobody is admitted anywhere."""
        if source := self.sources.get(topic):
            return source.rate
        local = self.admission.by_topic.get(topic)
        return local.rate if local else 0.0

    def admitted(self, topic: str, class_name: str) -> int:
        local = self.admission.by_topic.get(topic)
        return local.admitted(class_name) if local else 0

    def why_waiting(self, topic: str, class_name: str, source: str) -> str:
        """What keeps a consumer of the class from being admitted."""
        if self._exchange.is_silent(source):
            return f"the topic's source, {quote(source)}, is silent"
        local = self.admission.by_topic.get(topic)
        if local is not None and local.lacks_room(class_name):
            return NO_ROOM
        return f"the topic's source, {quote(source)}, is not sending to this host yet"

    def request(self, topic: str) -> int:
        """Names this host's present spell of having slots for consumers, or is 0."""
        local = self.admission.by_topic.get(topic)
        return local.request if local else 0

    def roles(self, share: Share) -> list[Role]:
        agenda, classic = self._controller.agenda, self._controller.classic
        known, self.sources = self.sources if classic is self._classic else {}, {}
        self._classic = classic
        for name, role in share.sources.items():
            self.sources[name] = known.get(name) or TopicSource(name, role, self._exchange, agenda, classic)
            self.sources[name].adopt(role)
        self.admission.adopt(share)
        return [*self.sources.values(), *([self.admission] if self.admission.by_topic else [])]

    def adopt(self, share: Share) -> None:
        before, self._share = self._share, share
        for name, reason in share.refused_topics.items() - before.refused_topics.items():
            log.error("cannot offer topic %r: %s", name, reason)
        if (share.catalog, share.refused_topics) != (before.catalog, before.refused_topics):
            self._has_new_catalog = True
        self._limit_cpu()
        # A branch outlasts its consumers, so that the next ones need no word from the coordinator.
        unused = self._consumed - share.catalog.keys() - self.admission.connected.keys()
        if unused:
            self._consumed -= unused
            self._declare()

    def recheck(self) -> None:
        for source in self.sources.values():
            source.recheck()
        self.admission.recheck()

    @property
    def has_news(self) -> bool:
        """Whether the catalog, a refusal, a rate or a number admitted has changed since `clear_news`."""
        has_new_rate = any(source.has_news for source in self.sources.values())
        return self._has_new_catalog or self.admission.has_news or has_new_rate

    def clear_news(self) -> None:
        self._has_new_catalog = self.admission.has_news = False
        for source in self.sources.values():
            source.has_news = False

    def _limit_cpu(self) -> None:
        capacity = min(filter(None, (self._cpu, self._share.cpu)), default=inf)
        if capacity != self.admission.capacity:
            self.admission.capacity = capacity
            self.admission.recheck()
            self._controller.agenda.due[self.admission] = None

    def _declare(self) -> None:
        self._member.declare(topics=dict(self.offers), consumes=sorted(self._consumed), measures_topics=True)
