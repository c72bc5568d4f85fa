"""A host's topics and CPU in plain figures, for `/v1/state`, metrics and explanations."""

from math import inf, isfinite
from typing import Any, Literal, NamedTuple

from overlayd.topics.pricing.local_consumers import LocalConsumers
from overlayd.topics.pricing.roles import TopicRoles
from overlayd.topics.pricing.source import TopicSource

# Rates this close count as the same.
NEAR = 0.999

# The same words as in the overview.
Kind = Literal["idle", "unserved", "demand", "max_rate", "min_rate", "link", "cpu", "moving"]


class Limit(NamedTuple):
    """What holds a topic's rate where it is, and at which link or host, if at one."""

    kind: Kind
    at: str | None = None


def limit_of(source: TopicSource) -> Limit:
    role = source.role
    if not source.rate:
        switches = [source.stops[host].switch for host in role.branches]
        is_closed = not (source.switch.is_open and all(switch.is_open for switch in switches))
        return Limit("unserved" if is_closed else "idle")
    if source.rate >= NEAR * role.max_rate:
        return Limit("max_rate")
    if source.is_at_demand:
        return Limit("demand")
    charges = {
        Limit("cpu", host): stop.appraisal.charge for host, stop in source.stops.items() if stop.appraisal
    }
    for name, leg in role.legs.items():
        access = source.legs.accesses[name]
        if leg.host is None or leg.host in source.carried:
            is_cut = (
                source.rate < NEAR * source.wanted and source.rate * leg.megabits >= NEAR * access.allowance
            )
            if is_cut or source.rate * leg.megabits >= NEAR * access.capacity:
                return Limit("link", access.tightest)
            charges |= {Limit("link", link): price * leg.megabits for link, price in access.prices.items()}
    if source.rate < NEAR * source.wanted or not any(charges.values()):
        return Limit("moving")
    dearest = max(charges, key=charges.__getitem__)
    return Limit("min_rate", dearest.at) if NEAR * source.rate <= role.min_rate else dearest


def class_states(audience: LocalConsumers) -> dict[str, dict[str, Any]]:
    """`benefit_cost` compares with the host's price. It is null for a class that costs nothing."""
    return {
        name: {
            "connected": audience.size(name),
            "admitted": audience.admitted(name),
            "benefit_cost": ratio if isfinite(ratio := audience.ratio(name)) else None,
        }
        for name in audience.topic.classes
    }


def topic_states(roles: TopicRoles) -> dict[str, dict[str, Any]]:
    """The topics that this host spends CPU on, and those that it is the source of, which have `wanted`."""
    topics: dict[str, dict[str, Any]] = {
        name: {
            "source": audience.topic.source,
            "rate": audience.rate,
            "admitted": {label: audience.admitted(label) for label in audience.topic.classes},
            "classes": class_states(audience),
        }
        for name, audience in roles.admission.audiences.items()
    }
    for name, source in roles.sources.items():
        topics.setdefault(name, {"source": roles.admission.name, "admitted": {}, "classes": {}}).update(
            rate=source.rate,
            wanted=source.wanted,
            limit=limit_of(source)._asdict(),
            branches=list(source.carried),
        )
    return topics


def cpu_state(roles: TopicRoles) -> dict[str, float | None]:
    """In units per second, and utility for each. An unlimited `cpu` is null."""
    admission = roles.admission
    cpu = admission.capacity if admission.capacity < inf else None
    return {"cpu": cpu, "used": admission.load, "price": admission.price if admission.audiences else 0.0}


def topic_utility(roles: TopicRoles) -> float:
    """Of the consumers at this host."""
    return sum(
        count * offer.utility.value(audience.rate)
        for audience in roles.admission.audiences.values()
        for name, offer in audience.topic.classes.items()
        if (count := audience.admitted(name))
    )
