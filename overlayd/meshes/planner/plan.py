"""One mesh as the coordinator plans it: its edges as users of links, and each host's role. Mbit/s."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from overlayd.cluster.layout import Buyer, Layout, LinkUser, PlannedFlow
from overlayd.cluster.naming import unique_name
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.meshes import MESH_PREFIX, Mesh
from overlayd.config.scenario.schema import downlink_of, uplink_of
from overlayd.config.utility import Utility
from overlayd.wire.meshes import GraphEdge, GraphLink, MeshGraph, MeshRole, Neighbour
from overlayd.wire.share import Share

Pair = tuple[str, str]


class PlannedEdge(NamedTuple):
    route: tuple[str, ...]
    capacity: float | None = None
    cost: float = 0.0


@dataclass
class PlannedMesh:
    name: str
    source: str
    utility: Utility
    rate: float | None
    edges: dict[Pair, PlannedEdge]
    is_offered: bool = False
    is_test_traffic: bool = False
    is_measured: bool = False

    @classmethod
    def of_scenario(cls, name: str, mesh: Mesh, absent: Collection[str]) -> "PlannedMesh":
        edges = {
            edge.pair: PlannedEdge(edge.route, edge.capacity and edge.capacity / MEGABIT, edge.cost)
            for edge in mesh.live_edges(absent)
        }
        return cls(name, mesh.source, mesh.utility, mesh.rate and mesh.rate / MEGABIT, edges)

    def users(self, layout: Layout, found: Mapping[Pair, tuple[str, ...]]) -> dict[str, LinkUser]:
        """`found` has the links that tracing has shown each pair to cross."""
        buyer, users = Buyer(buyer_name(self.name), self.source), {}
        for pair, edge in self.edges.items():
            like = PlannedFlow(*pair, None, edge.route, self.utility, is_measured=self.is_measured)
            links = tuple(layout.links(like._replace(found=found.get(pair, ()))))
            users[edge_name(self.name, *pair)] = LinkUser(
                pair[0],
                links,
                self.utility,
                self.rate or 0.0,
                receiver=pair[1],
                buyer=buyer,
                is_measured=self.is_measured,
            )
        return users

    def add_roles(
        self, shares: Mapping[str, Share], layout: Layout, user_links: Mapping[str, dict[str, str]]
    ) -> list[str]:
        """Returns the receivers. `user_links` is the assigner's."""
        receivers = list(dict.fromkeys(receiver for _, receiver in self.edges))
        is_classic = shares[self.source].classic is not None
        for host in (self.source, *receivers):
            shares[host].meshes[self.name] = MeshRole(
                self.source,
                "cost" if self.rate else "throughput",
                {},
                {},
                self.rate,
                self.utility,
                layout.capacities.get(uplink_of(host)),
                layout.capacities.get(downlink_of(host)),
                receivers if is_classic or host == self.source else [],
                None,
                self.is_offered,
                self.is_test_traffic,
                self.is_measured,
            )
        graph = shares[self.source].meshes[self.name].graph = MeshGraph(buyer_name(self.name), [], {})
        for (sender, receiver), edge in self.edges.items():
            flow = edge_name(self.name, sender, receiver)
            limits = (edge.capacity, *(layout.capacities.get(link) for link in edge.route))
            capacity, links = min(filter(None, limits), default=None), user_links[flow]
            shares[sender].meshes[self.name].outbound[receiver] = Neighbour(flow, capacity, edge.cost, links)
            shares[receiver].meshes[self.name].inbound[sender] = Neighbour(flow, capacity, edge.cost)
            graph.edges.append(GraphEdge(sender, receiver, edge.capacity, edge.cost, tuple(links)))
            for link, delegate in links.items():
                if link not in graph.links:
                    role = shares[delegate].links[link]
                    is_shared = len(role.buyers) > 1 or not all(c.is_edge for c in role.flows.values())
                    graph.links[link] = GraphLink(delegate, min(role.capacities.values()), is_shared)
        return receivers


@lru_cache(1 << 16)
def edge_name(mesh: str, sender: str, receiver: str) -> str:
    name = f"{MESH_PREFIX}{mesh}@{sender}>{receiver}"
    return unique_name(
        name, name.count("@") == name.count(">") == 1 and "/" not in name, mesh, sender, receiver
    )


def buyer_name(mesh: str) -> str:
    """What a mesh is called when its source bids."""
    return f"{MESH_PREFIX}{mesh}/"
