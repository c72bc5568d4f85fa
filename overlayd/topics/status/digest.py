"""What a host reports of its topics and its CPU."""

from math import inf

from overlayd.session.exchange import Exchange
from overlayd.topics.pricing.local_consumers import LocalConsumers
from overlayd.topics.pricing.roles import TopicRoles
from overlayd.topics.pricing.source import TopicSource
from overlayd.wire.digest import AudienceDigest, ClassDigest, CpuDigest, LegDigest, SourceDigest
from overlayd.wire.fields import MAX_PRICE, MAX_RATE


def source_digests(roles: TopicRoles, exchange: Exchange) -> dict[str, SourceDigest]:
    return {name: _source(source, exchange) for name, source in roles.sources.items()}


def audience_digests(roles: TopicRoles) -> dict[str, AudienceDigest]:
    return {name: _audience(audience) for name, audience in roles.admission.audiences.items()}


def cpu_digest(roles: TopicRoles) -> CpuDigest | None:
    admission = roles.admission
    if admission.capacity == inf:
        return None
    return CpuDigest(admission.capacity, admission.load, min(admission.price, MAX_PRICE))


def _source(source: TopicSource, exchange: Exchange) -> SourceDigest:
    role = source.role
    legs = {
        name: LegDigest(min(source.rate * leg.megabits, MAX_RATE), list(leg.links))
        if leg.host is None or leg.host in source.carried
        else LegDigest(0.0, list(leg.links))
        for name, leg in role.legs.items()
    }
    silent = [host for host in source.stops if exchange.is_silent(host)]
    return SourceDigest(
        source.rate, source.wanted, role.min_rate, role.max_rate, legs, silent, source.limiting_demand
    )


def _audience(audience: LocalConsumers) -> AudienceDigest:
    classes = {
        name: ClassDigest(
            audience.size(name),
            audience.admitted(name),
            offer.cost,
            min(max(audience.ratio(name), 0.0), MAX_PRICE),
        )
        for name, offer in audience.topic.classes.items()
    }
    return AudienceDigest(audience.topic.source, audience.role.cost, audience.load, audience.is_open, classes)
