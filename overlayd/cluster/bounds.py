"""Adds the flows' delay and degradation bounds to shares that have their flows and links."""

from collections import Counter
from collections.abc import Iterator, Mapping

from overlayd.cluster.layout import Layout
from overlayd.config.degradation import QUEUE, Measure, limits_of
from overlayd.config.scenario.schema import Link
from overlayd.wire.bounds import MAX_LEVEL, Bounding, BoundRole
from overlayd.wire.share import Contact, FlowRole, Share

# With a flow's name of up to 120 bytes, these still make a label.
_PREFIXES: dict[Measure, str] = {"delay": "delay:", "degradation": "degr:"}


def add_bounds(
    shares: Mapping[str, Share], layout: Layout, links: Mapping[str, Link], contacts: Mapping[str, Contact]
) -> None:
    """`links` are the scenario's."""
    owned = {name: (owner, role) for owner, share in shares.items() for name, role in share.flows.items()}
    for name, (owner, _) in owned.items():
        flow = layout.flows[name]
        for measure, limit in limits_of(flow.max_delay, flow.max_degradation):
            way = list(_way(layout, name))
            latency = sum(links[link].latency for hop in way for link in layout.flows[hop].route)
            bound = BoundRole(name, measure, limit, latency if measure == "delay" else 0.0, {})
            label = _PREFIXES[measure] + name
            shares[owner].bounds[label] = bound
            times = _crossings([owned[hop][1] for hop in way], bound)
            # Any other flow's bound may yet be refused, and must then have held nobody back.
            budget = (
                max(limit - bound.propagation, 0.0) / max(len(times), 1) if flow.is_of_scenario else MAX_LEVEL
            )
            for link, delegate in bound.links.items():
                role = shares[delegate].links[link]
                role.bounds[label] = Bounding(owner, measure, limit, times[link], budget)
                kinds = {member: links[member].degradation for member in role.capacities if member in links}
                role.degradations = {member: kind for member, kind in kinds.items() if kind != QUEUE}
                if delegate != owner:
                    shares[owner].contacts[delegate] = contacts[delegate]
                    shares[delegate].contacts[owner] = contacts[owner]


def _way(layout: Layout, name: str) -> Iterator[str]:
    """A scenario's bound covers one flow; a subscriber's covers every flow from the publisher."""
    hop: str | None = name
    while hop is not None:
        yield hop
        hop = None if layout.flows[hop].is_of_scenario else layout.flows[hop].parent


def _crossings(way: list[FlowRole], bound: BoundRole) -> Counter[str]:
    for role in way:
        bound.links |= role.links
    return Counter(link for role in way for link in role.links)
