"""How a mesh's source tells each host its part of a packing, and how the host takes it up."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, pairwise

from overlayd.meshes.pricing.allocator import MeshAllocator
from overlayd.meshes.pricing.packing.constraints import Packing
from overlayd.meshes.pricing.packing.graph import Graph
from overlayd.pricing.role import Agenda, Interest
from overlayd.session.exchange import Exchange
from overlayd.wire.fields import MAX_RATE
from overlayd.wire.meshes import MeshRole
from overlayd.wire.messages import ControlMessage
from overlayd.wire.messages.meshes import EdgePlan, MeshPlan


class PlanWriter:
    """Numbers the trees. A tree keeps its number from one plan to the next, and no other ever gets it."""

    def __init__(self, mesh: str, exchange: Exchange) -> None:
        self._mesh = mesh
        self._exchange = exchange
        self._graph: Graph | None = None
        self._numbers: dict[tuple[int, ...], int] = {}
        self._last_number = exchange.serial() % 2**31

    def interests(self, role: MeshRole) -> Iterator[Interest]:
        yield from ((host, MeshPlan, self._mesh) for host in (role.source, *role.receivers))
        yield from ((sender, EdgePlan, self._mesh, receiver) for sender, receiver in role.pairs)

    def post(self, role: MeshRole, graph: Graph, packing: Packing) -> dict[int, float]:
        """Sends the hosts their plans, and returns each tree's share of the rate."""
        known, self._graph = self._numbers if graph is self._graph else {}, graph
        self._numbers = {tree: known.get(tree) or self._new_number() for tree in packing.trees}
        stripes = sorted(zip(map(self._numbers.__getitem__, packing.trees), *packing[:2], strict=True))
        rates, bits = [0.0] * len(graph.arcs), [0] * len(graph.arcs)
        for position, (_, tree, weight) in enumerate(stripes):
            bit = 1 << position
            for edge in tree:
                rates[edge] += weight
                bits[edge] |= bit
        post, version, length = self._exchange.post, self._exchange.serial(), (len(stripes) + 7) // 8
        counts: dict[str, int] = defaultdict(int)
        for arc, rate, members in zip(graph.arcs, rates, bits, strict=True):
            if members:
                counts[arc.sender] += 1
                trees = members.to_bytes(length, "little")
                post(arc.sender, EdgePlan(self._mesh, arc.receiver, version, min(rate, MAX_RATE), trees))
        steps = tuple(after - before for before, after in pairwise([0, *(stripe[0] for stripe in stripes)]))
        total = packing.rate
        for host in (role.source, *role.receivers):
            post(host, MeshPlan(self._mesh, version, min(total, MAX_RATE), counts[host], steps))
        return {number: weight / total for number, _, weight in stripes}

    def _new_number(self) -> int:
        self._last_number += 1
        return self._last_number


class PlanFollower(MeshAllocator):
    """Wants what the source's latest whole plan says."""

    def __init__(self, name: str, role: MeshRole, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(name, role, exchange, agenda)
        self._plan: MeshPlan | None = None
        self._edges: dict[str, EdgePlan] = {}
        self._followed: int | None = None

    def adopt(self, role: MeshRole) -> None:
        super().adopt(role)
        self._edges = {host: edge for host, edge in self._edges.items() if host in role.outbound}
        if not self.wanted.keys() <= role.outbound.keys():
            self.wanted = {host: rate for host, rate in self.wanted.items() if host in role.outbound}
            self.stripes = {
                tree: tuple(host for host in children if host in role.outbound)
                for tree, children in self.stripes.items()
            }

    def hears(self) -> Iterator[Interest]:
        yield self.role.source, MeshPlan, self.name
        yield from ((self.role.source, EdgePlan, self.name, host) for host in self.role.outbound)

    def says(self) -> Iterator[Interest]:
        return iter(())

    def receive(self, message: ControlMessage) -> None:
        if type(message) is MeshPlan:
            self._plan = message
        elif type(message) is EdgePlan:
            self._edges[message.receiver] = message

    def tick(self) -> bool:
        return False

    def act(self) -> None:
        plan = self._plan
        if plan is None or plan.version == self._followed:
            return
        edges = [edge for edge in self._edges.values() if edge.version == plan.version]
        if len(edges) < plan.edges:
            return
        members = {edge.receiver: int.from_bytes(edge.trees, "little") for edge in edges}
        self.stripes = {
            number: tuple([host for host, bits in members.items() if bits >> position & 1])
            for position, number in enumerate(accumulate(plan.tree_steps))
        }
        self._followed = plan.version
        self.want(plan.rate, {edge.receiver: edge.rate for edge in edges})
