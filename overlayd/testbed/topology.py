"""Plans a network of hosts and routers in which packets cross the links that a scenario names.

A scenario has routes but no graph. So all nodes hang on one switch, each link is a router behind a shaped
port of that switch, and every router chooses the next by both source and destination.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from ipaddress import ip_network
from itertools import pairwise, permutations

from overlayd.config.errors import InputError, quote
from overlayd.config.quantities import format_rate
from overlayd.config.scenario.schema import DEFAULT_QUEUE, Scenario
from overlayd.config.scenario.timeline import choose_coordinator
from overlayd.scenario_network import Routes
from overlayd.testbed.queues import Impairment

# A Linux bridge has 1,023 ports.
MAX_NODES = 1000
# Packets set out with a TTL of 64.
MAX_LINKS_CROSSED = 60
MIN_CAPACITY = 10e3
# The ranges that are set aside for benchmarks.
IPV4_NETWORK = ip_network("198.18.0.0/15")
IPV6_NETWORK = ip_network("2001:2::/48")
# Scattered, so that no two nodes look like neighbours on one subnet.
_ADDRESS_STRIDE = {4: 1 << 7, 6: 1 << 64}

Pair = tuple[str, str]


@dataclass(frozen=True)
class NetworkOptions:
    ipv6: bool = False
    # Seconds of a link's capacity that its queue holds, unless the scenario says.
    buffer: float = DEFAULT_QUEUE
    # Seconds added between any two hosts, half at each one's gateway.
    round_trip: float = 0.0
    # Routers that send no ICMP: those of these links, and the gateways of these hosts.
    silent_links: Collection[str] = ()
    silent_gateways: Collection[str] = ()


@dataclass(eq=False)
class Node:
    """A namespace with one interface."""

    number: int
    address: str
    is_silent: bool = False
    # By source and destination. A packet with no entry goes straight to its destination.
    next_hops: dict[tuple["Node", "Node"], "Node"] = field(default_factory=dict, repr=False)
    neighbours: set["Node"] = field(default_factory=set, repr=False)


class Topology:
    """Raises `InputError` for a scenario that cannot be built."""

    def __init__(self, scenario: Scenario, options: NetworkOptions) -> None:
        self.options = options
        self.network = IPV6_NETWORK if options.ipv6 else IPV4_NETWORK
        self.nodes: list[Node] = []
        names = list(dict.fromkeys([choose_coordinator(scenario), *scenario.host_names]))
        # The first check spares routing all pairs of a huge scenario.
        _check_size(len(names), len({link for route in scenario.routes.values() for link in route}))
        self.routes = _routes(scenario, names)
        crossed = {link for route in self.routes.values() for link in route}
        _check_size(len(names), len(crossed))
        _check_capacities(scenario, crossed)
        self.capacities = {name: rate for name, rate in scenario.capacities.items() if name in crossed}
        self.buffers = dict.fromkeys(self.capacities, options.buffer) | {
            name: link.queue for name, link in scenario.links.items() if "queue" in link.model_fields_set
        }
        self.impairments = _impairments(scenario, crossed)
        self.flow_pairs = {name: (flow.sender, flow.receiver) for name, flow in scenario.flows.items()}
        self.hosts = {name: self._add_node() for name in names}
        # Until a packet has been routed once, it counts against its socket. With no gateway, a sender
        # would feel the first link's queue directly, and TCP would hold back instead of filling it.
        self.gateways = {name: self._add_node(name in options.silent_gateways) for name in names}
        self.routers = {link: self._add_node(link in options.silent_links) for link in self.capacities}
        for pair in self.routes:
            self._connect(*pair)

    def hops(self, sender: str, receiver: str) -> list[Node]:
        """What a traceroute shows."""
        routers = (self.routers[link] for link in self.routes[sender, receiver])
        return [self.gateways[sender], *routers, self.hosts[receiver]]

    def _add_node(self, is_silent: bool = False) -> Node:
        number = len(self.nodes) + 1
        address = self.network[number * _ADDRESS_STRIDE[self.network.version] + 1]
        self.nodes.append(Node(number, str(address), is_silent))
        return self.nodes[-1]

    def _connect(self, sender: str, receiver: str) -> None:
        source, destination, hops = self.hosts[sender], self.hosts[receiver], self.hops(sender, receiver)
        source.neighbours.add(hops[0])
        for router, following in pairwise(hops):
            # The source is where its ICMP errors go.
            router.neighbours |= {following, source}
            if following is not destination:
                router.next_hops[source, destination] = following


def _routes(scenario: Scenario, hosts: list[str]) -> dict[Pair, tuple[str, ...]]:
    routing = Routes(scenario, "--netns")
    routes = {pair: routing.between(*pair) for pair in permutations(hosts, 2)}
    for (sender, receiver), route in routes.items():
        if len(route) > MAX_LINKS_CROSSED:
            raise InputError(
                f"--netns: the way from {quote(sender)} to {quote(receiver)} crosses {len(route)} links, "
                f"and a packet's TTL lasts for {MAX_LINKS_CROSSED}"
            )
    return routes


def _impairments(scenario: Scenario, crossed: Collection[str]) -> dict[str, Impairment]:
    peaks = dict(scenario.capacities)
    for event in scenario.events:
        if event.link and event.capacity:
            peaks[event.link] = max(peaks[event.link], event.capacity)
    return {
        name: Impairment(link.latency, link.jitter, link.loss, peaks[name])
        for name, link in scenario.links.items()
        if name in crossed and (link.latency or link.jitter or link.loss)
    }


def _check_size(hosts: int, links: int) -> None:
    if 2 * hosts + links > MAX_NODES:
        raise InputError(
            f"--netns: {hosts:,} hosts and {links:,} links are too many: a host takes two namespaces and a "
            f"link one, and the limit is {MAX_NODES:,}; use `overlayd simulate`"
        )


def _check_capacities(scenario: Scenario, crossed: Collection[str]) -> None:
    later = ((event.link, event.capacity) for event in scenario.events if event.link and event.capacity)
    for link, capacity in (*scenario.capacities.items(), *later):
        if link in crossed and capacity < MIN_CAPACITY:
            raise InputError(
                f"--netns: link {quote(link)} has {format_rate(capacity)}, "
                f"and the least that can be shaped is {format_rate(MIN_CAPACITY)}"
            )
