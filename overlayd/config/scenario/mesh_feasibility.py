"""Checks that a mesh's fixed rate can be met, by arguments that need only maximum flows. Rates are in bit/s.

What they refuse is certainly too much. What they pass may still be, and only the solver can tell.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from math import inf
from typing import NamedTuple

from overlayd.config.errors import Problem, listed, quote
from overlayd.config.quantities import format_rate
from overlayd.config.scenario.feasibility import flow_loads, least_rates
from overlayd.config.scenario.max_flow import Network
from overlayd.config.scenario.meshes import Mesh, reachable
from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import Situation, phases

Pair = tuple[str, str]
Limits = Mapping[str, float]
# A host, or if true the far end of its uplink.
Node = tuple[str, bool]

_ENOUGH = 1 - 1e-9
# Loading a file must stay quick, however many events it has.
_MAX_PHASES = 32


class Cut(NamedTuple):
    """Only `width` can reach the `hosts`, through the uplinks of `senders` and through `edges`."""

    width: float
    hosts: list[str]
    senders: list[str]
    edges: list[Pair]


def too_narrow(
    source: str, rate: float, edges: Mapping[Pair, float | None], uplinks: Limits, downlinks: Limits
) -> str | None:
    """Why `rate` cannot reach every host that the edges lead to, if a cause is found.

    `edges` gives capacities by sender and receiver. None, or a host that is left out, means no limit.
    """
    hosts = reachable(source, edges)
    known = set(hosts)
    widths = {
        pair: inf if capacity is None else capacity
        for pair, capacity in edges.items()
        if pair[0] in known and pair[1] != source
    }
    for host in hosts[1:]:
        if downlinks.get(host, inf) < rate * _ENOUGH:
            return f"the downlink of {quote(host)} carries only {format_rate(downlinks[host])}"
    if cut := narrow_cut(source, rate, widths, uplinks):
        limits = _limits(cut, widths, uplinks)
        return f"at most {format_rate(cut.width)} can reach {_names(cut.hosts)}, through {limits}"
    if uplinks and (cut := _narrow_uplinks(hosts, rate, widths, uplinks)):
        return (
            f"{_names(cut.hosts)} need {format_rate(rate * len(cut.hosts))} between them, and can be sent "
            f"only {format_rate(cut.width)}, through {_limits(cut, widths, uplinks)}"
        )
    return None


def narrow_cut(source: str, rate: float, widths: Mapping[Pair, float], uplinks: Limits) -> Cut | None:
    """A cut that not even one copy at this rate can cross, if there is any."""
    hosts = reachable(source, widths)
    network: Network[Node] = Network()
    for host in hosts:
        network.add((host, False), (host, True), min(uplinks.get(host, inf), 2 * rate))
    for (sender, receiver), width in widths.items():
        network.add((sender, True), (receiver, False), min(width, 2 * rate))
    # No narrow cut parts a served receiver from the source, so later searches may end at it.
    served = {(hosts[0], False)}
    for host in hosts[1:]:
        reached, behind = network.draw(served, (host, False), rate)
        if reached < rate * _ENOUGH:
            return _cut(reached, hosts, widths, behind)
        served.add((host, False))
    return None


def _narrow_uplinks(
    hosts: list[str], rate: float, widths: Mapping[Pair, float], uplinks: Limits
) -> Cut | None:
    """Each receiver needs a copy of its own from its neighbours, whose uplinks must hold all those copies."""
    needed = rate * (len(hosts) - 1)
    supply, demand = ("", False), ("", True)
    network: Network[Node] = Network()
    for host in hosts:
        network.add(supply, (host, True), min(uplinks.get(host, inf), 2 * needed))
    for (sender, receiver), width in widths.items():
        network.add((sender, True), (receiver, False), min(width, 2 * needed))
    for host in hosts[1:]:
        network.add((host, False), demand, rate)
    reached, behind = network.draw({supply}, demand, needed)
    if reached >= needed * _ENOUGH:
        return None
    cut = _cut(reached, hosts, widths, behind)
    senders = [host for host in hosts if (host, True) in behind]
    return cut._replace(width=rate * len(cut.hosts) - needed + reached, senders=senders)


def _cut(width: float, hosts: list[str], widths: Mapping[Pair, float], behind: set[Node]) -> Cut:
    return Cut(
        width,
        [host for host in hosts if (host, False) in behind],
        [host for host in hosts if (host, True) in behind and (host, False) not in behind],
        [pair for pair in widths if (pair[0], True) not in behind and (pair[1], False) in behind],
    )


def _limits(cut: Cut, widths: Mapping[Pair, float], uplinks: Limits) -> str:
    return listed(
        [
            *(f"the uplink of {quote(host)} ({format_rate(uplinks[host])})" for host in cut.senders),
            *(f"the edge from {quote(a)} to {quote(b)} ({format_rate(widths[a, b])})" for a, b in cut.edges),
        ]
    )


def _names(hosts: Collection[str]) -> str:
    return listed([quote(host) for host in hosts])


def fixed_rate_problems(scenario: Scenario) -> Iterator[Problem]:
    """Each fixed rate that does not fit beside the flows' minimums. Crashes are not held against a mesh."""
    waiting = {name: mesh for name, mesh in scenario.meshes.items() if mesh.rate is not None}
    for _, (time, situation) in zip(range(_MAX_PHASES if waiting else 0), phases(scenario), strict=False):
        spare = _spare(scenario, situation)
        for name in [name for name in waiting if name not in situation.stopped]:
            mesh = waiting[name]
            if mesh.rate is not None and (cause := _cause(scenario, mesh, mesh.rate, spare)):
                del waiting[name]
                used = (resource for edge in mesh.edges for resource in scenario.resources(edge))
                is_shared = any(spare[resource] < situation.capacities[resource] for resource in used)
                when = (f" at {time:g} s" if time else "") + " beside the flows' minimum rates" * is_shared
                yield Problem(
                    ("meshes", name, "rate"), f"{format_rate(mesh.rate)} cannot be met{when}: {cause}"
                )


def _spare(scenario: Scenario, situation: Situation) -> dict[str, float]:
    loads = flow_loads(scenario, least_rates(scenario, situation.present_flows()))
    return {name: max(0.0, capacity - loads[name]) for name, capacity in situation.capacities.items()}


def _cause(scenario: Scenario, mesh: Mesh, rate: float, spare: Limits) -> str | None:
    limits: dict[str, dict[str, float]] = defaultdict(dict)
    for resource in scenario.host_limits:
        side, _, host = resource.partition(":")
        limits[side][host] = spare[resource]
    widths = {e.pair: min([e.capacity or inf, *(spare[link] for link in e.route)]) for e in mesh.edges}
    cause = _narrow_link(mesh, rate, spare)
    return cause or too_narrow(mesh.source, rate, widths, limits["uplink"], limits["downlink"])


def _narrow_link(mesh: Mesh, rate: float, spare: Limits) -> str | None:
    """A link carries a copy for each receiver that has no way round it."""
    unavoidable: dict[str, list[str]] = {}
    for edge in mesh.live_edges():
        before = unavoidable.get(edge.receiver, edge.route)
        unavoidable[edge.receiver] = [link for link in before if link in edge.route]
    behind = defaultdict(list)
    for host, links in unavoidable.items():
        for link in links:
            behind[link].append(host)
    for link, hosts in behind.items():
        if spare[link] < rate * len(hosts) * _ENOUGH:
            return (
                f"link {quote(link)} has {format_rate(spare[link])}, and must carry "
                f"{format_rate(rate * len(hosts))} to {_names(hosts)}"
            )
    return None
