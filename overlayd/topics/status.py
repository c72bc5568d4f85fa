"""What one host reports of its topics and its CPU. Rates are in messages per second."""

from math import inf, isfinite
from typing import Literal, NotRequired, TypedDict

from overlayd.host.kind import Status
from overlayd.session.exchange import Exchange
from overlayd.topics.overview import add_topic_limits, add_topics
from overlayd.topics.part import Topics
from overlayd.topics.pricing.allocation import TopicAllocation
from overlayd.topics.pricing.local_consumers import LocalConsumers
from overlayd.topics.pricing.source import TopicSource
from overlayd.wire.digest import AudienceDigest, ClassDigest, CpuDigest, Digest, LegDigest, SourceDigest
from overlayd.wire.fields import MAX_PRICE, MAX_RATE

# Rates this close count as the same.
NEAR = 0.999

# The same words as in the overview.
Cause = Literal["idle", "unserved", "demand", "max_rate", "min_rate", "link", "cpu", "moving"]


class SourceLimit(TypedDict):
    kind: Cause
    at: str | None


class ClassState(TypedDict):
    connected: int
    admitted: int
    benefit_cost: float | None  # Compares with the host's price. Null for a class that costs nothing.


class TopicState(TypedDict):
    source: str
    rate: float
    admitted: dict[str, int]
    classes: dict[str, ClassState]
    wanted: NotRequired[float]  # From here on, at the source only.
    limit: NotRequired[SourceLimit]
    branches: NotRequired[list[str]]


class CpuState(TypedDict):
    cpu: float | None  # In units per second. Null if unlimited.
    used: float
    price: float


class TopicSections(TypedDict):
    topics: dict[str, TopicState]
    hosts: dict[str, CpuState]


class TopicStatus(Status[Topics]):
    add_overview = staticmethod(add_topics)
    add_limits = staticmethod(add_topic_limits)

    def utility(self, part: Topics) -> float:
        """Of the consumers at this host."""
        return sum(
            count * offer.utility.value(consumers.rate)
            for consumers in part.allocation.admission.by_topic.values()
            for name, offer in consumers.topic.classes.items()
            if (count := consumers.admitted(name))
        )

    def add_state(self, part: Topics, state: TopicSections) -> None:
        admission = part.allocation.admission
        state["topics"], state["hosts"] = topic_states(part.allocation), {}
        cpu = admission.capacity if admission.capacity < inf else None
        if cpu or admission.by_topic:
            price = admission.price if admission.by_topic else 0.0
            state["hosts"][admission.name] = {"cpu": cpu, "used": admission.load, "price": price}

    def add_digest(self, part: Topics, digest: Digest) -> None:
        digest.sources = source_digests(part.allocation, part.ports.exchange)
        digest.audiences, digest.cpu = consumer_digests(part.allocation), cpu_digest(part.allocation)


def topic_states(allocation: TopicAllocation) -> dict[str, TopicState]:
    """The topics that this host spends CPU on, and those that it is the source of."""
    topics = {name: _consumer_state(consumers) for name, consumers in allocation.admission.by_topic.items()}
    for name, source in allocation.sources.items():
        topic = topics.get(name) or TopicState(
            source=allocation.admission.name, rate=0.0, admitted={}, classes={}
        )
        kind, at = _limit(source)
        topic["rate"], topic["wanted"] = source.rate, source.wanted
        topics[name] = {**topic, "limit": {"kind": kind, "at": at}, "branches": list(source.carried)}
    return topics


def _consumer_state(consumers: LocalConsumers) -> TopicState:
    admitted, classes = {name: consumers.admitted(name) for name in consumers.topic.classes}, {}
    for name, count in admitted.items():
        worth = ratio if isfinite(ratio := consumers.ratio(name)) else None
        classes[name] = ClassState(connected=consumers.size(name), admitted=count, benefit_cost=worth)
    return TopicState(source=consumers.topic.source, rate=consumers.rate, admitted=admitted, classes=classes)


def _limit(source: TopicSource) -> tuple[Cause, str | None]:
    """What holds a topic's rate where it is, and at which link or host, if at one."""
    role = source.role
    if not source.rate:
        switches = [source.switch, *(source.host_states[host].switch for host in role.branches)]
        return "idle" if all(switch.is_open for switch in switches) else "unserved", None
    if source.rate >= NEAR * role.max_rate:
        return "max_rate", None
    if source.is_at_demand:
        return "demand", None
    charges: dict[tuple[Cause, str], float] = {
        ("cpu", host): at.appraisal.charge for host, at in source.host_states.items() if at.appraisal
    }
    is_short = source.rate < NEAR * source.wanted
    for name, leg in role.legs.items():
        buyer, megabits = source.link_costs.buyers[name], source.link_costs.megabits(leg)
        load = source.rate * megabits
        if leg.host is None or leg.host in source.carried:
            if (is_short and load >= NEAR * buyer.allowance) or load >= NEAR * buyer.capacity:
                return "link", buyer.tightest
            charges |= {("link", link): price * megabits for link, price in buyer.prices.items()}
    if is_short or not any(charges.values()):
        return "moving", None
    kind, at = max(charges, key=charges.__getitem__)
    return "min_rate" if NEAR * source.rate <= role.min_rate else kind, at


def source_digests(allocation: TopicAllocation, exchange: Exchange) -> dict[str, SourceDigest]:
    return {name: _source_digest(source, exchange) for name, source in allocation.sources.items()}


def _source_digest(source: TopicSource, exchange: Exchange) -> SourceDigest:
    role, legs = source.role, {}
    for name, leg in role.legs.items():
        # The rest of the rate is spare capacity, which is nobody's load.
        rate = min(source.rate, source.wanted) if leg.host is None or leg.host in source.carried else 0.0
        legs[name] = LegDigest(min(rate * source.link_costs.megabits(leg), MAX_RATE), list(leg.links))
    silent = [host for host in source.host_states if exchange.is_silent(host)]
    return SourceDigest(
        source.rate, source.wanted, role.min_rate, role.max_rate, legs, silent, source.limiting_demand
    )


def consumer_digests(allocation: TopicAllocation) -> dict[str, AudienceDigest]:
    return {name: _consumer_digest(consumers) for name, consumers in allocation.admission.by_topic.items()}


def _consumer_digest(consumers: LocalConsumers) -> AudienceDigest:
    topic, classes = consumers.topic, {}
    for name, offer in topic.classes.items():
        worth = min(max(consumers.ratio(name), 0.0), MAX_PRICE)
        classes[name] = ClassDigest(consumers.size(name), consumers.admitted(name), offer.cost, worth)
    return AudienceDigest(topic.source, consumers.role.cost, consumers.load, consumers.is_open, classes)


def cpu_digest(allocation: TopicAllocation) -> CpuDigest | None:
    admission = allocation.admission
    if admission.capacity == inf:
        return None
    return CpuDigest(admission.capacity, admission.load, min(admission.price, MAX_PRICE))
