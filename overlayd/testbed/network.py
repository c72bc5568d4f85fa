"""Builds a planned network out of namespaces, changes its capacities and reads its counters."""

import socket
import time
from contextlib import ExitStack
from subprocess import TimeoutExpired
from typing import NamedTuple, Self

from overlayd.runtime.descriptors import allow_many_connections
from overlayd.testbed import iproute, queues
from overlayd.testbed.counters import QueueCounters, QueueReader
from overlayd.testbed.emulator.process import Emulator, Wire
from overlayd.testbed.errors import TestbedError
from overlayd.testbed.namespaces import Namespace
from overlayd.testbed.queues import ROOT_HANDLE, Impairment
from overlayd.testbed.topology import Node, Pair, Topology

# What a gateway is expected to carry at most, in bit/s. It sizes buffers, and limits nothing.
GATEWAY_RATE = 100e6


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
            port = iproute.port_name(self.topology.routers[link])
            with self.switch.entered():
                queues.shape(port, capacity, self.topology.buffers[link])

    def read(self) -> Reading:
        counters, hosts = self._reader.read(), self.topology.hosts
        links = {
            link: counters[iproute.port_index(router), ROOT_HANDLE]
            for link, router in self.topology.routers.items()
        }
        delays = {link: 8 * queue.backlog_bytes / self.capacities[link] for link, queue in links.items()}
        tallies = {
            (sender, to): counters[iproute.port_index(hosts[to]), iproute.tally_handle(hosts[sender])]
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
        for link, capacity in topology.capacities.items():
            self.set_capacity(link, capacity)
        self.switch.run_batch("tc", iproute.tally_lines(topology))
        impairments = self._impairments()
        with self.switch.entered():
            is_emulated = bool(impairments) and not queues.has_netem()
        for node, namespace in self._namespaces.items():
            lines = iproute.node_lines(
                topology, node, gateways.get(node), is_emulated and node in impairments
            )
            namespace.run_batch(f"ip -{topology.network.version}", lines)
        if is_emulated:
            self._held.enter_context(Emulator([self._wire(*entry) for entry in impairments.items()]))
        else:
            for node, impairment in impairments.items():
                with self._namespaces[node].entered():
                    queues.impair(iproute.INTERFACE, impairment)
        self._reader = QueueReader(self.switch)
        self._held.callback(self._reader.close)

    def _new_namespace(self) -> Namespace:
        namespace = Namespace()
        self._held.callback(namespace.close)
        return namespace

    def _impairments(self) -> dict[Node, Impairment]:
        """What happens to all that a router sends."""
        topology = self.topology
        found = {topology.routers[link]: impairment for link, impairment in topology.impairments.items()}
        if round_trip := topology.options.round_trip:
            half = Impairment(round_trip / 2, 0.0, 0.0, GATEWAY_RATE)
            found |= dict.fromkeys(topology.gateways.values(), half)
        return found

    def _wire(self, router: Node, impairment: Impairment) -> Wire:
        namespace = self._namespaces[router].descriptor
        return Wire(impairment.line(), iproute.DETOUR_END, iproute.INTERFACE, impairment.rate, namespace)
