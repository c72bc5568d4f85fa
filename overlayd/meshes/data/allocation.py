"""A host's meshes, as whatever sends data over them sees them: rates in Mbit/s, trees and edges."""

import logging
from collections.abc import Mapping
from math import inf

from overlayd.cluster.member import Member
from overlayd.config.scenario.meshes import Goal
from overlayd.meshes.data.edges import Consumer, Edges, Supplier
from overlayd.meshes.pricing.member import MeshMember
from overlayd.meshes.pricing.roles import MeshRoles
from overlayd.transport.transport import BYTES_PER_MEGABIT, Transport
from overlayd.wire.meshes import MAX_MESH_OFFERS, MeshOffer
from overlayd.wire.share import Share

log = logging.getLogger(__name__)


class LocalMesh:
    """This host's part in one mesh. It stays the same object for as long as the host is in the mesh."""

    def __init__(self, source: str, goal: Goal) -> None:
        self.source = source
        self.goal = goal
        self.rate = 0.0
        # At the source: all hosts of the mesh, and those of them that no edge leads to at present.
        self.receivers: tuple[str, ...] = ()
        self.unreached: tuple[str, ...] = ()
        # At the source: hosts that would take files, and are not in the mesh.
        self.absent: tuple[str, ...] = ()
        # Why the mesh is not running, runs below its rate, or was refused.
        self.reason: str | None = None
        # The enacted rate of every edge, by neighbour.
        self.outbound: Mapping[str, float] = {}
        self.inbound: Mapping[str, float] = {}
        # This host's children in every tree that is in use, and at the source each tree's share of the rate.
        self.stripes: Mapping[int, tuple[str, ...]] = {}
        self.weights: Mapping[int, float] = {}
        # Asked for a unit of at most so many bytes when an edge may send. After None, it needs `wake`.
        self.supply: Supplier | None = None
        # Takes a sender's units, in order.
        self.deliver: Consumer | None = None
        self.edges: Edges | None = None

    def wake(self, neighbour: str) -> None:
        """There is something new for this neighbour."""
        if self.edges is not None:
            self.edges.wake(neighbour)

    def attach(self, edges: Edges) -> None:
        self.edges = edges
        edges.supply = lambda neighbour, room: self.supply(neighbour, room) if self.supply else None
        edges.deliver = lambda sender, units: self.deliver(sender, units) if self.deliver else None

    def follow(self, member: MeshMember) -> None:
        self.goal, self.rate, self.reason = member.role.goal, member.rate, member.reason
        self.receivers = tuple(member.role.receivers) if member.role.graph else ()
        self.unreached, self.absent = member.allocator.unreached, tuple(member.role.absent)
        self.outbound, self.inbound = dict(member.outbound), dict(member.inbound)
        self.stripes, self.weights = member.allocator.stripes, member.allocator.weights
        if self.edges is not None:
            for neighbour, rate in self.outbound.items():
                self.edges.set_rate(neighbour, rate * BYTES_PER_MEGABIT)


class MeshAllocation:
    """Every change takes effect in the host's next `transmit`."""

    def __init__(self, member: Member, roles: MeshRoles, transport: Transport) -> None:
        self.offers: dict[str, MeshOffer] = {}
        self.edges: dict[str, Edges] = {}
        # An offer has its part at once, with a `reason` until it runs.
        self.parts: dict[str, LocalMesh] = {}
        # Rises whenever a part comes, goes or changes.
        self.changes = 0
        self._name = transport.exchange.name
        self._member = member
        self._roles = roles
        self._transport = transport
        self._refused: Mapping[str, str] = {}
        self._takes_part = self._declines_files = False

    @property
    def deadline(self) -> float:
        """An edge may be woken, or a rate enacted, after the edges have had their turn."""
        if any(member.has_news for member in self._roles.members.values()):
            return 0.0
        return min([edges.deadline for edges in self.edges.values()], default=inf)

    def offer(self, name: str, weight: float = 1.0, rate: float | None = None) -> None:
        """Makes this host the source of a mesh to all that take part, at a fixed `rate` or the highest."""
        if name not in self.offers and len(self.offers) >= MAX_MESH_OFFERS:
            raise ValueError(f"a host can offer at most {MAX_MESH_OFFERS} meshes")
        self.offers[name] = MeshOffer(weight, rate)
        self._declare()

    def withdraw(self, name: str) -> None:
        self.offers.pop(name, None)
        self._declare()

    def take_part(self, is_willing: bool, declines_files: bool = False) -> None:
        """Whether this host receives, and passes on, the meshes that others offer."""
        self._takes_part, self._declines_files = is_willing, declines_files
        self._declare()

    def refusal(self, name: str) -> str | None:
        """Why this host's offer was refused. It is taken up once the name is free."""
        return self._refused.get(name) if name in self.offers else None

    def leave_room(self, name: str, is_needed: bool) -> None:
        """Whether a mesh of this source keeps a little below its links' declared capacities."""
        if member := self._roles.members.get(name):
            member.leave_room(is_needed)

    def adopt(self, share: Share) -> None:
        """Call it after the roles have adopted the share."""
        self.edges = {
            n: self.edges.get(n) or Edges(self._transport, role) for n, role in share.meshes.items()
        }
        for name, role in share.meshes.items():
            self.edges[name].adopt(role)
        for name, reason in share.refused_meshes.items() - self._refused.items():
            log.error("cannot offer mesh %r: %s", name, reason)
        self._refused = share.refused_meshes
        if self.parts or share.meshes:
            self._review()

    def act(self) -> None:
        """Gives the edges the rates that the controller has enacted."""
        for name, member in self._roles.members.items():
            if member.has_news:
                member.has_news = False
                self.parts[name].follow(member)
                self.changes += 1

    def _review(self) -> None:
        known, self.parts = self.parts, {}
        for name, member in self._roles.members.items():
            part, edges = known.get(name), self.edges[name]
            if part is None or part.source != member.role.source:
                part = LocalMesh(member.role.source, member.role.goal)
            part.attach(edges)
            part.follow(member)
            self.parts[name] = part
        for name, offer in self.offers.items():
            if name not in self.parts:
                part = known.get(name)
                if part is None or part.edges is not None:
                    part = LocalMesh(self._name, "cost" if offer.rate else "throughput")
                part.reason = self._refused.get(name, "waiting for the coordinator")
                self.parts[name] = part
        self.changes += 1

    def _declare(self) -> None:
        self._member.declare(
            meshes=dict(self.offers), takes_part=self._takes_part, declines_files=self._declines_files
        )
        self._review()
