"""One topic as the coordinator plans it: its roles, and its users of links."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from math import e

from overlayd.cluster.layout import LinkUser, log_utility
from overlayd.cluster.naming import unique_name
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.topics import MESSAGE_RATE_RANGE, TOPIC_PREFIX, Topic
from overlayd.transport.packet import DATAGRAM_SIZES, PACKET_OVERHEAD
from overlayd.wire.fields import MAX_RATE
from overlayd.wire.topics import BranchRole, ClassOffer, KnownTopic, Leg, SourceRole

# IPv6 and TCP, the largest headers that a packet may get.
IP_OVERHEAD = 74
REPAIR_HEADROOM = 1.1
# Without a minimum, a topic starts from this part of its maximum rate.
ENTRY_SHARE = 1e-3


@dataclass
class PlannedTopic:
    source: str
    role: SourceRole
    # What each host is told of the topic.
    views: dict[str, KnownTopic]
    branches: dict[str, BranchRole] = field(default_factory=dict)
    users: dict[str, LinkUser] = field(default_factory=dict)

    def add_leg(self, name: str, megabits: float, links: Iterable[str], host: str | None = None) -> None:
        weights = [c.utility.weight for view in self.views.values() for c in view.classes.values()]
        # The first price rests on this utility. Too low a guess is soon put right; a high one closes gates.
        utility = log_utility(min(weights, default=1.0))
        floor = min(self.role.min_rate * megabits, MAX_RATE)
        self.users[name] = LinkUser(self.source, tuple(links), utility, floor, is_optional=True)
        self.role.legs[name] = Leg(megabits, {}, host)

    def measure(self, host: str, is_declared: bool) -> None:
        """Has the branch to the host, which has a leg, show what its links can take."""
        name = self.role.branches[host]
        self.users[name] = self.users[name]._replace(receiver=host, is_measured=True)
        leg = self.role.legs[name]
        leg.is_measured, leg.is_declared, self.branches[host].is_measured = True, is_declared, True


def wire_megabits(message_size: int) -> float:
    """What a message puts on the wire at worst, with some room for repairs."""
    packets = -(-message_size // (DATAGRAM_SIZES[-1] - PACKET_OVERHEAD))
    return (message_size + packets * (PACKET_OVERHEAD + IP_OVERHEAD)) * 8 * REPAIR_HEADROOM / MEGABIT


def source_role(min_rate: float, max_rate: float, classes: Iterable[ClassOffer]) -> SourceRole:
    # Benefit over cost is best at the lowest rate, except that ln x / x peaks at e.
    is_log = any(c.utility.kind == "log" or c.utility.alpha == 1 for c in classes)
    entry = max(min_rate or ENTRY_SHARE * max_rate, e if is_log else MESSAGE_RATE_RANGE[0])
    return SourceRole(min_rate, max_rate, min(entry, max_rate), {})


def scenario_topic(name: str, topic: Topic, absent: Collection[str]) -> PlannedTopic:
    hosts = [host for host in topic.hosts if host not in absent]
    views = {host: KnownTopic(topic.source, topic.min_rate, topic.max_rate, {}) for host in hosts}
    sizes: dict[str, dict[str, int]] = defaultdict(dict)
    for label, group in topic.classes.items():
        if group.host in views:
            views[group.host].classes[label] = ClassOffer(group.utility, group.cost)
            sizes[group.host][label] = group.consumers
    classes = [offer for view in views.values() for offer in view.classes.values()]
    planned = PlannedTopic(topic.source, source_role(topic.min_rate, topic.max_rate, classes), views)
    for host in hosts:
        cost = topic.host_cost.get(host, 0.0)
        if host in sizes:
            flow = planned.role.branches[host] = branch_name(name, topic.source, host)
            planned.branches[host] = BranchRole(cost, flow, sizes[host])
        elif cost:
            planned.role.transit.append(host)
            planned.branches[host] = BranchRole(cost, None)
    # A user has one rate on all its links, so links with another cost need another user.
    by_cost = defaultdict(list)
    for link, bits in topic.link_cost.items():
        if bits:
            by_cost[bits].append(link)
    for number, (bits, links) in enumerate(by_cost.items()):
        planned.add_leg(trunk_name(name, number), bits / MEGABIT, links)
    return planned


@lru_cache(1 << 16)
def branch_name(topic: str, source: str, host: str) -> str:
    """The flow that takes a topic's messages to one host."""
    name = f"{TOPIC_PREFIX}{topic}@{source}>{host}"
    return unique_name(name, name.count("@") == name.count(">") == 1 and "/" not in name, topic, source, host)


def trunk_name(topic: str, number: int) -> str:
    """What a scenario's topic is called on its links. It has one such name for each cost."""
    return f"{TOPIC_PREFIX}{topic}/{number}"
