"""Seeded random scenarios: multicast trees over a network of domains and routers."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.solver.routing import Routing

_MEAN_LATENCY = 0.0012
_ACCESS_LATENCY = 0.0005
_LINKS_PER_NODE = 2
# Waxman's model: the chance of a link falls by e over this much of the unit square.
_WAXMAN_REACH = 0.28
# A range wider than this is drawn log-uniformly, or nearly every link would be in its top decade.
_WIDE_RANGE = 20
_MIXED_UTILITIES: tuple[dict[str, Any], ...] = (
    {"kind": "log"},
    {"kind": "log1p"},
    {"kind": "power", "exponent": 0.5},
    {"kind": "alpha", "alpha": 2},
)


def random_scenario(
    hosts: int,
    seed: int,
    *,
    trees: int = 1,
    unicast_flows: int = 0,
    domains: int = 10,
    routers_per_domain: int = 100,
    max_children: int = 4,
    capacity_range: tuple[float, float] = (10e6, 100e6),
    min_rate: float = 0.0,
    max_rate: float | None = None,
    mixed_utilities: bool = False,
    weight_range: tuple[float, float] = (1.0, 1.0),
) -> Scenario:
    """Hosts `h0`, `h1` and so on, all members of every tree; tree `k` has its source at host `k`.

    Members join in order, each under the nearest member that has room for a child. Raises
    `ValueError` for impossible arguments, such as a `min_rate` that the links drawn cannot carry.
    """
    if hosts < 2 or not 0 <= trees <= hosts or min(domains, routers_per_domain, max_children) < 1:
        raise ValueError("a scenario needs two hosts, a host for each tree, a router and room for a child")
    random = np.random.default_rng(seed)
    network = _Network(random, hosts, domains, routers_per_domain)
    flows: dict[str, dict[str, Any]] = {}
    latencies: dict[str, float] = {}

    def add_flow(name: str, sender: int, receiver: int, parent: str | None) -> None:
        route = network.route(sender, receiver)
        latencies.update(route)
        kind = _MIXED_UTILITIES[random.integers(len(_MIXED_UTILITIES))] if mixed_utilities else {}
        flows[name] = {
            "from": f"h{sender}",
            "to": f"h{receiver}",
            "route": list(route),
            "parent": parent,
            "min_rate": min_rate,
            "max_rate": max_rate,
            "utility": kind | {"weight": _draw(random, *weight_range)},
        }

    for source in range(trees):
        for sender, receiver in network.routing.tree(network.routers, source, max_children):
            parent = None if sender == source else f"t{source}-h{sender}"
            add_flow(f"t{source}-h{receiver}", sender, receiver, parent)
    for number in range(unicast_flows):
        sender, receiver = random.choice(hosts, size=2, replace=False).tolist()
        add_flow(f"u{number}", sender, receiver, None)
    links = {
        name: {"capacity": _draw(random, *capacity_range), "latency": latency}
        for name, latency in latencies.items()
    }
    return make_scenario({"links": links, "flows": flows})


class _Network:
    """Routers, the shortest-delay paths between them, and the router of each host."""

    def __init__(self, random: np.random.Generator, hosts: int, domains: int, size: int) -> None:
        edges = [
            (domain * size + one, domain * size + other)
            for domain in range(domains)
            for one, other in _waxman_edges(random, size)
        ]
        for one, other in _waxman_edges(random, domains):
            edges.append((one * size + int(random.integers(size)), other * size + int(random.integers(size))))
        drawn = np.round(random.uniform(0.25, 1.75, len(edges)) * _MEAN_LATENCY, 6)
        self._latency = dict(zip(edges, drawn.tolist(), strict=True))
        self._latency |= {(head, tail): latency for (tail, head), latency in self._latency.items()}
        self.routing = Routing(domains * size, self._latency)
        self.routers: list[int] = random.integers(domains * size, size=hosts).tolist()

    def route(self, sender: int, receiver: int) -> dict[str, float]:
        """The directed links from one host to another, in order, with their latencies."""
        path = self.routing.path(self.routers[sender], self.routers[receiver]) or []
        core = {f"r{tail}-r{head}": self._latency[tail, head] for tail, head in pairwise(path)}
        return {f"h{sender}-up": _ACCESS_LATENCY, **core, f"h{receiver}-down": _ACCESS_LATENCY}


def _waxman_edges(random: np.random.Generator, count: int) -> Iterator[tuple[int, int]]:
    """A connected graph: each node links to earlier ones, favouring the near."""
    places = random.random((count, 2))
    for node in range(1, count):
        odds = np.exp(-np.linalg.norm(places[:node] - places[node], axis=1) / _WAXMAN_REACH)
        for other in random.choice(node, size=min(node, _LINKS_PER_NODE), replace=False, p=odds / odds.sum()):
            yield node, int(other)


def _draw(random: np.random.Generator, least: float, most: float) -> float:
    """A value in the range, rounded to four digits so that a dumped scenario reads well."""
    if most > least * _WIDE_RANGE:
        value = math.exp(random.uniform(math.log(least), math.log(most)))
    else:
        value = random.uniform(least, most)
    return min(max(float(f"{value:.4g}"), least), most)
