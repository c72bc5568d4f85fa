"""Builds a planned network out of namespaces, changes its capacities and reads its counters."""

import logging
import socket
import time
from contextlib import ExitStack
from subprocess import TimeoutExpired
from typing import NamedTuple, Self

from overlayd.runtime.descriptors import allow_many_connections
from overlayd.testbed import iproute
from overlayd.testbed.counters import QueueCounters, QueueReader
from overlayd.testbed.errors import TestbedError
from overlayd.testbed.namespaces import Namespace
from overlayd.testbed.topology import Node, Pair, Topology

log = logging.getLogger(__name__)


class Reading(NamedTuple):
    """The kernel's counters at one moment. All bytes are those of IP packets."""

    time: float
    links: dict[str, QueueCounters]
    # Seconds that each link needs to send what it has queued.
    delays: dict[str, float]
    # Between the ends of each flow.
    arrived_bytes: dict[Pair, int]

    def rates_since(self, earlier: "Reading") -> dict[Pair, float]:
        return {
            pair: 8 * (total - earlier.arrived_bytes[pair]) / (self.time - earlier.time)
            for pair, total in self.arrived_bytes.items()
        }

    def dropped_share_since(self, earlier: "Reading", link: str) -> float:
        now, then = self.links[link], earlier.links[link]
        # The kernel counts packets in 32 bits.
        dropped = (now.dropped_packets - then.dropped_packets) % 2**32
        sent = (now.sent_packets - then.sent_packets) % 2**32
        return dropped / (dropped + sent) if dropped else 0.0


class Network:
    """Use it with `with`. A namespace goes once that has ended and no process or socket is left in it."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.capacities = dict(topology.capacities)
        self.family = socket.AF_INET6 if topology.options.ipv6 else socket.AF_INET
        self._namespaces: dict[Node, Namespace] = {}
        self._held = ExitStack()

    def __enter__(self) -> Self:
        with self._held:
            try:
                self._build()
            except (OSError, TimeoutExpired) as error:
                raise TestbedError(f"the network cannot be built: {error}") from None
            built = self._held.pop_all()
        self._held = built
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def namespace(self, host: str) -> Namespace:
        return self._namespaces[self.topology.hosts[host]]

    def address(self, host: str) -> str:
        return self.topology.hosts[host].address

    def set_capacity(self, link: str, capacity: float) -> None:
        """A link that nothing crosses was not built, and has nothing to change."""
        if link in self.capacities:
            self.capacities[link] = capacity
            self.switch.run_batch("tc", [self._shaping_line(link)])

    def read(self) -> Reading:
        queues, hosts = self._reader.read(), self.topology.hosts
        links = {
            link: queues[iproute.port_index(router), iproute.ROOT_HANDLE]
            for link, router in self.topology.routers.items()
        }
        delays = {link: 8 * queue.backlog_bytes / self.capacities[link] for link, queue in links.items()}
        tallies = {
            (sender, to): queues[iproute.port_index(hosts[to]), iproute.tally_handle(hosts[sender])]
            for sender, to in self.topology.flow_pairs.values()
        }
        arrived = {pair: tally.sent_bytes for pair, tally in tallies.items()}
        return Reading(time.monotonic(), links, delays, arrived)

    def _build(self) -> None:
        topology = self.topology
        gateways = {node: topology.gateways[name] for name, node in topology.hosts.items()}
        # The usual limit of 1,024 descriptors is less than a large network needs.
        allow_many_connections()
        self.switch = self._new_namespace()
        for node in topology.nodes:
            self._namespaces[node] = self._new_namespace()
            self._namespaces[node].configure(iproute.node_settings(topology, node not in gateways))
        paths = {node: namespace.path for node, namespace in self._namespaces.items()}
        self.switch.run_batch("ip", iproute.switch_lines(paths))
        self.switch.run_batch("bridge", iproute.bridge_lines(topology.nodes))
        shapers = map(self._shaping_line, self.capacities)
        self.switch.run_batch("tc", [*shapers, *iproute.tally_lines(topology)])
        for node, namespace in self._namespaces.items():
            lines = iproute.node_lines(topology, node, gateways.get(node))
            namespace.run_batch(f"ip -{topology.network.version}", lines)
        self._add_latencies()
        self._reader = QueueReader(self.switch)
        self._held.callback(self._reader.close)

    def _new_namespace(self) -> Namespace:
        namespace = Namespace()
        self._held.callback(namespace.close)
        return namespace

    def _shaping_line(self, link: str) -> str:
        topology = self.topology
        return iproute.shaping_line(topology.routers[link], self.capacities[link], topology.options.buffer)

    def _add_latencies(self) -> None:
        if self.topology.latencies and not self._has_netem():
            log.warning("This kernel has no netem, so the links' latencies are left out.")
            return
        for link, latency in self.topology.latencies.items():
            line = iproute.latency_line(latency, self.capacities[link])
            self._namespaces[self.topology.routers[link]].run_batch("tc", [line])

    def _has_netem(self) -> bool:
        try:
            self.switch.run_batch("tc", ["qdisc add dev lo root netem"])
        except TestbedError:
            return False
        return True
